//! How much more each policy costs than the best fixed age for the true law.
//!
//! A run is charged the expected cost and length of its due age, not what chance made of it,
//! which takes most of the noise out. Every policy meets the same lifetimes.

use serde::{Serialize, Serializer};

use super::closed_loop::{drive, replay};
use super::{Scenario, Trials};
use crate::config::{Estimator, Rules};
use crate::model::{Law, Optimum, fit_weibull};
use crate::units::TimeUnit;

/// Excess is also given over this many first runs, where speed of learning shows.
const EARLY_RUNS: usize = 30;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Strategy {
    Never,
    Timer,
    Estimator(Estimator),
    /// The best age of a Weibull law, refitted after every run.
    WeibullFit,
    /// One crash, then the true best age.
    Floor,
}

impl Strategy {
    /// Every policy, or one estimator beside those that learn nothing.
    fn compared(only: Option<Estimator>) -> Vec<Self> {
        let learners = match only {
            Some(Estimator::Fixed) => vec![],
            Some(estimator) => vec![Self::Estimator(estimator)],
            None => {
                let own = [Estimator::Auto, Estimator::Npi, Estimator::Ttt].map(Self::Estimator);
                [&own[..], &[Self::WeibullFit]].concat()
            }
        };
        [vec![Self::Never, Self::Timer], learners, vec![Self::Floor]].concat()
    }

    pub fn name(self) -> String {
        match self {
            Self::Never => "never".into(),
            Self::Timer => "fixed".into(),
            Self::Estimator(estimator) => estimator.to_string(),
            Self::WeibullFit => "weibull_fit".into(),
            Self::Floor => "floor".into(),
        }
    }

    fn due_ages(self, lifetimes: &[f64], scenario: &Scenario, best: Optimum) -> Vec<Option<f64>> {
        let rules = &scenario.rules;
        match self {
            Self::Never => vec![None; lifetimes.len()],
            Self::Timer => vec![Some(scenario.timer()); lifetimes.len()],
            Self::Estimator(estimator) => replay(lifetimes, &Rules { estimator, ..rules.clone() }),
            Self::WeibullFit => drive(lifetimes, rules.min_age, |runs| {
                let enough = runs.iter().filter(|run| run.failed).count() >= rules.min_failures;
                let fit = enough.then(|| fit_weibull(&runs)).flatten();
                fit.map_or(rules.initial_age, |fit| Law::from(fit).best_age(&scenario.costs()).age)
            }),
            Self::Floor => (0..lifetimes.len()).map(|run| best.age.filter(|_| run > 0)).collect(),
        }
    }
}

impl Serialize for Strategy {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(&self.name())
    }
}

#[derive(Serialize)]
pub struct Comparison {
    pub trials: usize,
    pub seed: u64,
    /// The numbers of first runs that each list of figures is over.
    pub horizons: Vec<usize>,
    pub scenarios: Vec<ScenarioResult>,
    /// Over the scenarios.
    pub mean: Vec<Excess>,
}

#[derive(Serialize)]
pub struct ScenarioResult {
    pub name: String,
    pub time_unit: TimeUnit,
    pub best_age: Option<f64>,
    pub best_rate: f64,
    pub fixed_age: f64,
    #[serde(skip)]
    pub has_initial_age: bool,
    pub policies: Vec<Excess>,
}

/// One policy's figures, with an entry for each horizon.
#[derive(Serialize)]
pub struct Excess {
    pub policy: Strategy,
    pub excess_percent: Vec<f64>,
    /// Of the excess, in points. One trial has none, which is NaN here and null in JSON.
    pub standard_error: Vec<f64>,
    /// The mean number of runs that fail.
    pub failures: Vec<f64>,
}

/// What the first runs of one trial are expected to add up to.
#[derive(Clone, Copy, Default)]
struct Tally {
    cost: f64,
    length: f64,
    failures: f64,
}

