//! What an operator asks of a process. Each is an event, so it outlives the daemon.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::events::Decision;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Control {
    /// One member, or else all of them in turn.
    Restart {
        member: Option<String>,
    },
    Pause {
        length: Option<Duration>,
    },
    Resume,
    Forget,
}

/// Why nothing was done.
#[derive(Debug, PartialEq)]
pub enum Refusal {
    BadRequest(String),
    NotRunning(String),
}

/// What came of an import.
#[derive(Debug, Serialize, Deserialize)]
pub struct Imported {
    pub added: usize,
    /// The failures among those added.
    pub failures: usize,
    /// Those added that are shorter than `min_age`.
    pub early: usize,
    pub known: usize,
    pub decision: Decision,
}
