//! One axis of a plot: its range, and round values to mark on it.

use jiff::tz::TimeZone;

use crate::events::Reading;
use crate::report::shared::{date, instant};
use crate::units::{DAY, HOUR};

const MOST_STEPS: f64 = 5.0;
const YEAR: f64 = 365.2425 * DAY;

#[derive(Clone)]
pub enum Unit {
    Number,
    /// From 0 to 1, shown in percent.
    Share,
    Seconds,
    Bytes,
    /// Seconds since 1970.
    Date(TimeZone),
}

impl Unit {
    pub fn of_reading(reading: Reading) -> Self {
        match reading {
            Reading::Memory | Reading::Heap => Self::Bytes,
            Reading::Cpu | Reading::Latency => Self::Seconds,
            _ => Self::Number,
        }
    }

    /// The size and the symbol of what suits values up to `top`.
    fn multiple(&self, top: f64) -> (f64, &'static str) {
        const KIB: f64 = 1024.0;
        let choices: &[(f64, &str)] = match self {
            Self::Share => &[(0.01, "%")],
            Self::Seconds => &[(DAY, "d"), (HOUR, "h"), (60.0, "m"), (1.0, "s"), (1e-3, "ms")],
            Self::Bytes => &[(KIB * KIB * KIB, " GiB"), (KIB * KIB, " MiB"), (KIB, " KiB")],
            _ if top >= 1e5 => &[(1e9, "G"), (1e6, "M"), (1e3, "k")],
            _ => &[],
        };
        let fitting = choices.iter().find(|(size, _)| top >= 3.0 * size);
        fitting.or(choices.last()).copied().unwrap_or((1.0, ""))
    }
}

pub struct Scale {
    pub label: String,
    unit: Unit,
    pub low: f64,
    pub high: f64,
}

impl Scale {
    pub fn new(label: impl Into<String>, unit: Unit, low: f64, high: f64) -> Self {
        let is_empty = high - low <= 1e-12 * high.abs();
        let (low, high) = match unit {
            _ if !(high - low).is_finite() => (0.0, 1.0),
            Unit::Date(_) if high - low < 2.0 => (low - 1.0, high + 1.0),
            _ if is_empty => (low, low + low.abs().max(1.0)),
            _ => (low, high),
        };
        Self { label: label.into(), unit, low, high }
    }

    /// From zero to a little over the highest of `values`.
    pub fn up_to(label: impl Into<String>, unit: Unit, values: impl Iterator<Item = f64>) -> Self {
        Self::new(label, unit, 0.0, span(values).1 * 1.08)
    }

    pub fn of_dates(zone: &TimeZone, seconds: impl Iterator<Item = f64>) -> Self {
        let (first, last) = span(seconds);
        let year = |seconds| date(seconds, zone, "%Y");
        let label = match last - first {
            ..DAY => format!("Time, from {}", date(first, zone, "%-d %b %Y %H:%M %Z")),
            _ if year(first) == year(last) => format!("Date in {}", year(first)),
            _ => format!("Date, {} to {}", year(first), year(last)),
        };
        let margin = (last - first) * 0.02;
        Self::new(label, Unit::Date(zone.clone()), first - margin, last + margin)
    }

    /// Where `value` lies, in percent of the range.
    pub fn place(&self, value: f64) -> f64 {
        100.0 * (value - self.low) / (self.high - self.low)
    }

    pub fn ticks(&self) -> Vec<(f64, String)> {
        if let Unit::Date(zone) = &self.unit {
            return self.date_ticks(zone);
        }
        let (size, symbol) = self.unit.multiple(self.high);
        let step = round_step((self.high - self.low) / size / MOST_STEPS);
        let decimals = (-step.log10().floor()).clamp(0.0, 20.0) as usize;
        let label = |value: f64| match value / size {
            0.0 => "0".into(),
            number if !(1e-5..1e6).contains(&number.abs()) => format!("{number:.1e}{symbol}"),
            number => format!("{number:.decimals$}{symbol}"),
        };
        // A share below zero only makes room for a line.
        let means_something = |value: &f64| *value >= 0.0 || !matches!(self.unit, Unit::Share);
        let values = self.multiples(step * size, 0.0).filter(means_something);
        values.map(|value| (value, label(value))).collect()
    }

    fn date_ticks(&self, zone: &TimeZone) -> Vec<(f64, String)> {
        let least = (self.high - self.low) / 4.0;
        if least > YEAR / 2.0 {
            let years = self.multiples(round_step(least / YEAR).max(1.0) * YEAR, 0.0);
            return years.map(|value| (value, date(value + YEAR / 2.0, zone, "%Y"))).collect();
        }
        let steps =
            [1, 2, 5, 10, 15, 30, 60, 120, 300, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200];
        let step = steps.into_iter().map(f64::from).find(|step| *step >= least);
        let step = step.unwrap_or_else(|| (least / DAY).ceil() * DAY);
        let format = match step {
            ..60.0 => "%H:%M:%S",
            ..DAY => "%H:%M",
            _ if step < 90.0 * DAY => "%-d %b",
            _ => "%b %Y",
        };
        let offset = |seconds| f64::from(zone.to_offset(instant(seconds)).seconds());
        let first = offset(self.low);
        // Summer time must not move a midnight into the day before.
        let label = |value| date(value + first - offset(value), zone, format);
        self.multiples(step, first).map(|value| (value, label(value))).collect()
    }

    fn multiples(&self, step: f64, shift: f64) -> impl Iterator<Item = f64> {
        let first = ((self.low + shift) / step).ceil();
        let values = (0..10).map(move |index| (first + f64::from(index)) * step - shift);
        values.filter(|value| self.place(*value) <= 100.001)
    }
}

/// The least and the greatest of the finite values.
pub fn span(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let spans = values.filter(|value| value.is_finite()).map(|value| (value, value));
    spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default()
}

/// The next of 1, 2 and 5 times a power of ten.
fn round_step(least: f64) -> f64 {
    let power = 10_f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0].into_iter().find(|step| step * power >= least).unwrap_or(10.0) * power
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_carry_their_unit() {
        let labels = |unit, low, high| {
            let ticks = Scale::new("", unit, low, high).ticks();
            ticks.into_iter().map(|tick| tick.1).collect::<Vec<_>>().join("|")
        };
        assert_eq!(labels(Unit::Seconds, 0.0, 33.0 * HOUR), "0|10h|20h|30h");
        assert_eq!(labels(Unit::Bytes, 0.0, 7e7), "0|20 MiB|40 MiB|60 MiB");
        assert_eq!(labels(Unit::Share, -0.3, 1.0), "0|50%|100%");
        assert_eq!(labels(Unit::Date(TimeZone::UTC), 1.0, 7.0 * DAY), "3 Jan|5 Jan|7 Jan");
    }
}
