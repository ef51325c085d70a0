//! The assignments of actions to levels that no other beats on all three measures.

use std::collections::HashSet;

use super::{Assignment, Measures, System};

const MOST_TRIES: usize = 20_000;
/// A try takes time with the square of the levels, so over 50 of them get fewer tries.
const MOST_WORK: usize = MOST_TRIES * 50 * 50;
/// A difference under this share of a measure is rounding.
const NOISE: f64 = 1e-12;

#[derive(Debug, Default)]
pub struct Search {
    pub unbeaten: Vec<(Assignment, Measures)>,
    tried: HashSet<Assignment>,
    /// Every assignment was tried.
    pub complete: bool,
}

impl Measures {
    fn is_no_worse_than(&self, other: &Self) -> bool {
        self.performance >= other.performance * (1.0 - NOISE)
            && self.availability >= other.availability * (1.0 - NOISE)
            && self.cost <= other.cost * (1.0 + NOISE)
    }

    pub fn beats(&self, other: &Self) -> bool {
        self.is_no_worse_than(other) && !other.is_no_worse_than(self)
    }
}

impl Search {
    /// Tries every assignment if there are few enough. Otherwise it begins with `starts`, and
    /// changes one level at a time of those that are unbeaten so far.
    pub fn of(system: &System, starts: &[Assignment]) -> Self {
        let mut options = vec![vec![None]; system.levels.len()];
        for (index, action) in system.actions.iter().enumerate() {
            options[action.level].push(Some(index));
        }
        let budget = MOST_TRIES.min(MOST_WORK / options.len().pow(2));
        let all = options.iter().fold(1_usize, |all, level| all.saturating_mul(level.len()));
        let mut search = Self { complete: all <= budget, ..Self::default() };
        search.try_out(system, vec![None; options.len()]);
        starts.iter().for_each(|start| search.try_out(system, start.clone()));
        if search.complete {
            (0..all).for_each(|number| search.try_out(system, numbered(&options, number)));
        } else {
            search.climb(system, &options, budget);
        }
        search
    }

    pub fn tried(&self) -> usize {
        self.tried.len()
    }

    fn climb(&mut self, system: &System, options: &[Vec<Option<usize>>], budget: usize) {
        let mut varied = HashSet::new();
        while let Some((base, _)) = self.unbeaten.iter().rfind(|(it, _)| !varied.contains(it)) {
            let base = base.clone();
            for (level, choices) in options.iter().enumerate() {
                for choice in choices {
                    if self.tried() >= budget {
                        return;
                    }
                    let mut neighbour = base.clone();
                    neighbour[level] = *choice;
                    self.try_out(system, neighbour);
                }
            }
            varied.insert(base);
        }
    }

    /// Of equals, the first stays.
    fn try_out(&mut self, system: &System, assignment: Assignment) {
        if !self.tried.insert(assignment.clone()) {
            return;
        }
        let measures = system.steady(&assignment);
        if !self.unbeaten.iter().any(|(_, other)| other.is_no_worse_than(&measures)) {
            self.unbeaten.retain(|(_, other)| !measures.is_no_worse_than(other));
            self.unbeaten.push((assignment, measures));
        }
    }
}

/// Each level's choice is one digit of `number`.
fn numbered(options: &[Vec<Option<usize>>], mut number: usize) -> Assignment {
    let digit = |choices: &Vec<Option<usize>>| {
        let choice = choices[number % choices.len()];
        number /= choices.len();
        choice
    };
    options.iter().map(digit).collect()
}
