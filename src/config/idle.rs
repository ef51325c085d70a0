//! The `idle` table: a due restart waits for a quiet moment.

use std::time::Duration;

use serde::Deserialize;

use super::Problem;
use super::policy::span_or;
use super::values::{Amount, Span};

#[derive(Clone, Debug, Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a table, such as idle = { command = [\"queue-length\"] }"
)]
pub struct IdleKeys {
    /// A command that prints a number.
    #[allow(dead_code)]
    command: Option<super::Argv>,
    /// The process is idle while the probe is at or under this.
    threshold: Option<Amount>,
    /// The longest wait.
    max_wait: Option<Span>,
    /// The time between probes.
    every: Option<Span>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Idle {
    pub threshold: f64,
    pub max_wait: Duration,
    pub every: Duration,
}

impl IdleKeys {
    pub(super) fn validate(&self) -> Result<Idle, Problem> {
        let every = span_or(self.every, 1);
        if every.is_zero() {
            return Err(Problem::new("idle", "`every` is 0: raise it"));
        }
        let threshold = self.threshold.map_or(0.0, |amount| amount.0);
        Ok(Idle { threshold, max_wait: span_or(self.max_wait, 3600), every })
    }
}
