//! The `health` table: how to tell that a run serves.

use std::num::{NonZeroU16, NonZeroU32};
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::policy::span_or;
use super::url::{Endpoint, MEMBER, Url};
use super::{Argv, Keys, Problem, Span};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "a table, such as health = { http = \"http://127.0.0.1:8080/health\" }"
)]
pub struct HealthKeys {
    /// A URL that answers with a status under 400.
    http: Option<Url>,
    /// A host and port that take a connection.
    tcp: Option<String>,
    /// A command that exits with 0.
    command: Option<Argv>,
    /// The time between checks.
    every: Option<Span>,
    /// How long one check may take.
    timeout: Option<Span>,
    /// How many misses in a row are a hang.
    misses: Option<NonZeroU32>,
    /// How long a new run has for its first pass.
    startup: Option<Span>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Check {
    Http(Endpoint),
    Tcp(String),
    Command(Argv),
}

impl Check {
    /// Tells checks apart in the log, and is too short to give a password away.
    pub fn fingerprint(&self) -> u16 {
        let text = match self {
            Self::Http(endpoint) => endpoint.url.reveal().into(),
            Self::Tcp(address) => address.clone(),
            Self::Command(argv) => format!("{}\0{}", argv.program, argv.args.join("\0")),
        };
        crc32fast::hash(text.as_bytes()) as u16
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Health {
    pub check: Check,
    pub every: Duration,
    pub timeout: Duration,
    pub misses: u32,
    pub startup: Duration,
}

impl HealthKeys {
    pub(super) fn validate(&self, keys: &Keys) -> Result<Health, Problem> {
        let check = match (&self.http, &self.tcp, &self.command) {
            (Some(url), None, None) => Check::Http(url.endpoint(keys)),
            (None, Some(address), None) if is_address(address) => Check::Tcp(address.clone()),
            (None, Some(_), None) => {
                let message = "`tcp` is a host and a port: write it like \"127.0.0.1:8080\"";
                return Err(Problem::new("health", message));
            }
            (None, None, Some(argv)) => Check::Command(argv.clone()),
            _ => {
                let message = "give `health` exactly one of `http`, `tcp` and `command`";
                return Err(Problem::new("health", message));
            }
        };
        Ok(Health {
            check,
            every: positive("health", "every", span_or(self.every, 10))?,
            timeout: positive("health", "timeout", span_or(self.timeout, 5))?,
            misses: self.misses.map_or(3, NonZeroU32::get),
            startup: span_or(self.startup, 300),
        })
    }
}

fn is_address(text: &str) -> bool {
    text.replace(MEMBER, "1").rsplit_once(':').is_some_and(|(host, port)| {
        !host.is_empty() && !host.contains(['/', '@', ' ']) && port.parse::<NonZeroU16>().is_ok()
    })
}

pub(super) fn positive(
    table: &'static str,
    key: &str,
    span: Duration,
) -> Result<Duration, Problem> {
    if span.is_zero() || span > Duration::from_secs(86_400) {
        return Err(Problem::new(table, format!("set `{key}` above 0, and to at most 1d")));
    }
    Ok(span)
}
