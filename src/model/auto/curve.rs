//! The learner's survival curve: the posterior, giving way to the runs as failures mount.

use serde::Serialize;

use super::posterior::Posterior;
use crate::model::{Costs, Sample};

/// A failure counts as coming this much sooner, so that no restart races a crash.
const HEAD_START: f64 = 0.99;

/// With this many failures, the posterior and the runs count alike.
const EVEN_FAILURES: f64 = 75.0;

/// Past this many the posterior fades fast, or it would still shape a tail that few runs reach.
const OVERRULING_FAILURES: f64 = 200.0;

/// One candidate age.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct AutoPoint {
    /// The restart age.
    pub age: f64,
    /// The cost rate of restarting at it.
    pub rate: f64,
    /// The chance that a run reaches it.
    pub survival: f64,
    /// The mean time that a run spends up to it.
    pub exposure: f64,
    #[serde(skip)]
    pub(super) precedes_failure: bool,
}

impl AutoPoint {
    /// The point at `age` on the line to `next`.
    pub(super) fn towards(&self, next: &Self, age: f64) -> Self {
        let share = ((age - self.age) / (next.age - self.age)).clamp(0.0, 1.0);
        let between = |from: f64, to: f64| from + share * (to - from);
        Self {
            age,
            rate: between(self.rate, next.rate),
            survival: between(self.survival, next.survival),
            exposure: between(self.exposure, next.exposure),
            precedes_failure: false,
        }
    }
}

/// A point at each of the posterior's ages, and one just before each failure.
///
/// At each age the hazard is a weighted mean of the posterior's and the observed one, in which the
/// posterior counts as a number of imagined runs beside those really at risk there.
pub fn blend(posterior: &Posterior, sample: &Sample, costs: &Costs) -> Vec<AutoPoint> {
    let failures = sample.failures() as f64;
    let imagined = sample.runs() as f64 * (EVEN_FAILURES / failures).powi(2)
        / (1.0 + (failures / OVERRULING_FAILURES).powi(4));
    let mut steps = sample.steps().iter().peekable();
    let start = AutoPoint {
        age: 0.0,
        rate: costs.rate(1.0, 0.0),
        survival: 1.0,
        exposure: 0.0,
        precedes_failure: false,
    };
    let mut points = Vec::from_iter(costs.allows(0.0).then_some(start));
    let (mut age, mut survival, mut exposure, mut believed) = (0.0, 1.0, 0.0, 1.0);
    let mut faced = 0.0;
    for &(node, next_believed) in &posterior.survival {
        let hazard = (believed / next_believed).ln().max(0.0) / (node - age);
        believed = next_believed;
        let mut reached = age;
        loop {
            let at_risk = steps.peek().map_or(0.0, |step| step.at_risk as f64);
            let step = steps.next_if(|step| step.age * HEAD_START < node);
            let until = step.map_or(node, |step| step.age * HEAD_START);
            faced += hazard * (until - reached) * imagined / (imagined + at_risk);
            reached = until;
            if step.is_some_and(|step| step.failures == 0) {
                continue;
            }
            let next = survival * (-std::mem::take(&mut faced)).exp();
            exposure += (survival + next) / 2.0 * (until - age);
            (age, survival) = (until, next);
            let (rate, precedes_failure) = (costs.rate(survival, exposure), step.is_some());
            if age > 0.0 {
                points.push(AutoPoint { age, rate, survival, exposure, precedes_failure });
            }
            let Some(step) = step else { break };
            survival *= 1.0 - step.failures as f64 / (imagined + at_risk);
        }
    }
    points
}
