//! `[age]`: the best restart age under a known or fitted law of lifetimes.

mod keys;

use serde::Serialize;

use super::Plan;
use crate::config::{Downtimes, Rules};
use crate::history::Past;
use crate::model::{Costs, Family, Law, Optimum, Run, fit_weibull};
use crate::text::BadInput;

pub struct AgePlan {
    pub law: Law,
    pub rules: Rules,
    pub costs: Costs,
    pub best: Optimum,
    pub never_rate: f64,
    /// Empty without a `history`.
    pub past: Past,
    pub fit: Option<Fit>,
}

/// A Weibull law fitted to past runs.
#[derive(Clone, Copy, Serialize)]
#[serde(tag = "law", rename = "weibull")]
pub struct Fit {
    pub shape: f64,
    pub scale: f64,
    pub runs: usize,
    pub failures: usize,
}

pub fn solve(plan: &Plan) -> Result<AgePlan, BadInput> {
    let keys: keys::Keys = plan.keys()?;
    let past = keys.past(plan)?;
    let rules = keys.rules(plan, past.unit)?;
    let (law, fit) = keys.law(plan, &past, &rules)?;
    let costs = rules.costs(Downtimes::default());
    let best = law.best_age_within(&costs, rules.min_age, rules.max_age);
    let never_rate = law.rate(None, &costs);
    if !(best.rate.is_finite() && never_rate.is_finite()) {
        return Err(plan.error("", "the times and costs are too far apart: use another unit"));
    }
    Ok(AgePlan { law, rules, costs, best, never_rate, past, fit })
}

impl AgePlan {
    pub fn availability(&self) -> f64 {
        let mut down =
            Costs::unavailability(self.costs.failure_downtime, self.costs.restart_downtime);
        down.robust_time = self.costs.robust_time;
        1.0 - self.law.rate(self.best.age, &down)
    }
}

/// `None` without failures at two ages.
fn fit(past: &Past, rules: &Rules) -> Option<(Law, Fit)> {
    let mut runs = past.lifetimes();
    runs.retain(|run| run.age > 0.0 && run.age >= rules.min_age);
    let failed: Vec<&Run> = runs.iter().filter(|run| run.failed).collect();
    let family @ Family::Weibull { shape, scale } = fit_weibull(&runs)? else { return None };
    let fit = Fit { shape, scale, runs: runs.len(), failures: failed.len() };
    failed.iter().any(|run| run != &failed[0]).then(|| (family.into(), fit))
}
