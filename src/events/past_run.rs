//! A run that has ended, as the estimators keep it. These names are part of the stored format.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use strum::FromRepr;

use super::{Origin, Summaries};
use crate::units::{optional_seconds, seconds};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, FromRepr)]
#[serde(rename_all = "lowercase")]
#[repr(u8)]
pub enum Outcome {
    Failed,
    Rejuvenated,
    Stopped,
}

/// What ended a run, as far as that bears on whether it had aged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, FromRepr)]
#[serde(rename_all = "lowercase")]
#[repr(u8)]
pub enum EndKind {
    /// The kernel killed it, or it stalled, for lack of memory.
    Oom,
    /// The same, but others had taken the memory. That says nothing of its age.
    Starved,
    /// It aborted, exited with an error, or hung.
    Crashed,
    /// SIGKILL, from nobody knows whom.
    Killed,
    /// A signal to stop, which did not come from its supervisor.
    Terminated,
    /// Such a signal, at the level of memory where it keeps coming.
    Watchdog,
    /// It exited with status 0, or with none that is known.
    Exited,
    /// It stayed at a limit, or exited there as if nothing were wrong.
    #[serde(rename = "used_up")]
    UsedUp,
    #[default]
    #[serde(other)]
    Unknown,
}

impl EndKind {
    pub fn is_unknown(&self) -> bool {
        *self == Self::Unknown
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PastRun {
    /// Only where it is not `uptime` before `ended`, as when the end was noticed late.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub began: Option<Timestamp>,
    pub ended: Timestamp,
    #[serde(rename = "uptime_s", with = "seconds")]
    pub uptime: Duration,
    pub outcome: Outcome,
    #[serde(default, skip_serializing_if = "EndKind::is_unknown")]
    pub kind: EndKind,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub early: bool,
    /// It failed in an outage. That says only that it lasted so long, so it counts as stopped.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub outage: bool,
    /// The first run of a new version, or the first that the window still holds.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub deployed: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub imported: bool,
    /// Imported with no time. Such runs come first, and their order and `ended` are drawn by lot.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unordered: bool,
    /// From the end of this run until the next was ready.
    #[serde(rename = "downtime_s", with = "optional_seconds")]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub downtime: Option<Duration>,
    /// The uptime at which it reached the onset of aging.
    #[serde(rename = "robust_s", with = "optional_seconds")]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub robust: Option<Duration>,
    #[serde(default, skip_serializing_if = "Summaries::is_empty")]
    pub readings: Summaries,
    /// Only in a fleet.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub origin: Option<Box<Origin>>,
}

impl PastRun {
    /// In seconds, if it ended in a planned restart that was timed.
    pub fn restart_downtime(&self) -> Option<f64> {
        Some(self.downtime.filter(|_| self.outcome == Outcome::Rejuvenated)?.as_secs_f64())
    }

    /// A run of which nothing else is known.
    pub fn new(ended: Timestamp, uptime: Duration, outcome: Outcome) -> Self {
        let (early, outage, deployed, imported, unordered) = Default::default();
        Self {
            began: None,
            ended,
            uptime,
            outcome,
            kind: EndKind::Unknown,
            early,
            outage,
            deployed,
            imported,
            unordered,
            downtime: None,
            robust: None,
            readings: Summaries::default(),
            origin: None,
        }
    }
}
