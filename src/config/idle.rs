//! The `idle` table: a due restart waits for a quiet moment.

use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::health::positive;
use super::policy::span_or;
use super::source::{Origin, Pick, Source};
use super::url::Url;
use super::values::{Amount, Span};
use super::{Argv, Keys, Problem};

/// In cores. Few services ever use none at all.
const IDLE_CPU: f64 = 0.05;
pub const DEFAULT_MAX_WAIT: Duration = Duration::from_secs(3600);

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "a table, such as idle = { command = [\"queue-length\"] }"
)]
pub struct IdleKeys {
    /// A command that prints a number.
    command: Option<Argv>,
    /// A URL that answers with a number.
    http: Option<Url>,
    /// The Prometheus metric that holds the number.
    metric: Option<String>,
    /// The JSON field that holds the number.
    field: Option<String>,
    /// Count the TCP connections that clients have open.
    #[serde(default)]
    connections: bool,
    /// Measure the cores in use.
    #[serde(default)]
    cpu: bool,
    /// The process is idle while the probe is at or under this.
    threshold: Option<Amount>,
    /// The longest wait.
    max_wait: Option<Span>,
    /// The time between probes.
    every: Option<Span>,
    /// How long a command or a request may take.
    timeout: Option<Span>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Load {
    Number(Source),
    Connections,
    Cpu,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Idle {
    pub load: Load,
    pub threshold: f64,
    pub max_wait: Duration,
    pub every: Duration,
}

impl IdleKeys {
    pub(super) fn validate(&self, keys: &Keys) -> Result<Idle, Problem> {
        let problem = |message| Problem::new("idle", message);
        let timeout = positive("idle", "timeout", span_or(self.timeout, 5))?;
        let pick = Pick::new(self.metric.as_deref(), self.field.as_deref());
        let pick = pick.map_err(|error| Problem::new("idle", error))?;
        let has_pick = pick != Pick::Whole;
        let number = |origin| Load::Number(Source { origin, pick, timeout });
        let load = match (&self.command, &self.http, self.connections, self.cpu) {
            (Some(argv), None, false, false) => number(Origin::Command(argv.clone())),
            (None, Some(url), false, false) => number(Origin::Http(url.endpoint(keys))),
            (None, None, ..) if has_pick => {
                return Err(problem("`metric` and `field` need `http` or `command`: add one"));
            }
            (None, None, true, false) => Load::Connections,
            (None, None, false, true) => Load::Cpu,
            _ => {
                return Err(problem(
                    "give `idle` exactly one of `command`, `http`, `connections = true` and `cpu = true`",
                ));
            }
        };
        let usual = if load == Load::Cpu { IDLE_CPU } else { 0.0 };
        Ok(Idle {
            load,
            threshold: self.threshold.map_or(usual, |amount| amount.0),
            max_wait: self.max_wait.map_or(DEFAULT_MAX_WAIT, |span| span.0),
            every: positive("idle", "every", span_or(self.every, 1))?,
        })
    }
}
