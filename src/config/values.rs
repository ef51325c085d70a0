//! The kinds of value that keys take. Each says how to write it when it is written wrong.

use std::convert::Infallible;
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use rustix::process::Signal;
use serde::de::{self, Deserialize, Deserializer};
use toml::Value;

use crate::events::Reading;
use crate::units::{TimeUnit, UnitError, parse_duration, parse_size};

#[derive(Debug, thiserror::Error)]
pub enum ValueError {
    #[error(transparent)]
    Unit(#[from] UnitError),
    #[error("`{0}` is not a number from 0 to 1e100")]
    NotAmount(String),
    #[error("`{0}` is not a signal: use TERM, INT, QUIT, HUP, USR1, USR2, WINCH or KILL")]
    NotSignal(String),
    #[error("a command cannot hold a NUL character: remove it")]
    NulInCommand,
    #[error("the command is empty: put the program first")]
    EmptyCommand,
}

/// Lets a type that parses from a flag be a TOML value too, as a string or a number.
macro_rules! deserialize_from_str {
    ($($kind:ty),*) => {$(
        impl<'de> Deserialize<'de> for $kind {
            fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                match Value::deserialize(input)? {
                    Value::String(text) => text.parse(),
                    other => other.to_string().parse(),
                }
                .map_err(de::Error::custom)
            }
        }
    )*};
}
deserialize_from_str!(Span, Time, Amount, Quantity, StopSignal);

/// A duration with a unit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span(pub Duration);

impl FromStr for Span {
    type Err = ValueError;
    fn from_str(text: &str) -> Result<Self, ValueError> {
        Ok(Self(parse_duration(text)?))
    }
}

/// A time for the analysis commands, which also take bare numbers in the data's own unit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Time {
    Bare(f64),
    Duration(Duration),
}

impl FromStr for Time {
    type Err = ValueError;
    fn from_str(text: &str) -> Result<Self, ValueError> {
        match text.trim().parse::<f64>() {
            Ok(_) => text.parse().map(|Amount(number)| Self::Bare(number)),
            Err(_) => Ok(Self::Duration(parse_duration(text)?)),
        }
    }
}

impl Time {
    /// Its value, and what that is in. `bare_unit` is what a bare number means, if the user said.
    pub fn resolve(self, bare_unit: Option<Duration>) -> (f64, TimeUnit) {
        match (self, bare_unit) {
            (Self::Duration(duration), _) => (duration.as_secs_f64(), TimeUnit::Seconds),
            (Self::Bare(number), Some(unit)) => (number * unit.as_secs_f64(), TimeUnit::Seconds),
            (Self::Bare(number), None) => (number, TimeUnit::Bare),
        }
    }

    /// `None` if it cannot be compared with times in `unit`. A bare 0 is 0 in any.
    pub fn value_in(self, unit: TimeUnit, bare_unit: Option<Duration>) -> Option<f64> {
        let (value, own) = self.resolve(bare_unit);
        (own == unit || self == Self::Bare(0.0)).then_some(value)
    }
}

/// A finite number, zero or more.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Amount(pub f64);

impl FromStr for Amount {
    type Err = ValueError;
    fn from_str(text: &str) -> Result<Self, ValueError> {
        match text.trim().parse() {
            Ok(number) if (0.0..=1e100).contains(&number) => Ok(Self(number)),
            _ => Err(ValueError::NotAmount(text.into())),
        }
    }
}

/// A value of a reading. What it has to look like depends on which.
#[derive(Clone, Debug, PartialEq)]
pub struct Quantity(String);

impl FromStr for Quantity {
    type Err = Infallible;
    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(Self(text.into()))
    }
}

impl Quantity {
    pub fn of(&self, reading: Reading) -> Result<f64, ValueError> {
        match reading {
            Reading::Memory | Reading::Heap => Ok(parse_size(&self.0)?),
            Reading::Cpu | Reading::Latency => Ok(parse_duration(&self.0)?.as_secs_f64()),
            _ => self.0.parse().map(|Amount(number)| number),
        }
    }
}

/// The signal that asks a process to stop.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StopSignal(pub Signal);

impl FromStr for StopSignal {
    type Err = ValueError;
    fn from_str(text: &str) -> Result<Self, ValueError> {
        let upper = text.to_uppercase();
        Ok(Self(match upper.strip_prefix("SIG").unwrap_or(&upper) {
            "TERM" => Signal::TERM,
            "INT" => Signal::INT,
            "QUIT" => Signal::QUIT,
            "HUP" => Signal::HUP,
            "USR1" => Signal::USR1,
            "USR2" => Signal::USR2,
            "WINCH" => Signal::WINCH,
            "KILL" => Signal::KILL,
            _ => return Err(ValueError::NotSignal(text.into())),
        }))
    }
}

/// A program and its arguments. It never passes through a shell.
#[derive(Clone, Debug, PartialEq)]
pub struct Argv {
    pub program: String,
    pub args: Vec<String>,
}

impl Argv {
    pub fn new(words: Vec<String>) -> Result<Self, ValueError> {
        if words.iter().any(|word| word.contains('\0')) {
            return Err(ValueError::NulInCommand);
        }
        let mut words = words.into_iter();
        match words.next() {
            Some(program) if !program.is_empty() => Ok(Self { program, args: words.collect() }),
            _ => Err(ValueError::EmptyCommand),
        }
    }
}

impl fmt::Display for Argv {
    /// Only the program: arguments may hold secrets.
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        // A whole command line may have been written as one word.
        let end = self.program.find(" -").into_iter().chain(self.program.find([':', '='])).min();
        match end {
            Some(end) => write!(out, "{}…", &self.program[..end]),
            None => out.write_str(&self.program),
        }
    }
}

impl<'de> Deserialize<'de> for Argv {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let words = Vec::deserialize(input).map_err(|_: D::Error| {
            de::Error::custom(
                "a command is a list of strings, and no shell reads it: write [\"program\", \"argument\"]",
            )
        })?;
        Self::new(words).map_err(de::Error::custom)
    }
}

/// The value of an environment variable. A mistake in it is reported without quoting it.
#[derive(Clone, PartialEq)]
pub struct Secret(pub String);

impl fmt::Debug for Secret {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("<hidden>")
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        match Value::deserialize(input)? {
            Value::String(text) if !text.contains('\0') => Ok(Self(text)),
            Value::Integer(number) => Ok(Self(number.to_string())),
            _ => Err(de::Error::custom("this value is text: put it in quotes, with no NUL in it")),
        }
    }
}
