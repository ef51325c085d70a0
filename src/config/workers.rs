//! The keys that have a service's workers restarted in its place.
//!
//! Such a service is two processes, since a master and a worker do not age alike: the pool of
//! workers under its own name, and their master under that name and [`MASTER`].

use std::sync::Arc;

use rustix::process::Signal;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{CleanExit, ForecastMode, Keys, Policy, Problem, Target};

const MASTER: &str = ".master";
const LONGEST_PATTERN: usize = 256;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "write true, false, or a pattern such as \"php-fpm: pool www\"")]
pub enum WorkersKey {
    Switch(bool),
    Pattern(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct WorkersTarget {
    /// The name of the process that watches their master, and its target.
    pub master: (String, Target),
    /// `None` leaves it to rejuvd to tell workers from helpers.
    pub pattern: Option<TitlePattern>,
    /// `None` leaves the choice to rejuvd.
    pub signal: Option<Signal>,
}

/// Text that a command line holds, in which `*` and `?` are wildcards.
#[derive(Clone, Debug, PartialEq)]
pub struct TitlePattern(glob::Pattern);

impl TitlePattern {
    pub fn new(text: &str) -> Result<Self, Problem> {
        // Brackets are common in titles, and stand for themselves.
        let parts = text.split('*').filter(|part| !part.is_empty());
        let parts = Vec::from_iter(parts.map(|part| part.replace('[', "[[]")));
        let is_sound = text.len() <= LONGEST_PATTERN && !parts.concat().trim().is_empty();
        let pattern = glob::Pattern::new(&format!("*{}*", parts.join("*"))).ok();
        pattern.filter(|_| is_sound).map(Self).ok_or_else(|| {
            let remedy = "write true, or a few words of a worker's command line";
            Problem::new("workers", format!("the pattern is blank or too long: {remedy}"))
        })
    }

    pub fn matches(&self, title: &str) -> bool {
        self.0.matches(title)
    }
}

/// The name under which the master of this process's workers is watched.
pub fn master_name(process: &str) -> String {
    format!("{process}{MASTER}")
}

/// What a process has said of its workers.
pub(super) struct Wish {
    key: Option<WorkersKey>,
    signal: Option<Signal>,
    is_own: bool,
}

impl Wish {
    pub fn of(own: &Keys, defaults: &Keys) -> Result<Self, Problem> {
        let key = own.workers.as_ref().or(defaults.workers.as_ref()).cloned();
        if key.is_none() && own.worker_signal.is_some() {
            let message = "`worker_signal` goes with `workers`: add workers = true, or remove it";
            return Err(Problem::new("worker_signal", message));
        }
        Ok(Self {
            key: key.filter(|key| !matches!(key, WorkersKey::Switch(false))),
            signal: own.worker_signal.or(defaults.worker_signal).map(|signal| signal.0),
            is_own: own.workers.is_some(),
        })
    }

    /// The policy of the process, and with `workers` that of its master.
    pub fn split(self, name: &str, whole: Policy) -> Result<(Policy, Option<Policy>), Problem> {
        let pattern = match self.key {
            Some(_) if whole.is_pool() && self.is_own => {
                let message = "`workers` needs a single service, and this is a pool: \
                               give each of its members a table of its own";
                return Err(Problem::new("workers", message));
            }
            None => return Ok((whole, None)),
            Some(_) if whole.is_pool() => return Ok((whole, None)),
            Some(WorkersKey::Switch(_)) => None,
            Some(WorkersKey::Pattern(text)) => Some(TitlePattern::new(&text)?),
        };
        let master = (master_name(name), whole.target.clone());
        let target = Target::Workers(WorkersTarget { master, pattern, signal: self.signal }.into());
        let mut workers = Policy { target, ..whole.clone() };
        let monitoring = Arc::make_mut(&mut workers.monitoring);
        // Any worker may answer these, so they say nothing of a particular one.
        (Arc::make_mut(&mut workers.restarting).health, monitoring.metrics) = (None, None);
        // That is how a worker retires by itself.
        monitoring.clean_exit = CleanExit::Stop;
        Ok((workers, Some(for_master(whole))))
    }
}

/// It is started, checked and replaced as ever, and nothing is planned for it.
fn for_master(mut policy: Policy) -> Policy {
    (policy.is_master, policy.fleet) = (true, false);
    policy.ladders.clear();
    let rules = Arc::make_mut(&mut policy.rules);
    (rules.initial_age, rules.max_age) = (None, None);
    let monitoring = Arc::make_mut(&mut policy.monitoring);
    (monitoring.forecast, monitoring.clock) = (Some(ForecastMode::Off), None);
    (monitoring.onset, monitoring.counter, monitoring.slow_cost_rate) = (None, None, None);
    (monitoring.memory_limit, monitoring.fds_limit, monitoring.heap_limit) = (None, None, None);
    policy
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Config, Document};

    fn parse(text: &str) -> Result<Vec<String>, String> {
        let config = Config::parse(&Document::new("test", text)).map_err(|error| error.0)?;
        Ok(config.processes.into_keys().collect())
    }

    #[test]
    fn only_a_single_service_with_workers_is_split() {
        let pool = "[process.p]\nunit = 'p@*'";
        let all = format!(
            "[defaults]\nworkers = true\n[process.a]\nunit = 'a'\nstop_timeout = '5s'\n\
             [process.b]\nunit = 'b'\nworkers = false\n{pool}"
        );
        assert_eq!(parse(&all).unwrap(), ["a", "a.master", "b", "p"]);
        let a = "[process.a]\nunit = 'a'";
        for (text, words) in [
            (format!("{pool}\nworkers = true"), "single service"),
            (format!("{a}\nworkers = ' * '"), "blank"),
            (format!("{a}\nworkers = 4"), "a pattern such as"),
            (format!("{a}\nworker_signal = 'QUIT'"), "goes with `workers`"),
            (format!("{a}\nworkers = true\n[process.'a.master']\nunit = 'b'"), "rename"),
            (format!("{a}\nworkers = true\n[process.b]\nunit = 'a'"), "already watches"),
        ] {
            let error = parse(&text).unwrap_err();
            assert!(error.contains(words), "{error}");
        }
    }

    #[test]
    fn a_pattern_is_found_anywhere_in_a_title() {
        let matches = |text| TitlePattern::new(text).unwrap().matches("/bin/app: worker [web] 7");
        assert!(["worker", "app: w*", "**r [web] ?", "*7"].into_iter().all(matches));
        assert!(!["master", "[bew]", "7?"].into_iter().any(matches));
    }
}
