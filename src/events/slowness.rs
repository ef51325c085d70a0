//! What is known of a service that gets slower. These names are part of the stored format.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::units::seconds;

/// A rise that has misled has to last this many times as long. A busy morning does not.
const LONGER: u32 = 4;
/// Restarts earn so much credit at most, so that a few which do not help use it up.
const MOST_CREDIT: u8 = 5;
/// What the latest restart counts for in the pace, against those before it.
const LATEST_WEIGHT: f64 = 1.0 / 3.0;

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

/// The end of a run that had got slower, beside the start of the next.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Comparison {
    pub helped: bool,
    #[serde(rename = "before_s")]
    pub before: f64,
    #[serde(rename = "after_s")]
    pub after: f64,
    /// Of the slow run.
    #[serde(rename = "uptime_s", with = "seconds")]
    pub uptime: Duration,
    /// The share of a fresh run's latency that each second of age had added, going by those two.
    pub pace: f64,
}

/// What restarts have done for latency lately.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "state")]
pub enum Relief {
    Helps {
        /// One for each restart that helped, or two if it halved latency, less one for each that did not.
        credit: u8,
        /// That of the latest.
        #[serde(rename = "uptime_s", with = "seconds")]
        uptime: Duration,
        pace: f64,
    },
    /// It has misled, so a rise has to last until this age to be believed.
    Doubted {
        #[serde(rename = "until_uptime_s", with = "seconds")]
        until: Duration,
    },
    #[default]
    #[serde(other)]
    Untried,
}

impl Relief {
    pub fn is_untried(&self) -> bool {
        *self == Self::Untried
    }

    /// The age by which a run gets slow, if restarts are thought to help.
    pub fn slow_by(self) -> Option<Duration> {
        if let Self::Helps { uptime, .. } = self { Some(uptime) } else { None }
    }

    /// Age slows every run. So if one stays fast, latency may have come down by chance.
    pub fn after_fast_run(self) -> Self {
        self.slow_by().map_or(self, |uptime| Self::Doubted { until: uptime.saturating_mul(LONGER) })
    }

    pub fn after(self, comparison: &Comparison) -> Self {
        let Comparison { helped, uptime, pace: latest, .. } = *comparison;
        let doubted = |longer| Self::Doubted { until: uptime.saturating_mul(longer) };
        let earned = if comparison.before >= 2.0 * comparison.after { 2 } else { 1 };
        match self {
            Self::Helps { credit: ..=1, .. } | Self::Untried if !helped => doubted(LONGER),
            Self::Doubted { .. } if !helped => doubted(LONGER * LONGER),
            Self::Helps { credit, pace, .. } => Self::Helps {
                credit: if helped {
                    credit.saturating_add(earned).min(MOST_CREDIT)
                } else {
                    credit - 1
                },
                uptime,
                pace: pace + LATEST_WEIGHT * (latest - pace),
            },
            Self::Untried | Self::Doubted { .. } => {
                Self::Helps { credit: earned, uptime, pace: latest }
            }
        }
    }
}
