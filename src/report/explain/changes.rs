//! What would change the decision, found by deciding again.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

use crate::config::{Objective, Policy};
use crate::events::{Due, EndKind, History, Outcome, PastRun, Reading, Summary};
use crate::model::Verdict;
use crate::policy::{Assessment, assess_history};
use crate::units::{from_seconds, show_duration, show_number, show_seconds};

const CLEAN_RUNS: usize = 10;
const LIKE_FAILURES: usize = 3;
/// The age of an imagined first failure, where no run suggests one.
const A_DAY: f64 = 86_400.0;

#[derive(Serialize)]
pub struct Change {
    pub suppose: String,
    pub verdict: Verdict,
    pub due: Option<Due>,
}

pub fn changes(history: &History, policy: &Policy, now: &Assessment) -> Vec<Change> {
    let decide = |suppose, history: &History, policy: &Policy| {
        let decision = assess_history(history, policy).decision;
        Change { suppose, verdict: decision.verdict, due: decision.due }
    };
    let with_runs = imagined_runs(history, policy, now.decision.due).into_iter();
    let mut changes = Vec::from_iter(with_runs.map(|(suppose, run, times)| {
        let mut history = history.clone();
        let run = PastRun { deployed: false, unordered: false, early: false, ..run };
        history.runs.extend(std::iter::repeat_n(run, times));
        decide(suppose, &history, policy)
    }));
    for factor in [2.0, 0.5] {
        let mut policy = policy.clone();
        let (value, suppose) = match policy.rules.objective {
            Objective::Cost => {
                let cost = policy.rules.failure_cost * factor;
                Arc::make_mut(&mut policy.rules).failure_cost = cost;
                (cost, format!("failure_cost were {}", show_number(cost)))
            }
            Objective::Availability => {
                let time = now.costs.failure_downtime * factor;
                Arc::make_mut(&mut policy.rules).given.failure = Some(time);
                (time, format!("failure_downtime were {}", show_seconds(time)))
            }
        };
        if value > 0.0 && now.decision.failures > 0 {
            changes.push(decide(suppose, history, &policy));
        }
    }
    changes
}

/// Each in words, with how often it happens. They take after the latest failure.
fn imagined_runs(
    history: &History,
    policy: &Policy,
    due: Option<Due>,
) -> Vec<(String, PastRun, usize)> {
    let min_age = policy.min_age();
    let counted =
        || history.runs.iter().filter(|run| run.uptime >= min_age && !run.uptime.is_zero());
    let Some(last) = counted().rfind(|run| run.outcome == Outcome::Failed) else {
        let longest = counted().max_by_key(|run| run.uptime);
        let uptime = longest.map_or(from_seconds(A_DAY), |run| run.uptime).max(min_age);
        let readings = longest.map(|run| run.readings.clone()).unwrap_or_default();
        let ended = history.runs.back().map(|run| run.ended).unwrap_or_default();
        let suppose = format!("a run failed after {}", show_duration(uptime));
        let run = PastRun {
            readings,
            kind: EndKind::Crashed,
            ..PastRun::new(ended, uptime, Outcome::Failed)
        };
        return vec![(suppose, run, 1)];
    };
    let share = due.and_then(|due| share_until(last, due));
    let mut runs = Vec::new();
    let sooner = scaled(last, share.unwrap_or(1.0).min(1.0) / 2.0, Outcome::Failed);
    if sooner.uptime >= min_age {
        runs.push((
            format!("the next run failed after {}", show_duration(sooner.uptime)),
            sooner,
            1,
        ));
    }
    runs.push(match share {
        Some(share) => (
            format!("{CLEAN_RUNS} more runs lasted until their restart"),
            scaled(last, share, Outcome::Rejuvenated),
            CLEAN_RUNS,
        ),
        None => (
            format!("{LIKE_FAILURES} more runs failed after {}", show_duration(last.uptime)),
            last.clone(),
            LIKE_FAILURES,
        ),
    });
    runs
}

/// How much of `run` had passed when it came due.
fn share_until(run: &PastRun, due: Due) -> Option<f64> {
    let share = match due.clock.reading() {
        None if due.after_onset => {
            (run.robust?.as_secs_f64() + due.value) / run.uptime.as_secs_f64()
        }
        None => due.value / run.uptime.as_secs_f64(),
        Some(reading) => {
            let Summary { start, end, .. } = run.readings.get(reading)?;
            (due.value - f64::from(start)) / f64::from(end - start)
        }
    };
    (share.is_finite() && share > 0.0).then_some(share)
}

/// A run that goes as `run` did, for `share` of the time.
fn scaled(run: &PastRun, share: f64, outcome: Outcome) -> PastRun {
    let mut readings: BTreeMap<Reading, Summary> = run.readings.clone().into();
    for summary in readings.values_mut() {
        summary.end = summary.start + (summary.end - summary.start) * share as f32;
        summary.at_limit = false;
    }
    let uptime = from_seconds(run.uptime.as_secs_f64() * share);
    let robust = run.robust.filter(|robust| *robust <= uptime);
    PastRun { robust, readings: readings.into(), ..PastRun::new(run.ended, uptime, outcome) }
}