pub fn compare(scenarios: &[Scenario], only: Option<Estimator>, trials: Trials) -> Comparison {
    let strategies = Strategy::compared(only);
    let mut horizons = vec![EARLY_RUNS.min(trials.runs), trials.runs];
    horizons.dedup();
    let results = scenarios.iter().enumerate().map(|(stream, scenario)| {
        let best = scenario.law.best_age(&scenario.costs());
        let tallies = trials.on(&scenario.law, stream, |lifetimes| {
            let due = strategies.iter().map(|policy| policy.due_ages(lifetimes, scenario, best));
            let by_horizon = |due: Vec<_>| -> Vec<_> {
                horizons.iter().map(|&runs| tally(&due[..runs], scenario)).collect()
            };
            due.map(by_horizon).collect::<Vec<_>>()
        });
        let policies = strategies.iter().enumerate().map(|(row, &policy)| {
            Excess::new(policy, horizons.len(), |horizon| {
                let tallies: Vec<_> = tallies.iter().map(|trial| trial[row][horizon]).collect();
                pool(&tallies, best.rate)
            })
        });
        ScenarioResult {
            name: scenario.name.clone(),
            time_unit: scenario.rules.unit,
            best_age: best.age,
            best_rate: best.rate,
            fixed_age: scenario.timer(),
            has_initial_age: scenario.rules.initial_age.is_some(),
            policies: policies.collect(),
        }
    });
    let scenarios: Vec<_> = results.collect();
    let mean = strategies.iter().enumerate().map(|(row, &policy)| {
        Excess::new(policy, horizons.len(), |horizon| {
            let each = || scenarios.iter().map(|scenario| &scenario.policies[row]);
            let excess: f64 = each().map(|one| one.excess_percent[horizon]).sum();
            let variance: f64 = each().map(|one| one.standard_error[horizon].powi(2)).sum();
            let failures: f64 = each().map(|one| one.failures[horizon]).sum();
            [excess, variance.sqrt(), failures].map(|sum| sum / scenarios.len() as f64)
        })
    });
    let mean = mean.collect();
    Comparison { trials: trials.count, seed: trials.seed, horizons, scenarios, mean }
}

impl Excess {
    /// `figures` gives a horizon's excess, standard error and failures.
    fn new(policy: Strategy, horizons: usize, figures: impl Fn(usize) -> [f64; 3]) -> Self {
        let figures: Vec<_> = (0..horizons).map(figures).collect();
        let [excess_percent, standard_error, failures] =
            std::array::from_fn(|column| figures.iter().map(|row| row[column]).collect());
        Self { policy, excess_percent, standard_error, failures }
    }
}

fn tally(due_ages: &[Option<f64>], scenario: &Scenario) -> Tally {
    let costs = scenario.costs();
    due_ages.chunk_by(|a, b| a == b).fold(Tally::default(), |sum, alike| {
        let ((survival, exposure), runs) =
            (scenario.law.survival_and_exposure(alike[0]), alike.len() as f64);
        Tally {
            cost: sum.cost + runs * costs.cycle_cost(survival, exposure),
            length: sum.length + runs * costs.cycle_length(survival, exposure),
            failures: sum.failures + runs * (1.0 - survival),
        }
    })
}

/// The excess of all the cost over all the time, its standard error, and the mean failures.
fn pool(trials: &[Tally], best_rate: f64) -> [f64; 3] {
    let count = trials.len() as f64;
    let mean = |of: &dyn Fn(&Tally) -> f64| trials.iter().map(of).sum::<f64>() / count;
    let length = mean(&|trial| trial.length);
    let rate = mean(&|trial| trial.cost) / length;
    let variance = mean(&|trial| (trial.cost - rate * trial.length).powi(2));
    let error = if count > 1.0 { (variance / (count - 1.0)).sqrt() / length } else { f64::NAN };
    // No policy beats the best age; only rounding can seem to.
    let excess = (rate / best_rate - 1.0).max(0.0);
    [100.0 * excess, 100.0 * error / best_rate, mean(&|trial| trial.failures)]
}
