//! Recorded samples, as a stream of runs.

use std::time::Duration;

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
