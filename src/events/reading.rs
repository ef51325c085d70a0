//! What is measured of a process, and the little of it that the log keeps.

use std::collections::BTreeMap;
use std::fmt;

use schemars::JsonSchema;
use serde::de::value::StrDeserializer;
use serde::de::{IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use crate::units::{show_bytes, show_due, show_number, show_seconds};

/// Memory and the heap are in bytes, and CPU time and latency in seconds.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    JsonSchema,
    clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Reading {
    Memory,
    Cpu,
    Fds,
    Threads,
    Counter,
    Heap,
    Latency,
}

impl Reading {
    pub const ALL: [Self; 7] = [
        Self::Memory,
        Self::Cpu,
        Self::Fds,
        Self::Threads,
        Self::Counter,
        Self::Heap,
        Self::Latency,
    ];
    /// Those that can run out.
    pub const LIMITED: [Self; 3] = [Self::Memory, Self::Heap, Self::Fds];

    pub fn is_limited(self) -> bool {
        Self::LIMITED.contains(&self)
    }

    pub fn is_size(self) -> bool {
        matches!(self, Self::Memory | Self::Heap)
    }

    /// As the configuration spells it.
    pub fn key(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    /// Its place in [`Self::LIMITED`], if it can run out.
    pub fn limited_index(self) -> Option<usize> {
        Self::LIMITED.iter().position(|it| *it == self)
    }

    /// "1.7 GiB", "900 open files".
    pub fn show(self, value: f64) -> String {
        match self {
            Self::Memory => show_bytes(value),
            Self::Cpu => format!("{} of CPU time", show_seconds(value)),
            Self::Fds => format!("{value:.0} open files"),
            Self::Threads => format!("{value:.0} threads"),
            Self::Counter => format!("a count of {}", show_number(value)),
            Self::Heap => format!("{} of heap", show_bytes(value)),
            Self::Latency => format!("a latency of {}", show_seconds(value)),
        }
    }

    /// The same, in a sentence that has named the reading already.
    pub fn show_again(self, value: f64) -> String {
        match self {
            Self::Heap => show_bytes(value),
            Self::Latency => show_seconds(value),
            Self::Fds => format!("{value:.0}"),
            _ => self.show(value),
        }
    }
}

impl fmt::Display for Reading {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Memory => "memory",
            Self::Cpu => "CPU time",
            Self::Fds => "the number of open files",
            Self::Threads => "the number of threads",
            Self::Counter => "the counter",
            Self::Heap => "the heap",
            Self::Latency => "latency",
        })
    }
}

/// What age is counted in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Clock {
    Uptime,
    Cpu,
    Memory,
    Fds,
    Counter,
    Heap,
    Latency,
}

impl Clock {
    pub fn reading(self) -> Option<Reading> {
        match self {
            Self::Uptime => None,
            Self::Cpu => Some(Reading::Cpu),
            Self::Memory => Some(Reading::Memory),
            Self::Fds => Some(Reading::Fds),
            Self::Counter => Some(Reading::Counter),
            Self::Heap => Some(Reading::Heap),
            Self::Latency => Some(Reading::Latency),
        }
    }

    pub fn show(self, value: f64) -> String {
        self.reading().map_or_else(|| show_seconds(value), |reading| reading.show(value))
    }

    /// [`Clock::show`] for a restart age.
    pub fn show_due(self, value: f64) -> String {
        self.reading().map_or_else(|| show_due(value), |reading| reading.show(value))
    }
}

/// One reading over one run.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    /// After any quick warm-up.
    pub start: f32,
    /// The highest value late in the run.
    pub end: f32,
    /// Per second, late in the run. Zero unless it clearly rose.
    pub rise: f32,
    /// It rose all along. If it is a total, it did so with no burst at the end.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub steady: bool,
    /// The run ended at a known limit on it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub at_limit: bool,
    /// Its lows rose too, so `end` was no passing spike.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub climbed: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub limit: Option<f32>,
    /// That limit is what others had left of a memory that they share.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub shared: bool,
    /// The most by which one sample passed those before it, in a climb towards a limit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub jump: Option<f32>,
}

impl Summary {
    /// Version 0.1 logged only `steady`.
    pub fn has_climbed(&self) -> bool {
        self.climbed || self.has_climbed_steadily()
    }

    pub fn has_climbed_steadily(&self) -> bool {
        self.steady && self.has_grown_much()
    }

    /// It ended half as high again as it began.
    pub fn has_grown_much(&self) -> bool {
        self.end >= 1.5 * self.start
    }
}

/// The readings of a run that were known. A list is a third of the size of a map in memory.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(into = "BTreeMap<Reading, Summary>")]
pub struct Summaries(Box<[(Reading, Summary)]>);

impl Summaries {
    pub fn get(&self, reading: Reading) -> Option<Summary> {
        self.0.iter().find(|(kind, _)| *kind == reading).map(|(_, summary)| *summary)
    }

    /// Those of the readings that can run out.
    pub fn limited(&self) -> impl Iterator<Item = Summary> {
        Reading::LIMITED.into_iter().filter_map(|reading| self.get(reading))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl From<BTreeMap<Reading, Summary>> for Summaries {
    fn from(map: BTreeMap<Reading, Summary>) -> Self {
        Self(map.into_iter().collect())
    }
}

impl From<Summaries> for BTreeMap<Reading, Summary> {
    fn from(summaries: Summaries) -> Self {
        summaries.0.into_iter().collect()
    }
}

/// Passes over a reading from a later release, whatever its summary holds.
impl<'de> Deserialize<'de> for Summaries {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct KnownReadings;
        impl<'de> Visitor<'de> for KnownReadings {
            type Value = Summaries;

            fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
                out.write_str("a summary for each reading")
            }

            fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Summaries, M::Error> {
                let mut known = BTreeMap::new();
                while let Some(name) = map.next_key::<String>()? {
                    match Reading::deserialize(StrDeserializer::<M::Error>::new(&name)) {
                        Ok(reading) => _ = known.insert(reading, map.next_value()?),
                        Err(_) => _ = map.next_value::<IgnoredAny>()?,
                    }
                }
                Ok(known.into())
            }
        }
        input.deserialize_map(KnownReadings)
    }
}
