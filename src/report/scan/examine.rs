//! What is wrong with one unit, and what to do about it.

use std::time::Duration;

use jiff::Timestamp;

use super::{Finding, UnitReport};
use crate::backend::systemd::survey::{Growth, Seen};
use crate::config::{Config, Manager, Rules, Target};
use crate::events::Decision;
use crate::history::{Past, PastRun, Service};
use crate::model::Verdict;
use crate::policy::{Evidence, assess};
use crate::report::policy_block;
use crate::text::count;
use crate::units::{TimeUnit, show_duration, show_seconds};

pub struct Scanner<'a> {
    pub rules: Rules,
    pub config: Option<&'a Config>,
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
        };
        let failures: Vec<&PastRun> = past.runs.iter().filter(|run| run.failed).collect();
        let growth = seen.map(|seen| seen.growth.clone()).unwrap_or_default();
        let limit = seen.and_then(|seen| seen.runtime_max);
        let has_aged = failures.iter().any(|run| run.age >= self.rules.min_age);
        let decision = has_aged.then(|| self.decide(&past, limit));
        let finding = match (seen, &decision) {
            _ if failures.is_empty() && !growth.is_empty() => Finding::Grows,
            (Some(seen), _) if failures.is_empty() && seen.is_running => {
                limit.map(|_| Finding::TimeLimit)?
            }
            _ if failures.is_empty() => return None,
            (None, _) => Finding::NotLoaded,
            (Some(seen), _) if seen.is_oneshot => Finding::FailedJob,
            (_, None) => Finding::FailsAtStart,
            (_, Some(decision))
                if decision.verdict == Verdict::Restart && decision.failures > 1 =>
            {
                Finding::Ages
            }
            _ => Finding::Crashes,
        };

        let mut advice = Vec::from_iter(self.record(&failures, past.runs.len()));
        advice.extend(self.meaning(finding, &service, decision.as_ref()));
        advice.extend(growth.iter().map(pace));
        if !growth.is_empty() {
            advice.push(format!(
                "A look of {} is only a hint: a warm-up or a filling cache looks the same.",
                show_duration(self.watch)
            ));
        }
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
        if let Some(name) = past.name.as_ref().filter(|_| wants_policy && has_aged) {
            advice.push(format!(
                "Paste the policy, then give it this history: `rejuvd import {name} {}`.",
                flags(&service)
            ));
        }
        let due = decision.filter(|_| finding == Finding::Ages).and_then(|decision| decision.due);
        let age = limit.or(due.map(|due| due.value));
        // With no `min_age` given, the block leaves it out, or picks one that suits a short age.
        let rules = Rules { min_age: 0.0, ..self.rules.clone() };
        Some(UnitReport {
            unit: service.unit,
            finding,
            runs: past.runs.len(),
            failures: failures.len(),
            growth,
            watched_as,
            advice,
            toml: wants_policy.then(|| policy_block(&past, &rules, age)),
        })
    }

    fn decide(&self, past: &Past, initial_age: Option<f64>) -> Decision {
        let rules = Rules { initial_age, ..self.rules.clone() };
        let mut evidence = Evidence::of_runs(past.lifetimes(), &rules);
        evidence.ordered = past.is_ordered();
        assess(&evidence, &rules).decision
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
        let journal = format!("`journalctl {}`", flags(service));
        Some(match finding {
            Finding::Crashes if decision?.verdict == Verdict::Restart => {
                format!(
                    "One failure is too few to tell. rejuvd would try this: {}.",
                    decision?.reason
                )
            }
            Finding::Ages | Finding::Crashes => format!("Advice: {}.", decision?.reason),
            Finding::FailsAtStart => format!(
                "Each came within {} of the start. That is not aging, and planned restarts \
                 would not prevent it: look for the cause in {journal}.",
                show_seconds(self.rules.min_age)
            ),
            Finding::FailedJob => format!(
                "A oneshot starts afresh each time, so that is not aging: look for the cause in \
                 {journal}."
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
        let mut processes = self.config?.processes.iter();
        processes.find(|(_, policy)| covers(&policy.target)).map(|(name, _)| name.clone())
    }

    /// A valid name for the unit's table, which the configuration does not use yet.
    fn free_name(&self, unit: &str) -> String {
        let stem = unit.strip_suffix(".service").unwrap_or(unit);
        let stem: String = stem.replace('\\', "_").chars().take(120).collect();
        let is_taken =
            |name: &String| self.config.is_some_and(|all| all.processes.contains_key(name));
        let mut names = std::iter::once(stem.clone()).chain((2..).map(|n| format!("{stem}-{n}")));
        names.find(|name| !is_taken(name)).unwrap_or_default()
    }
}

/// The flags that pick the unit, for journalctl and for rejuvd alike.
fn flags(Service { unit, user }: &Service) -> String {
    let quote = if unit.contains('\\') { "'" } else { "" };
    format!("{}--unit {quote}{unit}{quote}", if *user { "--user " } else { "" })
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
