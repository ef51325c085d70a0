//! What the log says of one member, from run to run. These names are part of the stored format.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::level::{Attempt, Spent};
use super::{LostWorkers, OpenRun, Outcome, RunId, Slowing, Version};
use crate::units::Mono;

/// A run that fails within this time of our restart has failed to start, although it got ready.
pub const PROBATION: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct MemberState {
    pub run: Option<OpenRun>,
    /// How the last run ended, until a new one is ready.
    pub down: Option<Box<Down>>,
    /// The restart that we set out to make, until it has ended.
    pub intent: Option<Box<Intent>>,
    /// A run that has failed but may still be there, until the next one starts.
    pub hung: Option<RunId>,
    /// That run failed by staying at a limit.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_used_up: bool,
    /// We have set out to replace the last run, and the next has not started.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub replacing: bool,
    /// The last run was ours and failed within [`PROBATION`], so the next is ours too.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub ours_died_young: bool,
    /// When it was left stopped on purpose, until the next run starts.
    #[serde(rename = "retired_s", skip_serializing_if = "Option::is_none")]
    pub retired: Option<Mono>,
    /// That of the latest run whose version was seen.
    pub version: Option<Version>,
    /// Its fingerprints are its own, and its next new one belongs to a deploy already counted.
    pub owes_deploy: bool,
    /// A level's action, until it has settled.
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "super::lenient::option")]
    pub attempt: Option<Box<Attempt>>,
    /// As the latest run that was old enough showed it.
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "super::lenient::option")]
    pub slowing: Option<Box<Slowing>>,
    /// By level, the actions that did not help. They outlast the run, so that none comes in a loop.
    #[serde(skip_serializing_if = "BTreeMap::is_empty", deserialize_with = "super::lenient::map")]
    pub spent: BTreeMap<String, Spent>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lost_workers: Option<Box<LostWorkers>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Intent {
    pub run: RunId,
    pub pid: u32,
    /// Unknown once the process has been taken up afresh.
    #[serde(rename = "since_s")]
    pub since: Option<Mono>,
    pub reason: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Down {
    /// Unknown once the process has been taken up afresh.
    #[serde(rename = "since_s")]
    pub since: Option<Mono>,
    /// Identifies the run in the window.
    pub ended: Timestamp,
    pub outcome: Outcome,
    /// Nothing reads it, but 0.1 needs it in a checkpoint.
    pub cause: String,
}
