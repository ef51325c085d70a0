//! An aging server with a queue, after Garg, Puliafito, Telek and Trivedi.
//!
//! One run is followed from its start until it has all but surely failed. A restart at any age
//! branches off that path, so a search over ages never solves the same stretch twice.

mod search;
mod solver;
mod step;

pub(crate) use search::{Goal, Objective, Outcome};
pub(crate) use solver::{Solver, TooHard};

use super::Law;

/// Work and memory grow with the room in the queue.
pub(crate) const MAX_CAPACITY: usize = 10_000;

/// A smaller factor lets runs live on to ages at which the law's survival underflows.
pub(crate) const MIN_FAILURE_FACTOR: f64 = 0.05;

#[derive(Clone, Debug)]
pub(crate) struct Server {
    pub arrival_rate: f64,
    /// Counts the request in service.
    pub capacity: usize,
    pub service: Service,
    pub lifetime: Law,
    pub ages_by: AgesBy,
    /// By rising length. Factors run straight from one entry to the next, and are flat outside.
    pub by_length: Vec<Load>,
    pub failure_downtime: f64,
    pub restart_downtime: f64,
    pub policy: Policy,
}

/// A rate that runs straight from `start` to `floor`, which it reaches at the age `floor_at`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Service {
    pub start: f64,
    pub floor: f64,
    pub floor_at: f64,
}

/// What the service rate and the hazard are functions of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum AgesBy {
    Uptime,
    /// The mean time spent busy.
    Work,
}

/// Factors on the two rates while `length` requests are in the server.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Load {
    pub length: usize,
    pub service: f64,
    pub failure: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Policy {
    /// Restart at the age, and drop what is queued.
    Timer,
    /// From the age on, restart once at most `threshold` requests are in the server.
    Idle { threshold: usize },
}

/// What restarting at one age gives in the long run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Measures {
    /// An uptime, or `None` for never.
    pub age: Option<f64>,
    pub unavailability: f64,
    /// The share of requests that are turned away or dropped.
    pub loss: f64,
    /// An upper bound on the mean response time of the requests that are served.
    pub response: f64,
    /// A time past `age` by which all but one run in a thousand have ended.
    pub wait: f64,
}

impl Service {
    fn rate(&self, age: f64) -> f64 {
        if age >= self.floor_at {
            return self.floor;
        }
        self.start + (self.floor - self.start) * age / self.floor_at
    }
}

impl Server {
    fn load(&self, length: usize) -> Load {
        let next = self.by_length.partition_point(|load| load.length <= length);
        match (self.by_length[..next].last(), self.by_length.get(next)) {
            (Some(low), Some(high)) => {
                let share = (length - low.length) as f64 / (high.length - low.length) as f64;
                Load {
                    length,
                    service: low.service + share * (high.service - low.service),
                    failure: low.failure + share * (high.failure - low.failure),
                }
            }
            (Some(end), None) | (None, Some(end)) => Load { length, ..*end },
            (None, None) => Load { length, service: 1.0, failure: 1.0 },
        }
    }

    /// The mean hazard from one age to another, so that no step can jump over a narrow peak.
    fn hazard(&self, from: f64, to: f64) -> f64 {
        let hazard = if to - from > 1e-5 * to {
            (self.lifetime.survival(from) / self.lifetime.survival(to)).ln() / (to - from)
        } else {
            self.lifetime.hazard((from + to) / 2.0)
        };
        if hazard.is_nan() { f64::INFINITY } else { hazard.max(0.0) }
    }
}
