//! When a restart pays for a run that gets slower.

use std::fmt;

use crate::config::Downtimes;
use crate::config::Policy;
use crate::events::{History, Reading, Relief};
use crate::model::slowdown::{Slowdown, best_age};
use crate::policy::readings::LiveRun;
use crate::units::show_seconds;

/// The score that a slowdown needs at first, and once a restart has cured one.
const SURE: f64 = 3.0;
const FAMILIAR: f64 = 2.0;
/// Until then, a smaller rise than this is too small to tell whether a restart helped.
const LEAST_GAIN: f64 = 0.05;
/// A run that slows this many times as fast as the last is more likely under load, so its pace is
/// believed only that far.
const MOST_QUICKENING: f64 = 2.0;
/// After a restart that did not help, a rise has to last this many times as long.
const LONGER: f64 = 4.0;

/// A run that is clearly getting slower.
#[derive(Clone, Copy, Debug)]
pub struct Slow {
    pub slowdown: Slowdown,
    /// The age at which it is restarted, if it is.
    pub due: Option<f64>,
}

impl Slow {
    pub fn of(run: &LiveRun) -> Option<Self> {
        let relief = run.history.relief;
        let bar = if matches!(relief, Relief::Helps { .. }) { FAMILIAR } else { SURE };
        let slowdown = run.slowdown().filter(|it| it.score >= bar)?;
        let own = slowdown.doubles_after;
        let best = |doubles_after| pays_at(run.policy, run.history, doubles_after);
        let due = match relief {
            Relief::Helps { doubles_after } => {
                best(own.max(doubles_after.as_secs_f64() / MOST_QUICKENING))
            }
            Relief::Untried => best(own).map(|age| age.max(LEAST_GAIN * own)),
            Relief::Doubted { uptime } => {
                best(own).map(|age| age.max(LEAST_GAIN * own).max(LONGER * uptime.as_secs_f64()))
            }
            Relief::Useless => None,
        };
        Some(Self { slowdown, due })
    }
}

fn pays_at(policy: &Policy, history: &History, doubles_after: f64) -> Option<f64> {
    let rate = policy.monitoring.slow_cost_rate?;
    let restart = history.runs.iter().rev().find_map(|run| run.restart_downtime());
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
