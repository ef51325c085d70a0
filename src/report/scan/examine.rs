//! What is wrong with one unit, and what to do about it.

use std::time::Duration;

use jiff::Timestamp;

use super::{Finding, UnitReport};
use crate::backend::growth::Growth;
use crate::backend::systemd::survey::Seen;
use crate::config::{Config, DEFAULT_MIN_AGE, Manager, Rules, Target};
use crate::events::Decision;
use crate::history::{Past, PastRun, Service};
use crate::model::Verdict;
use crate::report::paste::min_age_to_suit;
use crate::report::{assess_past, policy_block};
use crate::text::{count, shell_word};
use crate::units::{TimeUnit, round_to_digits, show_due, show_duration, show_seconds};

pub struct Scanner<'a> {
    /// Those that `advise` has with no flags.
    pub rules: Rules,
    /// How this user calls rejuvd.
    pub rejuvd: String,
    pub config: &'a Config,
    pub manager: Manager,
    pub watch: Duration,
    pub now: Timestamp,
}

impl Scanner<'_> {
    /// `None` for a healthy unit. `seen` is `None` if systemd has not loaded it.
    pub fn examine(
        &self,
        service: Service,
        past: Option<Past>,
        seen: Option<&Seen>,
    ) -> Option<UnitReport> {
        let past = Past {
            runs: past.map(|past| past.runs).unwrap_or_default(),
            unit: TimeUnit::Seconds,
            notes: Vec::new(),
            name: Some(self.free_name(&service.unit)),
            service: Some(service.clone()),
            history: None,
            recording: None,
            origin: None,
        };
        let failures: Vec<&PastRun> = past.runs.iter().filter(|run| run.failed).collect();
        let growth = seen.map(|seen| seen.growth.clone()).unwrap_or_default();
        let limit = seen.and_then(|seen| seen.runtime_max);
        let young = failures.iter().filter(|run| run.age < DEFAULT_MIN_AGE.as_secs_f64()).count();
        let decision = (!failures.is_empty()).then(|| assess_past(&past, &self.rules).decision);
        let due = decision.as_ref().and_then(|decision| decision.due);
        let finding = match seen {
            _ if failures.is_empty() && !growth.is_empty() => Finding::Grows,
            Some(seen) if failures.is_empty() && seen.is_running => {
                limit.map(|_| Finding::TimeLimit)?
            }
            _ if failures.is_empty() => return None,
            None => Finding::NotLoaded,
            Some(seen) if seen.is_oneshot => Finding::FailedJob,
            _ if due.is_some() && failures.len() > 1 => Finding::Ages,
            _ if due.is_none() && young == failures.len() => Finding::FailsAtStart,
            _ => Finding::Crashes,
        };

        let mut advice = Vec::from_iter(self.record(&failures, past.runs.len()));
        advice.extend(self.meaning(finding, &service, decision.as_ref()));
        if matches!(finding, Finding::Ages | Finding::Crashes) {
            advice.extend(young_failures(young, failures.len(), &service));
        }
        advice.extend(self.describe(&growth));
        let may_help = !growth.is_empty()
            || matches!(finding, Finding::Ages | Finding::Crashes | Finding::TimeLimit);
        let watched_as = self.watched_as(&service.unit);
        let obstacle = match &watched_as {
            Some(name) => Some(format!("It is `{name}` in the configuration.")),
            None if !may_help => None,
            None if seen.is_some_and(|seen| seen.refuses_restarts) => {
                Some("The unit refuses restarts, so rejuvd cannot help it.".into())
            }
            None if !service.user && service.unit.starts_with("user@") => Some(
                "It holds all of a user's services: run `rejuvd scan --user` as that user.".into(),
            ),
            None => None,
        };
        let wants_policy = may_help && obstacle.is_none();
        advice.extend(obstacle);
        advice.extend(limit.filter(|_| may_help).map(|limit| {
            format!(
                "RuntimeMaxSec= ends every run at {}. Once rejuvd has that as initial_age, \
                 remove it from the unit.",
                show_seconds(limit)
            )
        }));
        let age = limit.or(due.filter(|_| finding == Finding::Ages).map(|due| due.value));
        let name = past.name.as_deref().filter(|_| wants_policy);
        let command = name.map(|name| self.add_command(name, &service, limit, age));
        Some(UnitReport {
            unit: service.unit,
            finding,
            runs: past.runs.len(),
            failures: failures.len(),
            growth,
            watched_as,
            advice,
            verdict: decision.map(|decision| decision.verdict),
            due,
            command,
            toml: wants_policy.then(|| policy_block(&past, &self.rules, age)),
        })
    }

    pub(super) fn describe(&self, growth: &[Growth]) -> impl Iterator<Item = String> {
        let caution = format!(
            "A look of {} is only a hint: a warm-up or a filling cache looks the same.",
            show_duration(self.watch)
        );
        growth.iter().map(pace).chain((!growth.is_empty()).then_some(caution))
    }

    /// `add` imports the runs, so only a time limit has to be given as an age.
    fn add_command(
        &self,
        name: &str,
        service: &Service,
        limit: Option<f64>,
        age: Option<f64>,
    ) -> String {
        let min_age = age.and_then(min_age_to_suit).map(|age| round_to_digits(age, 1));
        let times = [("--initial-age", limit), ("--min-age", min_age)];
        let times = times.into_iter().filter_map(|(flag, time)| Some((flag, show_due(time?))));
        times
            .fold(format!("{} add {name} {}", self.rejuvd, flags(service)), |line, (flag, time)| {
                format!("{line} {flag} {}", shell_word(&time))
            })
    }

    fn record(&self, failures: &[&PastRun], runs: usize) -> Option<String> {
        let ago = self.now.duration_since(failures.last()?.ended?).as_secs_f64().max(0.0);
        Some(format!(
            "The journal shows {} in {}, the last {} ago.",
            count(failures.len(), "failure"),
            count(runs, "run"),
            show_seconds(ago.ceil())
        ))
    }

    fn meaning(
        &self,
        finding: Finding,
        service: &Service,
        decision: Option<&Decision>,
    ) -> Option<String> {
        Some(match finding {
            Finding::Crashes if decision?.verdict == Verdict::Restart => format!(
                "Advice: {}. One failure is too few to tell for sure, so that is a first guess.",
                decision?.reason
            ),
            Finding::Ages | Finding::Crashes | Finding::OomKilled => {
                format!("Advice: {}.", decision?.reason)
            }
            Finding::FailsAtStart => format!(
                "Advice: {}. Look for the cause in `journalctl {}`.",
                decision?.reason,
                flags(service)
            ),
            Finding::FailedJob => format!(
                "A oneshot leaves no process for rejuvd to watch: look for the cause in \
                 `journalctl {}`.",
                flags(service)
            ),
            Finding::NotLoaded => format!(
                "It is stopped or removed now. If it is a service that you still use, see \
                 `rejuvd advise {}`.",
                flags(service)
            ),
            Finding::Grows | Finding::TimeLimit => return None,
        })
    }

    fn watched_as(&self, unit: &str) -> Option<String> {
        let covers = |target: &Target| matches!(target, Target::Unit(own) if own.manager == self.manager && own.matches(unit));
        self.process_that(covers)
    }

    /// A pool of workers sorts before its master, and has the name that the configuration gives.
    pub(super) fn process_that(&self, covers: impl Fn(&Target) -> bool) -> Option<String> {
        let mut processes = self.config.processes.iter();
        processes.find(|(_, policy)| covers(policy.target.service())).map(|(name, _)| name.clone())
    }

    /// A valid name for the unit's table, which the configuration does not use yet.
    pub(super) fn free_name(&self, unit: &str) -> String {
        let stem = unit.strip_suffix(".service").unwrap_or(unit);
        let stem: String =
            stem.replace('\\', "_").trim_start_matches(['.', '-']).chars().take(120).collect();
        let is_taken = |name: &String| self.config.processes.contains_key(name);
        let mut names = std::iter::once(stem.clone()).chain((2..).map(|n| format!("{stem}-{n}")));
        names.find(|name| !is_taken(name)).unwrap_or_default()
    }
}

/// The flags that pick the unit, for journalctl and for rejuvd alike.
fn flags(Service { unit, user }: &Service) -> String {
    format!("{}--unit {}", if *user { "--user " } else { "" }, shell_word(unit))
}

/// The verdict counts them, but the daemon does so only with a lower `min_age`.
fn young_failures(young: usize, all: usize, service: &Service) -> Option<String> {
    let some = if young == all { "Every failure".into() } else { count(young, "failure") };
    (young > 0).then(|| {
        format!(
            "{some} came within {} of the start. That is often a mistake in the set-up, so look \
             at `journalctl {}` first. The daemon learns from such short runs only with a lower \
             --min-age.",
            show_duration(DEFAULT_MIN_AGE),
            flags(service)
        )
    })
}

fn pace(&Growth { reading, value, rise, limit, left_s }: &Growth) -> String {
    let outlook = limit.zip(left_s).map_or(String::new(), |(limit, left)| {
        format!(
            " At that pace it reaches its limit of {} in {}.",
            reading.show(limit),
            show_seconds(left)
        )
    });
    let (value, hourly) = (reading.show(value), reading.show(rise * 3600.0));
    format!("It holds {value}, and gains {hourly} an hour.{outlook}")
}
