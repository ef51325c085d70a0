//! Numbers and lengths of time as people write them.

use std::borrow::Cow;

use crate::history::quoted;

/// The mark before a fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Length {
    Bare(f64),
    Seconds(f64),
    /// `12:30`, as 12.5: hours and minutes, or minutes and seconds.
    Clock(f64),
}

const SPACES: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// The seconds in a unit, whose name is in lower case.
pub fn unit_seconds(name: &str) -> Option<f64> {
    Some(match name {
        "ns" | "nanoseconds" => 1e-9,
        "us" | "µs" | "usec" | "microseconds" => 1e-6,
        "ms" | "msec" | "millis" | "milliseconds" => 1e-3,
        "s" | "sec" | "secs" | "second" | "seconds" | "sekunden" => 1.0,
        "m" | "min" | "mins" | "minute" | "minutes" | "minuten" => 60.0,
        "h" | "hr" | "hrs" | "hour" | "hours" | "std" | "stunden" | "heures" | "horas" => 3_600.0,
        "d" | "day" | "days" | "tage" | "jours" | "días" => 86_400.0,
        "w" | "wk" | "week" | "weeks" => 604_800.0,
        "month" | "months" => 2_629_800.0,
        "yr" | "year" | "years" => 31_557_600.0,
        _ => return None,
    })
}

impl Decimal {
    /// The mark that the cells prove, by holding a number that can be read no other way.
    pub fn proved_by<'a>(mut cells: impl Iterator<Item = &'a str>) -> Option<Self> {
        cells.find_map(|cell| {
            if !cell.contains(['.', ',']) {
                return None;
            }
            match (length(cell, Self::Point), length(cell, Self::Comma)) {
                (Some(_), None) => Some(Self::Point),
                (None, Some(_)) => Some(Self::Comma),
                _ => None,
            }
        })
    }

    /// Semicolons are what a spreadsheet saves where the comma is the decimal mark.
    pub fn usual_with(separator: u8) -> Self {
        if separator == b';' { Self::Comma } else { Self::Point }
    }

    pub fn comma_note(cell: &str) -> String {
        format!("{} is taken to have a decimal comma; --decimal point says otherwise", quoted(cell))
    }

    /// By either mark.
    pub fn any_number(text: &str) -> Option<f64> {
        Self::Point.number(text).or_else(|| Self::Comma.number(text))
    }

    pub fn number(self, text: &str) -> Option<f64> {
        let (mark, group) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let (whole, fraction) = text.split_once(mark).unwrap_or((text, ""));
        let is_gap = |c: char| c == group || SPACES.contains(&c);
        let plain = if whole.contains(is_gap) {
            let mut groups = whole.split(is_gap);
            let first = groups.next().filter(|first| (1..=3).contains(&first.len()))?;
            if first.starts_with('0') || groups.any(|group| group.len() != 3) {
                return None;
            }
            Cow::Owned(format!("{}.{fraction}", whole.replace(is_gap, "")))
        } else if self == Self::Comma {
            Cow::Owned(text.replacen(',', ".", 1))
        } else {
            Cow::Borrowed(text)
        };
        plain.parse::<f64>().ok().filter(|number| (0.0..1e100).contains(number)).map(f64::abs)
    }
}

pub fn is_length(cell: &str) -> bool {
    length(cell, Decimal::Point).or_else(|| length(cell, Decimal::Comma)).is_some()
}

/// Reads `90`, `1,5 h`, `1h 30m`, `3 days, 4:05:06`, `3-04:05:06` or `PT1H30M`.
pub fn length(cell: &str, decimal: Decimal) -> Option<Length> {
    if let Some(number) = decimal.number(cell) {
        return Some(Length::Bare(number));
    }
    let cell = cell.to_lowercase();
    if let Some(iso) = cell.strip_prefix('p') {
        // Before the T, an M is a month, which has no fixed length.
        let (days, time) = iso.split_once('t').unwrap_or((iso, ""));
        let seconds = with_units(&format!("{days}{time}"), decimal);
        return seconds.filter(|_| !days.contains('m')).map(Length::Seconds);
    }
    let Some(colon) = cell.find(':') else {
        return with_units(&cell, decimal).map(Length::Seconds);
    };
    let days = cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    let parts = cell[days.len()..].split(':').map(|part| decimal.number(part));
    let parts: Vec<f64> = parts.collect::<Option<_>>()?;
    if parts.iter().skip(1).any(|part| *part >= 60.0) {
        return None;
    }
    let before = match days.strip_suffix(['-', '.']) {
        _ if days.is_empty() => 0.0,
        Some(number) => f64::from(number.parse::<u32>().ok()?) * 86_400.0,
        None => with_units(days, decimal)?,
    };
    match parts[..] {
        [large, small] if days.is_empty() => Some(Length::Clock(large + small / 60.0)),
        [h, m] => Some(Length::Seconds(before + h * 3_600.0 + m * 60.0)),
        [h, m, s] => Some(Length::Seconds(before + h * 3_600.0 + m * 60.0 + s)),
        _ => None,
    }
}

/// Each unit must be smaller than the last, so that a list such as `5h 7h` is not added up.
fn with_units(mut rest: &str, decimal: Decimal) -> Option<f64> {
    let (mut total, mut last_unit) = (0.0, f64::INFINITY);
    loop {
        let (number, tail) = rest.split_at(rest.find(char::is_alphabetic)?);
        let (name, tail) =
            tail.split_at(tail.find(|c: char| !c.is_alphabetic()).unwrap_or(tail.len()));
        last_unit = unit_seconds(name).filter(|unit| *unit < last_unit)?;
        total += decimal.number(number.trim())? * last_unit;
        rest = tail.trim_start_matches([' ', ',']);
        if rest.is_empty() {
            return Some(total);
        }
    }
}
