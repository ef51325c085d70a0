//! Rejuvenation points for a job of random length (Okamura, Iwamoto and Dohi).
//!
//! A point makes the job as good as new and keeps its progress. A failure or the deadline loses
//! all progress, and the job starts over with a length drawn afresh. Attempts are therefore
//! independent, and the expected time to completion is what one attempt spends, divided by its
//! chance to finish.

mod fit;
mod free;
mod periodic;
mod segment;

pub(crate) use fit::{Observation, fit_observations};
use segment::Segments;
use serde::{Deserialize, Serialize};

use super::Law;

/// The most points in a plan. The search's time grows with the cube of this.
pub(crate) const MOST_POINTS: usize = 200;

/// When a failure comes to light.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Detection {
    #[default]
    Immediate,
    /// At the next point, or at the job's end.
    AtPoints,
}

/// The time that it takes to start over: a fixed part, and a share of the work that was lost.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Recovery {
    pub fixed: f64,
    pub per_time: f64,
}

impl Recovery {
    fn after(self, work: f64) -> f64 {
        self.fixed + self.per_time * work
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Job {
    pub length: Law,
    /// The time to a failure, from the start or the latest point.
    pub lifetime: Law,
    pub deadline: Option<f64>,
    /// The time that one point takes.
    pub downtime: f64,
    pub recovery: Recovery,
    pub detection: Detection,
}

/// How many points to place.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Count {
    Exactly(usize),
    /// The fewest that come within the share `slack` of the best that `most` can do.
    Best {
        most: usize,
        slack: f64,
    },
}

impl Count {
    fn most(self) -> usize {
        let (Self::Exactly(most) | Self::Best { most, .. }) = self;
        most
    }

    /// Picks a number of points, given the completion time with 0, 1, 2… of them.
    fn pick(self, completions: &[f64]) -> usize {
        let Self::Best { slack, .. } = self else { return self.most() };
        let least = completions.iter().copied().fold(f64::INFINITY, f64::min);
        completions.iter().position(|time| *time <= least * (1.0 + slack)).unwrap_or(0)
    }
}

/// Points, in time worked since the attempt began, and what they achieve.
#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    pub points: Vec<f64>,
    /// Expected. Infinite if the job as good as never finishes.
    pub completion: f64,
    /// The chance that one attempt finishes.
    pub success: f64,
}

impl Job {
    /// What these points achieve. They rise, and lie before the deadline.
    pub fn follow(&self, points: Vec<f64>) -> Schedule {
        let tally = Segments::exact(self).attempt(&points);
        Schedule { points, completion: tally.completion(), success: tally.done.min(1.0) }
    }

    /// The best points, wherever they lie.
    pub fn best(&self, count: Count) -> Schedule {
        self.follow(free::search(&Segments::quick(self), count))
    }

    /// The best points at one common spacing.
    pub fn best_periodic(&self, count: Count) -> Schedule {
        self.follow(periodic::search(&Segments::quick(self), count))
    }
}

#[cfg(test)]
mod tests;
