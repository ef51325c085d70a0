//! The place that one run after another occupies. These names are part of the stored format.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::level::{Attempt, Spent, Standing};
use super::{Gate, Outcome, Reading, RunId, Version};
use crate::units::{Mono, optional_seconds, seconds};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Seat {
    pub run: Option<OpenRun>,
    /// How the last run ended, until a new one is ready.
    pub down: Option<Down>,
    /// The restart that we set out to make, until it has ended.
    pub intent: Option<Intent>,
    /// A run that has failed but may still be there, until the next one starts.
    pub hung: Option<RunId>,
    /// That of the latest run whose version was seen.
    pub version: Option<Version>,
    /// Its fingerprints are its own, and its next new one belongs to a deploy already counted.
    pub owes_deploy: bool,
    /// A level's action, until it has settled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attempt: Option<Box<Attempt>>,
    /// By level, the actions that did not help. They outlast the run, so that none comes in a loop.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub spent: BTreeMap<String, Spent>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Intent {
    pub run: RunId,
    pub pid: u32,
    #[serde(rename = "since_s")]
    pub since: Mono,
    pub reason: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OpenRun {
    pub id: RunId,
    pub pid: u32,
    /// By the wall clock, for telling the run in an import.
    #[serde(default)]
    pub began: Option<Timestamp>,
    #[serde(rename = "since_s")]
    pub since: Mono,
    /// The latest time at which the log shows that it still ran.
    #[serde(rename = "last_seen_s")]
    pub last_seen: Mono,
    pub ready: bool,
    /// Its version is in the log. Files that change later say nothing of this run.
    #[serde(default)]
    pub has_version: bool,
    /// It is the first run of a new version.
    #[serde(default)]
    pub deployed: bool,
    /// The uptime that this run was promised.
    #[serde(rename = "grace_s", with = "seconds")]
    pub grace: Duration,
    /// The uptime at which it is to be restarted, where that is not the due age.
    #[serde(rename = "scheduled_s", with = "optional_seconds", default)]
    pub scheduled: Option<Duration>,
    /// How often `scheduled` has been logged, which is bounded.
    #[serde(default)]
    pub schedules: u32,
    /// The uptime at which it reached the onset of aging.
    #[serde(rename = "aged_s", with = "optional_seconds", default)]
    pub aged: Option<Duration>,
    #[serde(default)]
    pub counter_start: Option<f64>,
    /// The latest forecast, and how many have been logged.
    #[serde(default)]
    pub forecast: Option<Foreseen>,
    #[serde(default)]
    pub forecasts: u32,
    #[serde(default)]
    pub levels: Standing,
    /// Somebody has asked for its restart.
    #[serde(default)]
    pub requested: bool,
    /// What has held its restart back so far: each gate once, the latest last.
    pub deferrals: Vec<Deferral>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Deferral {
    pub gate: Gate,
    pub reason: String,
    #[serde(rename = "since_s")]
    pub since: Mono,
}

/// A limit that a reading heads for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Foreseen {
    pub reading: Reading,
    pub limit: f64,
    #[serde(rename = "at_uptime_s", with = "seconds")]
    pub at: Duration,
}

impl OpenRun {
    pub fn deferral(&self, gate: Gate) -> Option<&Deferral> {
        self.deferrals.iter().find(|deferral| deferral.gate == gate)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Down {
    /// Unknown after a reboot.
    #[serde(rename = "since_s")]
    pub since: Option<Mono>,
    /// Identifies the run in the window.
    pub ended: Timestamp,
    pub outcome: Outcome,
    pub cause: String,
}
