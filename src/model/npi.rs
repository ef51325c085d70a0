//! Nonparametric predictive inference, after Rinsaka and Dohi (2017), extended to any censoring
//! by Coolen and Yan's rc-A(n).
//!
//! It assumes only that the next run is exchangeable with the past ones. That bounds the next
//! run's survival from both sides, and with it the cost rate.

use serde::Serialize;

use super::{Costs, Sample, Verdict, least};

/// The NPI estimate.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Npi {
    /// Why there is or is not an age. NPI never answers [`Verdict::Never`].
    pub verdict: Verdict,
    /// The age with the least upper bound on the cost rate.
    pub age: Option<f64>,
    /// That least upper bound.
    pub rate: Option<f64>,
    /// The age with the least lower bound. The restart comes just before it.
    pub optimistic_age: Option<f64>,
    /// The optimistic age holds only if no lifetime can exceed this. `None` when it always holds.
    pub critical_bound: Option<f64>,
    /// Every candidate: each distinct age in the sample.
    pub points: Vec<NpiPoint>,
}

/// One candidate age.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct NpiPoint {
    /// The restart age.
    pub age: f64,
    /// The upper bound on the cost rate.
    pub upper: f64,
    /// The lower bound on the cost rate, just before this age.
    pub lower: f64,
    /// The upper bound on survival over the interval that ends here.
    pub upper_survival: f64,
    /// The lower bound on survival over that interval.
    pub lower_survival: f64,
}

/// Estimates the best restart age. With no failure there is no answer.
pub fn npi(sample: &Sample, costs: &Costs) -> Npi {
    let steps = if sample.failures() == 0 { &[] } else { sample.steps() };
    let mut points = Vec::with_capacity(steps.len());
    let (mut upper_survival, mut longest) = (1.0, 0.0);
    let (mut upper_exposure, mut lower_exposure) = (0.0, 0.0);
    for step in steps {
        let at_risk = step.at_risk as f64;
        let lower_survival = upper_survival * at_risk / (at_risk + 1.0);
        upper_exposure += upper_survival * (step.age - longest);
        lower_exposure += lower_survival * (step.age - longest);
        if costs.allows(step.age) {
            // Low survival is dear, unless a restart costs more than a failure.
            let of_low = costs.rate(lower_survival, lower_exposure);
            let of_high = costs.rate(upper_survival, upper_exposure);
            points.push(NpiPoint {
                age: step.age,
                upper: of_low.max(of_high),
                lower: of_low.min(of_high),
                upper_survival,
                lower_survival,
            });
        }
        upper_survival *= (at_risk + 1.0 - step.failures as f64) / (at_risk + 1.0);
        longest = step.age;
    }
    let cautious = least(points.iter().copied(), |point| point.upper);
    let optimistic = least(points.iter().copied(), |point| point.lower);
    let critical_bound = optimistic.and_then(|best| {
        // Past the longest run, survival stays put and only the exposure grows.
        let excess = costs.cycle_cost(upper_survival, upper_exposure)
            - best.lower * costs.cycle_length(upper_survival, upper_exposure);
        let gain = upper_survival * (best.lower - costs.aged_rate);
        (gain > 0.0).then(|| longest + excess.max(0.0) / gain)
    });
    Npi {
        verdict: if cautious.is_some() { Verdict::Restart } else { Verdict::Learning },
        age: cautious.map(|point| point.age),
        rate: cautious.map(|point| point.upper),
        optimistic_age: optimistic.map(|point| point.age),
        critical_bound,
        points,
    }
}
