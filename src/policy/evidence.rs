//! What the estimators are given to learn from.

use crate::config::{Downtimes, Rules};
use crate::events::{History, Outcome};
use crate::model::Run;

/// Until a restart has been timed, it is taken to be this share of a failure's downtime, as the
/// default costs do. Otherwise it would look free, or never be tried and so never be timed.
const UNTIMED_RESTART_SHARE: f64 = 0.1;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Evidence {
    /// Oldest first.
    pub runs: Vec<Run>,
    /// Whether that order is known, so that a change in the service can be told from it.
    pub ordered: bool,
    pub measured: Downtimes,
    /// Runs left out for being under `min_age`.
    pub left_out: usize,
    /// The age of the latest run, if it failed under `min_age`.
    pub early_failure: Option<f64>,
}

impl Evidence {
    pub fn of_runs(mut runs: Vec<Run>, rules: &Rules) -> Self {
        let early_failure = runs.last().filter(|run| run.failed && run.age < rules.min_age);
        let (early_failure, all) = (early_failure.map(|run| run.age), runs.len());
        runs.retain(|run| run.age >= rules.min_age);
        Self { left_out: all - runs.len(), runs, early_failure, ..Self::default() }
    }

    pub fn of_history(history: &History, rules: &Rules) -> Self {
        let mean_downtime = |outcome| {
            let runs = history.runs.iter().filter(|run| run.outcome == outcome);
            let long_enough = runs.filter(|run| run.uptime.as_secs_f64() >= rules.min_age);
            mean(long_enough.filter_map(|run| Some(run.downtime?.as_secs_f64())))
        };
        let failure = mean_downtime(Outcome::Failed);
        let untimed = rules.given.failure.or(failure).map(|time| time * UNTIMED_RESTART_SHARE);
        let restart = mean_downtime(Outcome::Rejuvenated).or(untimed);
        let runs = history.runs.iter().map(|run| Run {
            age: run.uptime.as_secs_f64(),
            failed: run.outcome == Outcome::Failed,
        });
        Self {
            measured: Downtimes { failure, restart, robust: None },
            ordered: true,
            ..Self::of_runs(runs.collect(), rules)
        }
    }
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (count, sum) = values.fold((0.0, 0.0), |(count, sum), value| (count + 1.0, sum + value));
    (count > 0.0).then(|| sum / count)
}
