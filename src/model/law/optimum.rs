//! The fixed restart age with the least cost rate.

use super::{Law, bisect};
use crate::model::{Costs, least};

/// A saving under this share of the rate is rounding, and no reason to restart.
const NOISE: f64 = 1e-9;
/// How many of the lowest dips are searched. Only a jagged observed curve has more.
const DIPS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Optimum {
    /// `None` is never, and 0 is as soon as aging begins.
    pub age: Option<f64>,
    pub rate: f64,
}

impl Law {
    /// The long-run cost rate of restarting at `due`, if ever.
    pub fn rate(&self, due: Option<f64>, costs: &Costs) -> f64 {
        let (survival, exposure) = self.survival_and_exposure(due);
        costs.rate(survival, exposure)
    }

    /// The global optimum: a mixture's rate can dip more than once.
    pub fn best_age(&self, costs: &Costs) -> Optimum {
        self.best_age_within(costs, 0.0, None)
    }

    /// The optimum among the ages from `youngest` to `oldest`. Only an `oldest` rules out never.
    pub fn best_age_within(&self, costs: &Costs, youngest: f64, oldest: Option<f64>) -> Optimum {
        // The rate rises where one more moment of running costs more than the rate itself.
        let rises = |age: f64, rate: f64| {
            let hazard = self.hazard(age);
            let cost = (costs.failure - costs.restart) * hazard + costs.aged_rate;
            let length = (costs.failure_downtime - costs.restart_downtime) * hazard + 1.0;
            age > 0.0 && cost > rate * length
        };
        let knots = self.knots.iter().map(|&(age, exposure)| {
            let rate = costs.rate(self.survival(age), exposure);
            (age, rate, rises(age, rate))
        });
        let knots: Vec<_> = knots.collect();
        let mut dips: Vec<_> = knots.windows(2).filter(|ends| !ends[0].2 && ends[1].2).collect();
        dips.sort_by(|a, b| a[0].1.min(a[1].1).total_cmp(&b[0].1.min(b[1].1)));
        let bottoms = dips.iter().take(DIPS).map(|ends| {
            let age = bisect(ends[0].0, ends[1].0, |age| rises(age, self.rate(Some(age), costs)));
            (age, self.rate(Some(age), costs))
        });
        let candidates = knots.iter().map(|knot| (knot.0, knot.1)).chain(bottoms);
        let candidates = candidates.chain([(youngest, self.rate(Some(youngest), costs))]);
        let range = youngest..=oldest.unwrap_or(f64::INFINITY);
        let allowed = candidates.filter(|(age, _)| costs.allows(*age) && range.contains(age));
        let latest = self.rate(oldest, costs);
        match least(allowed, |(_, rate)| *rate) {
            Some((age, rate)) if rate < latest * (1.0 - NOISE) => Optimum { age: Some(age), rate },
            _ => Optimum { age: oldest, rate: latest },
        }
    }
}
