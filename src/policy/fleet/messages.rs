//! What a process with `fleet = true` tells the other hosts, and what it hears from them.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::events::PastRun;

/// How the members on this host stand.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Roster {
    pub max_down: usize,
    pub members: Vec<MemberReport>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct MemberReport {
    pub name: String,
    pub condition: Condition,
    /// When its run began, by this host's clock.
    pub began: Option<Timestamp>,
    pub version: Option<String>,
    /// How long it has until it reaches a limit. It is given only while it claims a slot.
    pub time_left: Option<Duration>,
}

/// These names are stored in etcd.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    Up,
    /// Its restart failed, which halts the fleet.
    RestartFailed,
    /// It does not serve, for whatever reason.
    #[default]
    #[serde(other)]
    Down,
}

#[derive(Clone, Debug, PartialEq)]
pub enum FleetFact {
    Outlook(Outlook),
    /// All the runs that the fleet holds of this process. Each has its origin.
    Runs(Vec<PastRun>),
    /// etcd has been out of reach for a while, for this reason. An `Outlook` ends that.
    OutOfReach(String),
}

/// How the process stands on the other hosts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outlook {
    pub pause: Option<FleetPause>,
    /// The members whose restart failed, as in "web on web-3".
    pub failed: Vec<String>,
    /// When each of their runs began, the youngest first.
    pub began: Vec<Timestamp>,
    /// A record that was skipped, and why.
    pub bad_record: Option<String>,
}

/// These names are stored in etcd.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FleetPause {
    pub until: Option<Timestamp>,
    pub by: String,
}
