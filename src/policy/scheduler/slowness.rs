//! When a restart pays for a run that gets slower.

use std::fmt;

use crate::config::Downtimes;
use crate::config::Policy;
use crate::events::{History, Reading, Relief};
use crate::model::slowdown::{Level, Slowdown, best_age};
use crate::policy::readings::LiveRun;
use crate::units::show_seconds;

/// The score that a slowdown needs.
const SURE: f64 = 3.0;
/// Until a restart has helped, none comes for a smaller rise, since that would not show if it had.
const LEAST_GAIN: f64 = 0.05;
/// Once restarts have this much credit, a run need not prove anew that it gets slower.
const PROVEN: u8 = 2;

/// A run that is getting slower.
#[derive(Clone, Copy, Debug)]
pub struct Slow {
    pub slowdown: Slowdown,
    /// The age at which it is restarted, if it is.
    pub due: Option<f64>,
}

impl Slow {
    pub fn of(run: &LiveRun) -> Option<Self> {
        let (tracker, relief) = (run.latency(), run.history.relief);
        let own = tracker.slowdown().filter(|it| it.score >= SURE);
        let has_cost = run.policy.monitoring.slow_cost_rate.is_some();
        let (slowdown, soonest) = match relief {
            // What restarts took back is a better guide than a run's own trend, which load can
            // hide or feign.
            Relief::Helps { credit, pace, .. } if has_cost && pace > 0.0 => {
                let is_slow = own.is_some() || (credit >= PROVEN && tracker.is_rising());
                let Level { age, latency } = tracker.level(1.0).filter(|_| is_slow)?;
                let fresh = latency / (1.0 + pace * age);
                (Slowdown { fresh, doubles_after: 1.0 / pace, score: SURE }, 0.0)
            }
            Relief::Doubted { until } => {
                (own?, until.as_secs_f64().max(LEAST_GAIN * own?.doubles_after))
            }
            _ => (own?, LEAST_GAIN * own?.doubles_after),
        };
        let due =
            pays_at(run.policy, run.history, slowdown.doubles_after).map(|age| age.max(soonest));
        Some(Self { slowdown, due })
    }
}

fn pays_at(policy: &Policy, history: &History, doubles_after: f64) -> Option<f64> {
    let rate = policy.monitoring.slow_cost_rate?;
    let restart = history.runs.newest_first().find_map(|run| run.restart_downtime());
    let costs = policy.rules.costs(Downtimes { restart, ..Downtimes::default() });
    Some(best_age(costs.restart, rate, doubles_after)).filter(|age| age.is_normal())
}

impl fmt::Display for Slowdown {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (fresh, time) =
            (Reading::Latency.show_again(self.fresh), show_seconds(self.doubles_after));
        write!(out, "it gets slower with age: latency starts at {fresh}, and doubles in {time}")
    }
}
