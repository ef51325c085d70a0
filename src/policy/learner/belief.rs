//! How sure it is that the service ages, and whether that is sure enough to restart it.
//!
//! The ages of the failures give a likelihood ratio. Their causes and readings give the odds that
//! it starts from. Both are natural logarithms.

use std::time::Duration;

use super::exhaustion::failed_after_climb;
use crate::config::Policy;
use crate::events::{EndKind, PastRun, Reading};
use crate::model::learner::Learned;
use crate::model::{Costs, fitted};

/// A first failure may be a fluke, so it shows nothing of ages. Each further one counts this much
/// at most, about 20 to 1, which is two ages within 5% of each other.
const MOST_PER_FAILURE: f64 = 3.0;
/// About 9 to 1.
const ODDS_OF_A_PLAIN_CASE: f64 = 2.2;
/// The odds were fitted with a failure worth this many restarts.
const USUAL_COST_RATIO: f64 = 10.0;
/// A run has been watched once it has lasted for so many samples, or this long.
const FEWEST_SAMPLES: u32 = 5;
const LONG_ENOUGH: Duration = Duration::from_secs(300);

/// What is known of the failures, apart from their ages.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Grounds {
    /// Nothing, so the first is taken seriously.
    #[default]
    AgesAlone,
    /// Something plainly ran out.
    Exhaustion,
    /// They follow a reading, by this likelihood ratio against chance.
    Reading(f64),
    /// The readings were watched, and do not explain them. One may have been `climbing` all the same.
    Unexplained { kind: EndKind, climbing: Option<Reading> },
}

impl Grounds {
    /// For failures that no reading explains. The `last` stands for them.
    pub fn of_unexplained(last: Option<&PastRun>, policy: &Policy) -> Self {
        let every = policy.monitoring.every;
        // Whoever names the clock has said that the service ages by it, but not that a kill shows it.
        let last =
            last.filter(|run| policy.monitoring.clock.is_none() || run.kind == EndKind::Killed);
        let watched = last.filter(|run| {
            let has_readings = run.readings.limited().next().is_some();
            // Rare samples may miss all of a short run, which makes it no likelier to have aged.
            let fell_between = run.uptime < every.saturating_mul(2) && !run.imported;
            run.uptime >= every.saturating_mul(FEWEST_SAMPLES).min(LONG_ENOUGH)
                && (has_readings || fell_between)
        });
        watched.map_or(Self::AgesAlone, |run| Self::Unexplained {
            kind: run.kind,
            climbing: Reading::LIMITED
                .into_iter()
                .find(|it| failed_after_climb(run, *it).is_some()),
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Belief {
    pub grounds: Grounds,
    odds: f64,
    failures: usize,
}

impl Belief {
    pub fn new(grounds: Grounds, learned: &Learned) -> Self {
        let when = |holds: bool, odds: f64| if holds { odds } else { 0.0 };
        let before = match grounds {
            Grounds::AgesAlone | Grounds::Reading(_) => 0.0,
            Grounds::Exhaustion => ODDS_OF_A_PLAIN_CASE,
            Grounds::Unexplained { kind, .. } => {
                let was_killed = matches!(kind, EndKind::Killed | EndKind::Oom);
                fitted::odds_when_flat()
                    + when(was_killed, fitted::odds_when_killed())
                    + when(learned.may_be_outage, fitted::odds_in_an_outage())
            }
        };
        let (chance, failures) = (learned.auto.aging_chance, learned.sample.failures());
        let most = MOST_PER_FAILURE * failures.saturating_sub(1) as f64;
        let most =
            if let Grounds::Reading(over_chance) = grounds { most.min(over_chance) } else { most };
        Self { grounds, failures, odds: before + (chance / (1.0 - chance)).ln().min(most) }
    }

    /// That the risk of failure rises with age.
    pub fn chance(&self) -> f64 {
        1.0 / (1.0 + (-self.odds).exp())
    }

    /// The dearer a failure, the less it takes. And the estimator itself is better at doubt, the
    /// more failures it has.
    pub fn is_enough(&self, costs: &Costs) -> bool {
        let at_stake = (costs.failure / costs.restart / USUAL_COST_RATIO).ln().max(0.0);
        let relief = fitted::relief_per_failure() * self.failures.saturating_sub(2) as f64;
        let is_a_pattern =
            self.failures > 1 && self.odds + at_stake + relief >= fitted::odds_to_act();
        self.grounds == Grounds::AgesAlone || self.odds >= fitted::odds_to_act() || is_a_pattern
    }
}
