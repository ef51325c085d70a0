//! Durations and instants: how they are written, read and stored.

use std::ops::{Add, Sub};
use std::time::Duration;

use jiff::SignedDuration;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// No setting needs more, and the bound keeps all time arithmetic far from overflow.
const LONGEST: Duration = Duration::from_secs(1000 * 365 * 86_400);

/// In seconds.
pub const HOUR: f64 = 3_600.0;
pub const DAY: f64 = 86_400.0;

/// The remedy wherever bare numbers meet times that have units.
pub const SAY_UNIT: &str = "say what a bare number means, such as --time-unit h";

/// Why a text is no duration or size.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum UnitError {
    #[error("`M` in `{0}` is ambiguous: write `m` for minutes, or `months`")]
    MinutesOrMonths(String),
    #[error("`{0}` is too long: the limit is 1000 years")]
    TooLong(String),
    #[error(
        "`{0}` is not a duration: write a number and a unit, such as \"90s\", \"1h 30m\" or \"7d\""
    )]
    NotDuration(String),
    #[error("`{0}` is not a size: write a number and a unit, such as \"512MiB\" or \"2G\"")]
    NotSize(String),
}

/// Reads `250ms`, `1h 30m` or `7d`.
pub fn parse_duration(text: &str) -> Result<Duration, UnitError> {
    // humantime reads it as months.
    if text.split(|c: char| !c.is_alphabetic()).any(|unit| unit == "M") {
        return Err(UnitError::MinutesOrMonths(text.into()));
    }
    match humantime::parse_duration(text.trim()).or_else(|error| fraction(text.trim()).ok_or(error))
    {
        Ok(duration) if duration <= LONGEST => Ok(duration),
        Ok(_) => Err(UnitError::TooLong(text.into())),
        Err(_) => Err(UnitError::NotDuration(text.into())),
    }
}

/// humantime refuses a fraction of an hour or more that is no whole number of seconds.
fn fraction(text: &str) -> Option<Duration> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic)?);
    let one = humantime::parse_duration(&format!("1{unit}"))
        .ok()
        .filter(|_| unit.chars().all(char::is_alphabetic))?;
    Duration::try_from_secs_f64(number.trim().parse::<f64>().ok()? * one.as_secs_f64()).ok()
}

/// A number of seconds as a duration, held within what time arithmetic can take.
pub fn from_seconds(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds.max(0.0)).map_or(LONGEST, |value| value.min(LONGEST))
}

/// The two largest units of a duration, such as `21h 40m`. [`parse_duration`] reads it back.
pub fn show_seconds(seconds: f64) -> String {
    const PAIRS: [(f64, &str, f64, &str); 3] =
        [(86_400.0, "d", 3_600.0, "h"), (3_600.0, "h", 60.0, "m"), (60.0, "m", 1.0, "s")];
    for (large, large_name, small, small_name) in PAIRS {
        // Hours stay hours up to two days: "31h" is easier to compare with "23h" than "1d 7h".
        let from = if large_name == "d" { 2.0 * large } else { large };
        let rounded = (seconds / small).round() * small;
        if seconds >= from - 0.5 {
            let (whole, rest) = ((rounded / large).floor(), rounded % large / small);
            return if rest == 0.0 {
                format!("{whole}{large_name}")
            } else {
                format!("{whole}{large_name} {rest}{small_name}")
            };
        }
    }
    match seconds {
        9.995.. => format!("{seconds:.0}s"),
        0.9995.. => format!("{}s", (seconds * 100.0).round() / 100.0),
        0.001.. => format!("{:.0}ms", seconds * 1e3),
        0.000_001.. => format!("{:.0}us", seconds * 1e6),
        _ => "0s".into(),
    }
}

/// [`show_seconds`] for a restart age. It is never rounded up, since it may lie just before a wall
/// of failures, and only 0 shows as 0.
pub fn show_due(seconds: f64) -> String {
    let step = match seconds {
        172_800.0.. => 3_600.0,
        3_600.0.. => 60.0,
        10.0.. => 1.0,
        1.0.. => 0.01,
        0.001.. => 0.001,
        0.0 => return "0s".into(),
        _ => return format!("{}us", (seconds * 1e6).floor().max(1.0)),
    };
    show_seconds((seconds / step + 1e-9).floor() * step)
}

