//! What is known of a service that gets slower. These names are part of the stored format.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::units::seconds;

/// Latency that rose with a run's age.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Slowing {
    /// The age of the run when this was seen.
    #[serde(rename = "uptime_s", with = "seconds")]
    pub uptime: Duration,
    #[serde(rename = "fresh_latency_s")]
    pub fresh: f64,
    #[serde(rename = "doubles_after_s", with = "seconds")]
    pub doubles_after: Duration,
    pub reason: String,
}

/// A run that had got slower, beside the start of the next.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Comparison {
    pub helped: bool,
    #[serde(rename = "before_s")]
    pub before: f64,
    #[serde(rename = "after_s")]
    pub after: f64,
    /// These two are of the slow run.
    #[serde(rename = "uptime_s", with = "seconds")]
    pub uptime: Duration,
    #[serde(rename = "doubles_after_s", with = "seconds")]
    pub doubles_after: Duration,
}

/// What restarts have done for latency lately.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "state")]
pub enum Relief {
    Helps {
        #[serde(rename = "doubles_after_s", with = "seconds")]
        doubles_after: Duration,
    },
    /// A restart at this age did not help.
    Doubted {
        #[serde(rename = "uptime_s", with = "seconds")]
        uptime: Duration,
    },
    /// Nor did the next.
    Useless,
    #[default]
    #[serde(other)]
    Untried,
}

impl Relief {
    pub fn is_untried(&self) -> bool {
        *self == Self::Untried
    }

    /// One miss after a success may be a busy moment.
    pub fn after(self, comparison: &Comparison) -> Self {
        match self {
            _ if comparison.helped => Self::Helps { doubles_after: comparison.doubles_after },
            Self::Helps { .. } => Self::Untried,
            Self::Untried => Self::Doubted { uptime: comparison.uptime },
            Self::Doubted { .. } | Self::Useless => Self::Useless,
        }
    }
}
