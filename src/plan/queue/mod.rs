//! `[queue]`: what the restart age does to a slowing server's availability, loss and response time.

mod keys;

use super::Plan;
use crate::model::queue::{Goal, Measures, Outcome, Policy, Solver, TooHard};
use crate::text::BadInput;
use crate::units::TimeUnit;

pub struct QueuePlan {
    pub unit: TimeUnit,
    pub policy: Policy,
    pub goal: Goal,
    /// The age was given, and not searched for.
    pub given: bool,
    pub outcome: Outcome,
    pub at: Measures,
    pub never: Measures,
    /// Half and twice the age, for comparison.
    pub nearby: Vec<Measures>,
    pub scan: Vec<Measures>,
    pub assumptions: Vec<Assumption>,
}

/// What a reader of the file might not expect.
pub enum Assumption {
    HourlyRates,
    ThresholdIgnored,
    /// This key is not given.
    Zero(&'static str),
}

pub fn solve(plan: &Plan) -> Result<QueuePlan, BadInput> {
    let keys: keys::Keys = plan.keys()?;
    let (server, goal, age) = (keys.server(plan)?, keys.goal(plan)?, keys.age(plan)?);
    let (unit, policy, given) = (plan.unit, server.policy, age.is_some());
    let search = || {
        let mut solver = Solver::new(&server)?;
        let (outcome, scan) = if given {
            (Outcome::Best(solver.measure(age)?), Vec::new())
        } else {
            let scan = solver.scan()?;
            (solver.best(&goal, &scan)?, scan)
        };
        let (Outcome::Best(at) | Outcome::AtOnce(at) | Outcome::Unmet(at)) = outcome;
        let nearby = match outcome {
            Outcome::Best(Measures { age: Some(age), .. }) => {
                vec![solver.measure(Some(age / 2.0))?, solver.measure(Some(age * 2.0))?]
            }
            _ => Vec::new(),
        };
        let (never, assumptions) = (solver.measure(None)?, keys.assumptions(plan));
        Ok(QueuePlan { unit, policy, goal, given, outcome, at, never, nearby, scan, assumptions })
    };
    search().map_err(|TooHard| {
        let advice = "lower `capacity`, give one `age`, or check the units of the rates and times";
        plan.error("", format!("this queue takes too much work to solve accurately: {advice}"))
    })
}

impl QueuePlan {
    pub fn is_feasible(&self) -> bool {
        self.goal.excess(&self.at) == 0.0
    }
}
