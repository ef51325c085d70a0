//! The total-time-on-test estimator of Dohi, Goševa-Popstojanova and Trivedi (2001).
//!
//! It takes the Kaplan–Meier curve as the true survival and picks the cheapest age on it.
//! Runs are assumed independent, and censoring is assumed to say nothing about the lifetime.

use serde::Serialize;

use super::{Costs, Sample, Verdict, least};

/// The TTT estimate.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Ttt {
    /// Why there is or is not an age.
    pub verdict: Verdict,
    /// The best restart age.
    pub age: Option<f64>,
    /// The least cost rate, with or without restarts.
    pub rate: Option<f64>,
    /// Every candidate: each failure age, and the longest run.
    pub points: Vec<TttPoint>,
}

/// One candidate age.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TttPoint {
    /// The restart age.
    pub age: f64,
    /// The cost rate of restarting at it.
    pub rate: f64,
    /// The share of runs that outlive it.
    pub survival: f64,
    /// The mean time that a run spends up to it.
    pub exposure: f64,
}

/// Estimates the best restart age. With no failure there is no answer.
pub fn ttt(sample: &Sample, costs: &Costs) -> Ttt {
    let points = if sample.failures() == 0 { Vec::new() } else { candidates(sample, costs) };
    let best = least(points.iter().copied(), |point| point.rate);
    let (verdict, age) = match best {
        None => (Verdict::Learning, None),
        Some(point) if point.survival == 0.0 => (Verdict::Never, None),
        Some(point) => (Verdict::Restart, Some(point.age)),
    };
    Ttt { verdict, age, rate: best.map(|point| point.rate), points }
}

fn candidates(sample: &Sample, costs: &Costs) -> Vec<TttPoint> {
    let mut points = Vec::new();
    let (mut survival, mut exposure, mut previous) = (1.0, 0.0, 0.0);
    for (index, step) in sample.steps().iter().enumerate() {
        exposure += survival * (step.age - previous);
        survival *= (step.at_risk - step.failures) as f64 / step.at_risk as f64;
        previous = step.age;
        let is_longest = index + 1 == sample.steps().len();
        if (step.failures > 0 || is_longest) && costs.allows(step.age) {
            let rate = costs.rate(survival, exposure);
            points.push(TttPoint { age: step.age, rate, survival, exposure });
        }
    }
    points
}
