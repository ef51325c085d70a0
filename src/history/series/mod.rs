//! Recorded samples, as a stream of runs.

mod plain;

use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
pub use plain::read;
use serde::{Deserialize, Serialize};

use crate::events::Reading;

/// The readings of one moment. One that is unknown is left out.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sample {
    pub uptime: Duration,
    pub values: Vec<(Reading, f64)>,
    pub memory_limit: Option<f64>,
    pub fds_limit: Option<f64>,
}

/// How a recorded run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum End {
    /// A crash, of no known cause
    Failed,
    /// A crash for want of memory
    Oom,
    /// Somebody's stop or restart
    Stopped,
    /// The same, and the next run is of a new version
    Deployed,
}

impl End {
    pub fn is_failure(self) -> bool {
        matches!(self, Self::Failed | Self::Oom)
    }
}

/// What comes next for one process. Every run closes with `Ended`.
#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Sample(Sample),
    /// With no `end`, the recording left off before the run did.
    Ended {
        uptime: Duration,
        end: Option<End>,
    },
}

/// What the user said of a graph, to settle what it leaves open.
#[derive(Clone, Debug, Default)]
pub struct GraphHints {
    pub process: Option<String>,
    pub memory_limit: Option<f64>,
    pub fds_limit: Option<f64>,
}

/// The samples of one or more processes, cut into runs.
#[derive(Debug, Default)]
pub struct Recording {
    pub series: Vec<Series>,
    /// What was assumed or left out on the way, for the user to see.
    pub notes: Vec<String>,
    steps: Vec<(usize, Step)>,
}

/// The samples of one process.
#[derive(Clone, Debug, PartialEq)]
pub struct Series {
    pub name: String,
    /// The usual gap between samples.
    pub every: Duration,
    /// When the first run began, if the samples are dated. That is the time of the first sample,
    /// unless the file gives its uptime.
    pub start: Option<Timestamp>,
    pub samples: u64,
    /// The main one.
    pub reading: Reading,
    /// `None` if the file states its runs and their ends.
    pub judgment: Option<Judgment>,
}

/// What was made of a graph that does not say where its runs end, or why.
#[derive(Clone, Debug, PartialEq)]
pub struct Judgment {
    /// Whole sentences on how the ends were found and judged, and which flag overrules that.
    pub sentence: String,
    /// The main reading at which the runs crashed, if they agree.
    pub level: Option<f64>,
    /// If not, the first run was older than its uptimes say.
    pub first_start_seen: bool,
}

impl Recording {
    /// Gives `each` every step, with the index of its series, and `progress` the share done.
    pub fn play(&self, progress: &dyn Fn(f64), each: &mut dyn FnMut(usize, Step)) -> Result<()> {
        self.steps.iter().for_each(|(series, step)| each(*series, step.clone()));
        progress(1.0);
        Ok(())
    }
}
