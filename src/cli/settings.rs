//! The policy with which `explain` and `report` work a logged decision out again.

use super::place::Place;
use crate::config::{Config, Keys, Policy, RuleKeys};
use crate::events::{Clock, History};
use crate::text::BadInput;

/// A mistake in the file is only noted: it must not hide what the log says.
pub fn config_if_any(place: &Place) -> Option<Config> {
    if place.config.is_none() && !place.config_path().exists() {
        return None;
    }
    Config::load(place.config_path()).inspect_err(|mistake| note!("{mistake}")).ok()
}

/// The policy of a process that no file names. The log shows which runs `min_age` let through.
pub fn assumed_policy(history: &History, flags: &RuleKeys) -> Result<Policy, BadInput> {
    // The target plays no part in a decision.
    let keys = Keys { unit: Some("any".into()), ..Keys::default() };
    let mut policy = Policy::new(keys, &Keys::default())?;
    policy.rules = flags.for_daemon()?;
    if flags.min_age.is_none() {
        let learned = history.runs.iter().filter(|run| !run.early);
        let uptimes = learned.map(|run| run.uptime.as_secs_f64());
        let due = history.decision.as_ref().and_then(|decision| decision.due);
        let due = due.filter(|due| due.clock == Clock::Uptime).map(|due| due.value);
        policy.rules.min_age = uptimes.chain(due).fold(policy.rules.min_age, f64::min);
    }
    Ok(policy)
}
