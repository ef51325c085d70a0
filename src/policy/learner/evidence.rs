//! What the estimators are given to learn from.

use crate::config::{Downtimes, Rules};
use crate::events::{History, Outcome, PastRun};
use crate::model::Run;
use crate::model::learner::Timeline;

/// Until a restart has been timed, it is taken to be this share of a failure's downtime, as the
/// default costs do. Otherwise it would look free, or never be tried and so never be timed.
const UNTIMED_RESTART_SHARE: f64 = 0.1;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Evidence {
    /// Oldest first.
    pub runs: Vec<Run>,
    /// Whether that order is known, so that a change in the service can be told from it.
    pub ordered: bool,
    /// Even so, this many at the front were imported in no known order.
    unordered: usize,
    /// The first run of each new version, as an index into `runs`.
    deploys: Vec<usize>,
    /// The same for the run that followed each failure under `min_age`.
    early_failures: Vec<usize>,
    /// The least and the most uptime among the failures in `runs`.
    pub failure_uptimes: Option<(f64, f64)>,
    pub measured: Downtimes,
    /// Runs left out for being under `min_age`.
    pub left_out: usize,
    /// The age of the latest run, if it failed under `min_age`.
    pub early_failure: Option<f64>,
}

impl Evidence {
    pub fn of_runs(runs: Vec<Run>, rules: &Rules) -> Self {
        let mut evidence = Self::default();
        runs.into_iter().for_each(|run| evidence.add(run, Some(run.age), rules));
        evidence
    }

    /// `run` is in uptime, and `age` is on the clock in use, if it is known.
    fn add(&mut self, run: Run, age: Option<f64>, rules: &Rules) {
        let is_early = run.age < rules.min_age;
        self.early_failure = (is_early && run.failed).then_some(run.age);
        self.early_failures.extend(self.early_failure.map(|_| self.runs.len()));
        self.left_out += usize::from(is_early);
        let Some(age) = age.filter(|_| !is_early) else { return };
        self.runs.push(Run { age, ..run });
        if run.failed {
            let (first, last) = self.failure_uptimes.unwrap_or((run.age, run.age));
            self.failure_uptimes = Some((first.min(run.age), last.max(run.age)));
        }
    }

    pub fn of_history(history: &History, rules: &Rules) -> Self {
        Self::by(history, rules, |run| Some(run.uptime.as_secs_f64()))
    }

    /// With ages on any clock. A run whose age is unknown is passed over.
    pub(super) fn by(
        history: &History,
        rules: &Rules,
        age: impl Fn(&PastRun) -> Option<f64>,
    ) -> Self {
        let mean_downtime = |outcome| {
            let runs = history.runs.iter().filter(|run| run.outcome == outcome);
            let long_enough = runs.filter(|run| run.uptime.as_secs_f64() >= rules.min_age);
            mean(long_enough.filter_map(|run| Some(run.downtime?.as_secs_f64())))
        };
        let failure = mean_downtime(Outcome::Failed);
        let untimed = rules.given.failure.or(failure).map(|time| time * UNTIMED_RESTART_SHARE);
        let restart = mean_downtime(Outcome::Rejuvenated).or(untimed);
        let measured = Downtimes { failure, restart, robust: None };
        let mut evidence = Self { measured, ordered: true, ..Self::default() };
        for run in &history.runs {
            evidence.deploys.extend(run.deployed.then_some(evidence.runs.len()));
            let failed = run.outcome == Outcome::Failed;
            evidence.add(Run { age: run.uptime.as_secs_f64(), failed }, age(run), rules);
            if run.unordered {
                evidence.unordered = evidence.runs.len();
                evidence.early_failures.clear();
            }
        }
        evidence.deploys.extend(history.deploy_is_pending().then_some(evidence.runs.len()));
        evidence
    }

    pub(super) fn timeline(&self) -> Timeline {
        Timeline {
            runs: self.runs.clone(),
            unordered: if self.ordered { self.unordered } else { self.runs.len() },
            deploys: self.deploys.clone(),
            early_failures: self.early_failures.clone(),
        }
    }
}

pub(super) fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (count, sum) = values.fold((0.0, 0.0), |(count, sum), value| (count + 1.0, sum + value));
    (count > 0.0).then(|| sum / count)
}
