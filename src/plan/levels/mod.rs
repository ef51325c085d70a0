//! `[levels]`: what each policy is worth, and which assignments of actions no other beats.

mod keys;

pub use keys::Goal;
use keys::{Inputs, Keys};

use super::Plan;
use crate::model::levels::{Assignment, Measures, Search};
use crate::text::BadInput;
use crate::units::TimeUnit;

const STEPS: usize = 48;

/// What a named policy gives.
pub struct Outcome {
    pub name: String,
    pub steady: Measures,
    /// Empty without `at`.
    pub transient: Vec<Measures>,
}

pub struct LevelsPlan {
    pub unit: TimeUnit,
    pub keys: Keys,
    pub inputs: Inputs,
    pub at: Option<f64>,
    pub outcomes: Vec<Outcome>,
    /// The best for the objective comes first.
    pub search: Search,
}

pub fn solve(plan: &Plan) -> Result<LevelsPlan, BadInput> {
    let keys: Keys = plan.keys()?;
    let inputs = Inputs::of(plan, &keys)?;
    let at = keys.at.map(|at| plan.time("at", at)).transpose()?;
    let outcomes = inputs.policies.iter().map(|(name, assignment)| Outcome {
        name: name.clone(),
        steady: inputs.system.steady(assignment),
        transient: at.map_or(Vec::new(), |at| inputs.system.transient(assignment, at, STEPS)),
    });
    let starts: Vec<_> = inputs.policies.iter().map(|policy| policy.1.clone()).collect();
    let mut search = Search::of(&inputs.system, &starts);
    let rank = |it: &Measures| match keys.objective {
        Goal::Cost => it.cost,
        Goal::Availability => -it.availability,
        Goal::Performance => -it.performance,
    };
    search.unbeaten.sort_by(|(_, a), (_, b)| {
        rank(a).total_cmp(&rank(b)).then(b.performance.total_cmp(&a.performance))
    });
    let solved =
        LevelsPlan { unit: plan.unit, at, outcomes: outcomes.collect(), search, keys, inputs };
    let named =
        solved.outcomes.iter().flat_map(|it| it.transient.last().into_iter().chain([&it.steady]));
    if !named.chain([&solved.best().1]).flat_map(Measures::values).all(f64::is_finite) {
        return Err(
            plan.error("", "the times are too far apart to compute with: bring them closer")
        );
    }
    Ok(solved)
}

impl LevelsPlan {
    /// The search always tries something, so something is unbeaten.
    pub fn best(&self) -> &(Assignment, Measures) {
        &self.search.unbeaten[0]
    }

    pub fn is_beaten(&self, outcome: &Outcome) -> bool {
        self.search.unbeaten.iter().any(|(_, other)| other.beats(&outcome.steady))
    }

    pub fn policy_name(&self, assignment: &Assignment) -> Option<&str> {
        self.inputs.policies.iter().find(|policy| policy.1 == *assignment).map(|policy| &*policy.0)
    }

    pub fn time_of(&self, step: usize) -> f64 {
        self.at.unwrap_or(0.0) * step as f64 / STEPS as f64
    }
}
