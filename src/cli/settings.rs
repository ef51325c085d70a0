//! The policy with which a command works, where it cannot ask a daemon.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;

use super::place::Place;
use crate::config::{Argv, Config, Keys, Policy, RuleKeys, Rules};
use crate::daemon::control::no_such_process;
use crate::events::{self, Clock, History, Ledger};
use crate::text::BadInput;

/// The file, and the services that the log shows to have been found by their labels.
///
/// A mistake in the file is only noted: it must not hide what the log says.
pub fn config_if_any(place: &Place, ledger: &Ledger) -> Option<Config> {
    let mut config = match place.has_config() {
        true => Config::load(place.config_path()).inspect_err(|mistake| note!("{mistake}")).ok()?,
        false => Config::empty(PathBuf::new()),
    };
    config.set_discovered(ledger.discovered());
    Some(config)
}

/// For doing a daemon's work on `name` in its absence. The log of `run -- COMMAND` has no file.
pub fn config_for(name: &str, state_dir: &Path, place: &Place) -> Result<Config> {
    let state_dir = state_dir.to_path_buf();
    let mut config = match place.has_config() {
        true => Config { state_dir, ..Config::load(place.config_path())? },
        false => Config::empty(state_dir),
    };
    let may_lack_file =
        place.config.is_none() && (place.state_dir.is_some() || !place.has_config());
    if config.processes.contains_key(name) {
        return Ok(config);
    }
    let ledger = match events::replay(&config.state_dir) {
        Err(error) if may_lack_file => return Err(error),
        replay => replay.map(|replay| replay.ledger).unwrap_or_default(),
    };
    config.set_discovered(ledger.discovered());
    if !config.processes.contains_key(name)
        && may_lack_file
        && let Some(history) = ledger.history(name)
    {
        let policy = assumed_policy(history, &RuleKeys::default())?;
        config.processes.insert(name.into(), policy.into());
    }
    if !config.processes.contains_key(name) {
        return Err(BadInput(no_such_process(name, config.processes.keys())).into());
    }
    Ok(config)
}

/// A policy with which to decide, and to watch nothing: the target plays no part in a decision.
pub fn bare_policy(keys: Keys, rules: Rules) -> Result<Policy, BadInput> {
    let keys = Keys {
        command: Argv::new(vec!["any".into()]).ok(),
        objective: Some(rules.objective),
        ..keys
    };
    Ok(Policy { rules: rules.into(), ..Policy::new(keys, &Keys::default())? })
}

/// The policy of a process that no file names. The log shows which runs `min_age` let through.
pub fn assumed_policy(history: &History, flags: &RuleKeys) -> Result<Policy, BadInput> {
    let mut policy = bare_policy(Keys::default(), flags.for_daemon()?)?;
    if flags.min_age.is_none() {
        let learned = history.runs.iter().filter(|run| !run.early);
        let uptimes = learned.map(|run| run.uptime.as_secs_f64());
        let due = history.due();
        let due = due.filter(|due| due.clock == Clock::Uptime).map(|due| due.value);
        Arc::make_mut(&mut policy.rules).min_age =
            uptimes.chain(due).fold(policy.rules.min_age, f64::min);
    }
    Ok(policy)
}
