//! The `counter` table: a reading that the service itself reports.

use schemars::JsonSchema;
use serde::Deserialize;

use super::health::positive;
use super::policy::span_or;
use super::url::Url;
use super::{Argv, Keys, Origin, Pick, Problem, Source, Span};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "a table, such as counter = { command = [\"requests-served\"] }"
)]
pub struct CounterKeys {
    /// A command that prints the count.
    command: Option<Argv>,
    /// A URL that answers with the count.
    http: Option<Url>,
    /// The Prometheus metric that holds the count.
    metric: Option<String>,
    /// The JSON field that holds the count.
    field: Option<String>,
    /// The number is a level that may fall, and not a total of work done.
    #[serde(default)]
    pub(super) gauge: bool,
    /// How long the command or the request may take.
    timeout: Option<Span>,
}

impl CounterKeys {
    pub(super) fn source(&self, keys: &Keys) -> Result<Source, Problem> {
        let problem = |message: &str| Problem::new("counter", message);
        let timeout = positive("counter", "timeout", span_or(self.timeout, 5))?;
        let pick = Pick::new(self.metric.as_deref(), self.field.as_deref());
        let pick = pick.map_err(|error| Problem::new("counter", error))?;
        let origin = match (&self.command, &self.http) {
            (Some(argv), None) => Origin::Command(argv.clone()),
            (None, Some(url)) => Origin::Http(url.endpoint(keys)),
            _ => return Err(problem("give `counter` exactly one of `command` and `http`")),
        };
        Ok(Source { origin, pick, timeout })
    }
}
