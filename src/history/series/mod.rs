//! Recorded samples, as a stream of runs.
//!
//! A reader in `table`, `prometheus` or `state` turns its source into points, once. `gather` keeps
//! those of each process in the `spool`, `runs` cuts them into runs, and `play` makes steps of them.

mod error;
mod gather;
mod moments;
mod play;
mod point;
mod prometheus;
mod read;
mod runs;
mod spool;
mod state;
mod table;
mod title;

use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
pub use prometheus::{RangeQuery, read_server};
pub(super) use read::Format;
pub use read::read;
use serde::{Deserialize, Serialize};
pub use state::read_state;

use super::{DateOrder, Decimal, Origin, Service};
use crate::events::{EndKind, Reading};

/// The readings of one moment. One that is unknown is left out.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sample {
    pub uptime: Duration,
    pub values: Vec<(Reading, f64)>,
    pub limits: Vec<(Reading, f64)>,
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
    /// A planned restart, in the daemon's own record
    #[value(skip)]
    Rejuvenated,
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
    pub heap_limit: Option<f64>,
    pub fds_limit: Option<f64>,
    /// How the runs ended, where the file does not say.
    pub ends: Option<End>,
    /// Every fall by this share is a restart, and nothing else is.
    pub restart_drop: Option<f64>,
    pub time_column: Option<String>,
    pub memory_columns: Vec<String>,
    pub process_column: Option<String>,
    /// The seconds, and the bytes, that a bare 1 stands for.
    pub time_unit: Option<f64>,
    pub memory_unit: Option<f64>,
    pub decimal: Option<Decimal>,
    pub date_order: Option<DateOrder>,
}

/// The samples of one or more processes, cut into runs.
#[derive(Debug)]
pub struct Recording {
    /// In order of name.
    pub series: Vec<Series>,
    /// What was assumed or left out on the way, for the user to see.
    pub notes: Vec<String>,
    pub origin: Origin,
    spool: spool::Spool,
    plays: Vec<play::Play>,
}

/// The samples of one process.
#[derive(Clone, Debug, PartialEq)]
pub struct Series {
    pub name: String,
    /// The systemd unit, where the source names it.
    pub service: Option<Service>,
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
    /// Oldest first. There is at least one.
    pub runs: Vec<Run>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Run {
    /// As the last one ended, unless the graph shows that the service was down in between.
    pub began: Option<Timestamp>,
    pub uptime: Duration,
    pub end: Option<End>,
    pub logged: Logged,
}

/// What only the daemon's own record tells of a run's end.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Logged {
    pub kind: EndKind,
    /// The next run is of a new version, however this one ended.
    pub is_last_of_version: bool,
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

impl Series {
    /// Whether the first run began before the graph, and so was older than its uptimes say.
    pub fn begins_mid_run(&self) -> bool {
        self.judgment.as_ref().is_some_and(|judgment| !judgment.first_start_seen)
    }

    /// Whether the first run crashed at an age that is not known.
    pub fn is_cut_short(&self) -> bool {
        self.begins_mid_run()
            && self.runs.first().is_some_and(|run| run.end.is_some_and(End::is_failure))
    }
}

impl Recording {
    /// Gives `each` every step of the series at `index`.
    pub fn play(&self, index: usize, each: &mut dyn FnMut(Step)) -> Result<()> {
        if let Some((series, play)) = self.series.get(index).zip(self.plays.get(index)) {
            play.steps(&self.spool, &series.runs, each);
        }
        Ok(self.spool.check()?)
    }
}

#[cfg(test)]
mod tests;
