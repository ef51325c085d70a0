//! What the estimators are given to learn from.

use super::axis::Axis;
use super::belief::Grounds;
use super::other_causes::OtherCauses;
use crate::config::{Downtimes, Rules, UNTIMED_RESTART_SHARE};
use crate::events::{History, Outcome, PastRun};
use crate::model::Run;
use crate::model::learner::Timeline;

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
    pub(super) grounds: Grounds,
    /// The limit at which the failures came, if the forecast keeps runs from it.
    pub(super) limit: Option<f64>,
    /// What else gets a run restarted, whatever is decided here.
    pub(super) other_causes: OtherCauses,
    /// The uptime up to which the readings show room.
    pub(super) room: Option<f64>,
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
        Self::along(Axis::UPTIME, history, rules, |run| run.outcome == Outcome::Failed)
    }

    /// With ages on any clock, and only the failures that `counts` picks. A run whose age is unknown
    /// is passed over.
    pub(super) fn along(
        axis: Axis,
        history: &History,
        rules: &Rules,
        counts: impl Fn(&PastRun) -> bool,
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
        for run in history.runs.iter() {
            evidence.deploys.extend(run.deployed.then_some(evidence.runs.len()));
            let uptime = run.uptime.as_secs_f64();
            // A failure at start-up has no reading to go by, and is a sign of a crash loop on any clock.
            let failed = run.outcome == Outcome::Failed && (uptime < rules.min_age || counts(run));
            evidence.add(Run { age: uptime, failed }, axis.age_of(run), rules);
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
