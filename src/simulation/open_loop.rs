//! What the estimators make of complete lifetimes, which no restart has cut short. This is the
//! experiment in Table 5 of Rinsaka and Dohi (2017).

use serde::Serialize;

use super::{Scenario, Trials};
use crate::config::Estimator;
use crate::model::{Costs, Run, Sample, auto, npi, ttt};
use crate::units::TimeUnit;

#[derive(Serialize)]
pub struct Schedules {
    pub trials: usize,
    pub runs: usize,
    pub seed: u64,
    pub time_unit: TimeUnit,
    pub best_age: Option<f64>,
    pub best_rate: f64,
    pub schedules: Vec<Schedule>,
}

/// The age that one estimator gives the next run, over the trials in which it gives one.
#[derive(Serialize)]
pub struct Schedule {
    pub estimator: &'static str,
    pub mean: Option<f64>,
    pub median: Option<f64>,
    pub standard_deviation: Option<f64>,
    pub trials_with_no_restart: usize,
}

type Estimate = fn(&Sample, &Costs) -> Option<f64>;

const ESTIMATES: [(Estimator, &str, Estimate); 4] = [
    (Estimator::Auto, "auto", |sample, costs| auto(sample, costs).age),
    (Estimator::Npi, "npi", |sample, costs| npi(sample, costs).age),
    (Estimator::Npi, "npi_optimistic", |sample, costs| npi(sample, costs).optimistic_age),
    (Estimator::Ttt, "ttt", |sample, costs| ttt(sample, costs).age),
];

pub fn schedules(scenario: &Scenario, only: Option<Estimator>, trials: Trials) -> Schedules {
    let costs = scenario.costs();
    let wanted = || ESTIMATES.iter().filter(|estimate| only.is_none_or(|only| only == estimate.0));
    let ages = trials.on(&scenario.law, 0, |lifetimes| {
        let sample = Sample::new(lifetimes.iter().copied().map(Run::failed));
        wanted().map(|(.., estimate)| estimate(&sample, &costs)).collect::<Vec<_>>()
    });
    let schedules = wanted().enumerate().map(|(column, (_, estimator, _))| {
        let mut ages: Vec<f64> = ages.iter().filter_map(|trial| trial[column]).collect();
        ages.sort_unstable_by(f64::total_cmp);
        let (count, given) = (ages.len(), ages.len() as f64);
        let mean = ages.iter().sum::<f64>() / given;
        let squares: f64 = ages.iter().map(|age| (age - mean).powi(2)).sum();
        Schedule {
            estimator,
            mean: (count > 0).then_some(mean),
            median: (count > 0).then(|| ages[(count - 1) / 2].midpoint(ages[count / 2])),
            standard_deviation: (count > 1).then(|| (squares / (given - 1.0)).sqrt()),
            trials_with_no_restart: trials.count - count,
        }
    });
    let best = scenario.law.best_age(&costs);
    Schedules {
        trials: trials.count,
        runs: trials.runs,
        seed: trials.seed,
        time_unit: scenario.rules.unit,
        best_age: best.age,
        best_rate: best.rate,
        schedules: schedules.collect(),
    }
}
