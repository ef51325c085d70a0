//! The keys that say when and how a due restart is carried out.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use jiff::tz::TimeZone;
use schemars::JsonSchema;
use serde::Deserialize;

use super::policy::span_or;
use super::{Argv, Calendar, Health, Idle, Keys, Problem, Recipient, Span};
use crate::events::RESTARTS_KEPT;

/// Of `windows`, and of `blackouts`.
const MOST_PERIODS: usize = 200;

/// At most so many planned restarts in any stretch of time.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "a table, such as budget = { restarts = 3, per = \"1d\" }"
)]
pub struct Budget {
    /// How many planned restarts.
    pub restarts: NonZeroUsize,
    /// In any stretch of this length.
    pub per: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Restarting {
    /// `None` when any time will do.
    pub calendar: Option<Calendar>,
    pub idle: Option<Idle>,
    pub budget: Option<Budget>,
    pub max_down: usize,
    pub before: Option<Argv>,
    pub after: Option<Argv>,
    pub hook_timeout: Duration,
    pub ready_timeout: Duration,
    pub health: Option<Health>,
    pub recipients: Vec<Recipient>,
    pub ca_file: Option<PathBuf>,
}

impl Restarting {
    pub(super) fn new(keys: &Keys) -> Result<Self, Problem> {
        if keys.budget.is_some_and(|budget| budget.restarts.get() > RESTARTS_KEPT) {
            let message = format!("a budget has at most {RESTARTS_KEPT} restarts: shorten `per`");
            return Err(Problem::new("budget", message));
        }
        for (key, span) in
            [("hook_timeout", keys.hook_timeout), ("ready_timeout", keys.ready_timeout)]
        {
            if span.is_some_and(|span| span.0.is_zero()) {
                return Err(Problem::zero(key));
            }
        }
        let health = keys.health.as_ref().map(|health| health.validate(keys)).transpose()?;
        Ok(Self {
            calendar: calendar(keys)?,
            idle: keys.idle.as_ref().map(|idle| idle.validate(keys)).transpose()?,
            budget: keys.budget,
            max_down: keys.max_down.map_or(1, NonZeroUsize::get),
            before: keys.before.clone(),
            after: keys.after.clone(),
            hook_timeout: span_or(keys.hook_timeout, 60),
            ready_timeout: ready_timeout(keys, health.as_ref())?,
            health,
            recipients: super::notify::recipients(keys),
            ca_file: keys.ca_file.clone(),
        })
    }
}

/// It leaves a new run all of `startup`, and the check that is under way at its end.
fn ready_timeout(keys: &Keys, health: Option<&Health>) -> Result<Duration, Problem> {
    let timeout = span_or(keys.ready_timeout, 600);
    match health {
        Some(health) if keys.ready_timeout.is_some() && timeout < health.startup => {
            let startup = crate::units::show_duration(health.startup);
            let message = format!(
                "`ready_timeout` is under the `startup` of `health` ({startup}): raise it, or lower that"
            );
            Err(Problem::new("ready_timeout", message))
        }
        Some(health) => Ok(timeout.max(health.startup.saturating_add(health.timeout))),
        None => Ok(timeout),
    }
}

fn calendar(keys: &Keys) -> Result<Option<Calendar>, Problem> {
    let [windows, blackouts] =
        [&keys.windows, &keys.blackouts].map(|periods| periods.as_deref().unwrap_or_default());
    if windows.is_empty() && blackouts.is_empty() {
        return Ok(None);
    }
    for (key, periods) in [("windows", windows), ("blackouts", blackouts)] {
        if periods.len() > MOST_PERIODS {
            let message = format!("`{key}` has over {MOST_PERIODS} periods: join some");
            return Err(Problem::new(key, message));
        }
    }
    let zone = keys.timezone.clone().map_or_else(TimeZone::system, |zone| zone.0);
    let message =
        "the blackouts leave no time for a restart: shorten them, or set mode = \"observe\"";
    Calendar::new(windows, blackouts, zone)
        .map(Some)
        .ok_or_else(|| Problem::new("blackouts", message))
}