/// [`show_seconds`] for a [`Duration`].
pub fn show_duration(duration: Duration) -> String {
    show_seconds(duration.as_secs_f64())
}

/// Reads `512MiB` or `2G`. A bare letter is a power of 1024, as in systemd, and `MB` one of 1000.
pub fn parse_size(text: &str) -> Result<f64, UnitError> {
    let lower = text.trim().to_lowercase();
    let (number, unit) =
        lower.split_at(lower.find(|c: char| c.is_alphabetic()).unwrap_or(lower.len()));
    let factor = (1..).zip(["k", "m", "g", "t"]).find_map(|(power, letter)| {
        match unit.strip_prefix(letter)? {
            "" | "i" | "ib" => Some(1024_f64.powi(power)),
            "b" => Some(1000_f64.powi(power)),
            _ => None,
        }
    });
    let number = number.trim().parse::<f64>().ok().filter(|number| (0.0..1e18).contains(number));
    let size =
        number.zip(factor.or((unit == "b").then_some(1.0))).map(|(number, factor)| number * factor);
    size.ok_or_else(|| UnitError::NotSize(text.into()))
}

/// Such as `1.73 GiB`.
pub fn show_bytes(bytes: f64) -> String {
    let units = [(40, "TiB"), (30, "GiB"), (20, "MiB"), (10, "KiB")];
    let (power, unit) =
        units.into_iter().find(|(power, _)| bytes >= 2_f64.powi(*power)).unwrap_or((0, "B"));
    let number = bytes / 2_f64.powi(power);
    let scale = if number < 10.0 {
        100.0
    } else if number < 100.0 {
        10.0
    } else {
        1.0
    };
    format!("{} {unit}", (number * scale).round() / scale)
}

/// A number to four significant digits.
pub fn show_number(number: f64) -> String {
    if number != 0.0 && !(1e-4..1e12).contains(&number.abs()) {
        return format!("{number:.3e}");
    }
    let decimals = (3.0 - number.abs().log10().floor()).clamp(0.0, 8.0) as usize;
    let text = format!("{number:.decimals$}");
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').into() }
}

/// Rounds to so many significant digits.
pub fn round_to_digits(number: f64, digits: usize) -> f64 {
    format!("{number:.*e}", digits.saturating_sub(1)).parse().unwrap_or(number)
}

/// A share from 0 to 1, such as `12.5%`.
pub fn show_percent(share: f64) -> String {
    format!("{}%", show_number(100.0 * share))
}

/// What the times in a set of runs are counted in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeUnit {
    Seconds,
    /// Whatever the user's data is in.
    Bare,
}

impl TimeUnit {
    pub fn show(self, time: f64) -> String {
        match self {
            Self::Seconds => show_seconds(time),
            Self::Bare => show_number(time),
        }
    }

    /// [`TimeUnit::show`] for a restart age.
    pub fn show_due(self, age: f64) -> String {
        match self {
            Self::Seconds => show_due(age),
            Self::Bare => show_number(age),
        }
    }

    /// The span that the user's rates are per: what a bare number means, or else an hour.
    pub fn given_rate_period(self, bare_unit: Option<Duration>) -> f64 {
        bare_unit.map_or(self.rate_period(), |unit| unit.as_secs_f64())
    }

    /// The span that rates are shown for: an hour, or one of the data's own units.
    pub fn rate_period(self) -> f64 {
        match self {
            Self::Seconds => 3_600.0,
            Self::Bare => 1.0,
        }
    }
}

/// The `time_unit` of JSON: `"s"`, or null.
impl Serialize for TimeUnit {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        (*self == Self::Seconds).then_some("s").serialize(out)
    }
}

/// A reading of `CLOCK_MONOTONIC`, which systemd uses too. It compares only within one boot.
///
/// It may lie before the boot, since a run on another machine can be older than that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mono(SignedDuration);

impl Mono {
    pub const fn after_boot(time: Duration) -> Self {
        Self(signed(time))
    }

    /// Zero for a moment before the boot.
    pub fn since_boot(self) -> Duration {
        self - Self::default()
    }

    pub fn abs_diff(self, other: Self) -> Duration {
        self.0.saturating_sub(other.0).unsigned_abs()
    }
}

const fn signed(time: Duration) -> SignedDuration {
    match time.as_secs() {
        seconds if seconds > i64::MAX as u64 => SignedDuration::MAX,
        seconds => SignedDuration::new(seconds as i64, time.subsec_nanos() as i32),
    }
}

