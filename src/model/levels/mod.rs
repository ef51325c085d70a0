//! Levels of degradation, after Rahmani Ghobadi, Rashidi and Hoseinalizadeh (2022).
//!
//! Every time is the mean of an exponential law, and is above 0.

mod chain;
mod search;

use chain::Chain;
pub use search::Search;
use serde::Serialize;

/// What a state is worth, or the mean of that over states.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Measures {
    pub performance: f64,
    pub availability: f64,
    /// Per unit of time.
    pub cost: f64,
}

impl Measures {
    pub fn values(&self) -> [f64; 3] {
        [self.performance, self.availability, self.cost]
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Level {
    pub stay: f64,
    /// The share of stays that end in failure, short of the next level. The last level has no next.
    pub failure_share: f64,
    pub reward: Measures,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Action {
    pub level: usize,
    pub wait: f64,
    pub takes: f64,
    pub to: usize,
    pub reward: Measures,
}

/// A service, and the actions that it could be given.
#[derive(Clone, Debug)]
pub struct System {
    /// At least one.
    pub levels: Vec<Level>,
    pub repair_takes: f64,
    pub repair_reward: Measures,
    pub actions: Vec<Action>,
}

/// For each level, the index of its action, if it has one.
pub type Assignment = Vec<Option<usize>>;

impl System {
    pub fn steady(&self, assignment: &Assignment) -> Measures {
        let (chain, rewards) = self.chain(assignment);
        mean(&chain.steady(), &rewards)
    }

    /// The measures at `steps + 1` even times from a fresh start until `end`.
    pub fn transient(&self, assignment: &Assignment, end: f64, steps: usize) -> Vec<Measures> {
        let (chain, rewards) = self.chain(assignment);
        chain
            .transient(end / steps as f64, steps)
            .iter()
            .map(|chances| mean(chances, &rewards))
            .collect()
    }

    /// The states are the levels, then the repair, then the actions in use.
    fn chain(&self, assignment: &Assignment) -> (Chain, Vec<Measures>) {
        let repair = self.levels.len();
        let mut rewards: Vec<_> = self.levels.iter().map(|level| level.reward).collect();
        rewards.push(self.repair_reward);
        let mut moves = vec![(repair, 0, 1.0 / self.repair_takes)];
        for (index, level) in self.levels.iter().enumerate() {
            moves.push((index, index + 1, (1.0 - level.failure_share) / level.stay));
            moves.push((index, repair, level.failure_share / level.stay));
        }
        for action in assignment.iter().flatten().map(|index| &self.actions[*index]) {
            moves.push((action.level, rewards.len(), 1.0 / action.wait));
            moves.push((rewards.len(), action.to, 1.0 / action.takes));
            rewards.push(action.reward);
        }
        moves.retain(|(.., rate)| *rate > 0.0);
        (Chain { states: rewards.len(), moves }, rewards)
    }
}

fn mean(chances: &[f64], rewards: &[Measures]) -> Measures {
    let of = |measure: fn(&Measures) -> f64| {
        chances.iter().zip(rewards).map(|(chance, reward)| chance * measure(reward)).sum::<f64>()
    };
    Measures {
        performance: of(|reward| reward.performance),
        availability: of(|reward| reward.availability).min(1.0),
        cost: of(|reward| reward.cost),
    }
}
