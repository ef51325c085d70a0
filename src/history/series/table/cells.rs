//! What one cell of a table of samples says.

use clap::ValueEnum;
use jiff::tz::TimeZone;

use crate::history::series::End;
use crate::history::series::title::{self, Unit};
use crate::history::sheet::{self, DateOrder, Decimal, Length, LineError, instant};
use crate::units::parse_size;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Amount {
    Bare(f64),
    Bytes(f64),
    /// `1.2 K`, which is a size or a count.
    Kilo(f64),
    Percent(f64),
}

/// How the numbers of a table are written.
#[derive(Clone, Copy)]
pub struct Numbers {
    /// As the user said, or as a cell has proved.
    pub decimal: Option<Decimal>,
    pub usual: Decimal,
}

impl Numbers {
    fn decimal_of(self, number: &str) -> Result<Decimal, LineError> {
        let unusual = if self.usual == Decimal::Point { ',' } else { '.' };
        match self.decimal.or_else(|| Decimal::proved_by([number].into_iter())) {
            Some(decimal) => Ok(decimal),
            None if number.contains(unusual) && is_number(number) => {
                Err(LineError::AmbiguousDecimal(number.into()))
            }
            None => Ok(self.usual),
        }
    }

    pub fn amount(self, cell: &str) -> Result<Option<Amount>, LineError> {
        if let Some(whole) = whole(cell) {
            return Ok(Some(Amount::Bare(whole)));
        }
        let (number, unit) = split_unit(cell);
        Ok(self.decimal_of(number)?.number(number).and_then(|number| with_unit(number, unit)))
    }

    /// In seconds, where a bare 1 stands for `unit`.
    pub fn seconds(self, cell: &str, unit: f64) -> Result<Option<f64>, LineError> {
        if let Some(whole) = whole(cell) {
            return Ok(Some(whole * unit));
        }
        Ok(sheet::length(cell, self.decimal_of(cell)?).map(|length| match length {
            Length::Bare(number) => number * unit,
            Length::Seconds(seconds) => seconds,
            // `ps` writes minutes and seconds so.
            Length::Clock(number) => number * unit.max(60.0),
        }))
    }
}

/// The commonest kind of cell, which is worth telling at a glance in a million rows.
pub fn whole(cell: &str) -> Option<f64> {
    cell.parse::<u64>().ok().map(|number| number as f64)
}

pub fn split_unit(cell: &str) -> (&str, &str) {
    let number = cell.trim_end_matches(|c: char| c.is_alphabetic() || c == '%');
    (number.trim_end(), &cell[number.len()..])
}

fn with_unit(number: f64, unit: &str) -> Option<Amount> {
    Some(match unit {
        "" => Amount::Bare(number),
        "%" => Amount::Percent(number),
        "K" | "k" => Amount::Kilo(number),
        "B" | "bytes" => Amount::Bytes(number),
        "MiB" => Amount::Bytes(number * f64::from(1 << 20)),
        "GiB" => Amount::Bytes(number * f64::from(1 << 30)),
        // Grafana writes these in a panel that has no unit.
        "Mil" => Amount::Bytes(number * 1e6),
        "Bil" => Amount::Bytes(number * 1e9),
        // Only /proc goes on counting in kB past a thousand, and it means 1024.
        "kB" if number >= 1e3 => Amount::Kilo(number),
        _ => match (parse_size(&format!("1{unit}")), title::unit(&unit.to_lowercase())) {
            (Ok(bytes), _) | (_, Some(Unit::Bytes(bytes))) => Amount::Bytes(number * bytes),
            (_, Some(Unit::Percent)) => Amount::Percent(number),
            (_, None) => return None,
        },
    })
}

/// A number with or without a unit, by either decimal mark.
pub fn any_amount(cell: &str) -> Option<Amount> {
    let (number, unit) = split_unit(cell);
    with_unit(Decimal::any_number(number)?, unit)
}

pub fn is_number(cell: &str) -> bool {
    any_amount(cell).is_some()
}

pub fn is_date(cell: &str) -> bool {
    let is_in = |order| instant(cell, order, &TimeZone::system()).is_some();
    is_in(DateOrder::Dmy) || is_in(DateOrder::Mdy)
}

/// What tools write where they have no value, or no limit.
pub fn is_missing(cell: &str) -> bool {
    const WORDS: [&str; 15] = [
        "nan",
        "null",
        "undefined",
        "none",
        "nil",
        "na",
        "n/a",
        "#n/a",
        "no data",
        "-",
        "-1",
        "inf",
        "infinity",
        "max",
        "unlimited",
    ];
    let word = cell.strip_prefix('+').unwrap_or(cell);
    word.is_empty() || WORDS.iter().any(|known| known.eq_ignore_ascii_case(word))
}

pub fn end(cell: &str) -> Option<End> {
    let by_name = || match sheet::named(cell)? {
        true if cell.to_lowercase().starts_with("oom") => Some(End::Oom),
        true => Some(End::Failed),
        false if cell.eq_ignore_ascii_case("deploy") => Some(End::Deployed),
        // Each row of a run may say so.
        false if ["running", "alive", "ok"].contains(&&*cell.to_lowercase()) => None,
        false => Some(End::Stopped),
    };
    End::from_str(cell, true).ok().or_else(by_name)
}

/// A number that stands for the text, and is the same only for the same text.
pub fn mark(cell: &str) -> f64 {
    whole(cell).unwrap_or_else(|| f64::from(crc32fast::hash(cell.as_bytes())))
}