impl Add<Duration> for Mono {
    type Output = Self;
    fn add(self, later: Duration) -> Self {
        Self(self.0.saturating_add(signed(later)))
    }
}

impl Sub<Duration> for Mono {
    type Output = Self;
    fn sub(self, earlier: Duration) -> Self {
        Self(self.0.saturating_sub(signed(earlier)))
    }
}

impl Sub for Mono {
    type Output = Duration;
    /// The time from `earlier` until `self`, or zero.
    fn sub(self, earlier: Self) -> Duration {
        self.abs_diff(earlier.min(self))
    }
}

/// As [`seconds`], with a sign.
impl Serialize for Mono {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_f64(self.0.as_micros() as f64 / 1e6)
    }
}

impl<'de> Deserialize<'de> for Mono {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let seconds = f64::deserialize(input)?;
        Ok(Self::after_boot(whole_micros(seconds)) - whole_micros(-seconds))
    }
}

/// Both clocks at one moment. Ages come from `mono` alone.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub mono: Mono,
    pub wall: jiff::Timestamp,
}

impl Now {
    pub fn wall_at(self, at: Mono) -> Option<jiff::Timestamp> {
        self.wall.checked_add(at - self.mono).ok()?.checked_sub(self.mono - at).ok()
    }

    pub fn mono_at(self, at: jiff::Timestamp) -> Mono {
        Mono(self.mono.0.saturating_add(at.duration_since(self.wall)))
    }
}

/// Stores a [`Duration`] as a number of seconds. Whole microseconds come back exactly.
pub mod seconds {
    use super::*;

    pub fn serialize<S: Serializer>(value: &Duration, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_f64(value.as_micros() as f64 / 1e6)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
        f64::deserialize(input).map(whole_micros)
    }
}

/// [`seconds`] for an optional duration.
pub mod optional_seconds {
    use super::*;

    pub fn serialize<S: Serializer>(value: &Option<Duration>, out: S) -> Result<S::Ok, S::Error> {
        value.map(Mono::after_boot).serialize(out)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
        Ok(Option::<f64>::deserialize(input)?.map(whole_micros))
    }
}

/// Rounds to what the log stores, so that a replay sees the very same value.
pub fn whole_micros(seconds: f64) -> Duration {
    Duration::from_micros((seconds * 1e6).round() as u64).min(LONGEST)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_need_a_unit() {
        assert_eq!(parse_duration("1h 30m"), Ok(Duration::from_secs(5400)));
        assert_eq!(parse_duration("1.5d"), Ok(Duration::from_secs(129_600)));
        assert_eq!(parse_duration("0.001h"), Ok(Duration::from_millis(3600)));
        for bad in ["90", "", "-1s", "soon", "99999999999y"] {
            assert!(parse_duration(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn durations_show_two_units_and_read_back() {
        let cases = [
            (78_000.0, "21h 40m"),
            (111_600.0, "31h"),
            (604_800.0, "7d"),
            (3_599.9, "1h"),
            (90.0, "1m 30s"),
            (2.5, "2.5s"),
            (0.25, "250ms"),
            (0.0, "0s"),
        ];
        for (seconds, text) in cases {
            assert_eq!(show_seconds(seconds), text);
            assert!((parse_duration(text).unwrap().as_secs_f64() - seconds).abs() < 0.2);
        }
    }

    #[test]
    fn a_restart_age_is_rounded_down() {
        assert_eq!(
            [259_199.0, 78_059.0, 59.9, 0.3, 1e-9, 0.0].map(show_due),
            ["2d 23h", "21h 40m", "59s", "300ms", "1us", "0s"]
        );
    }

    #[test]
    fn sizes_need_a_unit() {
        let read =
            ["512MiB", "2G", "1.5 gb", "3B"].map(|text| parse_size(text).map(show_bytes).unwrap());
        assert_eq!(read, ["512 MiB", "2 GiB", "1.4 GiB", "3 B"]);
        for bad in ["512", "", "G", "-1G", "1 banana", "infG"] {
            assert!(parse_size(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn numbers_show_four_digits() {
        assert_eq!(
            [2087.4, 0.013_213_4, 10.0, 0.0].map(show_number),
            ["2087", "0.01321", "10", "0"]
        );
    }
}
