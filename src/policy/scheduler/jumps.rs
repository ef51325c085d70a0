//! How far a reading may jump from one sample to the next, which is the room to leave it.
//!
//! To wait for one more sample gains that much life, and risks a crash. The two balance where a jump
//! that would pass the limit comes once in as many runs as a crash is worth.

use statrs::consts::EULER_MASCHERONI;

use crate::events::Reading;
use crate::model::climb::Climb;
use crate::model::fitted;
use crate::policy::learner::precedent::{OfReading, Spread};
use crate::policy::readings::LiveRun;

/// It takes so many past runs to tell a spread.
const FEWEST_RUNS: usize = 3;
/// The scale of Gumbel's law, as a share of its standard deviation.
const GUMBEL_SCALE: f64 = 0.78;
/// A run has been about as high if it got to this share of the level.
const AS_HIGH: f64 = 0.9;

/// How many runs' lives it would be worth to spare one crash.
pub fn runs_worth(run: &LiveRun) -> f64 {
    (run.policy.rules.restarts_per_failure() - 1.0).max(1.0)
}

/// Whether a longer run has been this high and none the worse, as with a nightly job or a cache.
pub fn is_familiar(run: &LiveRun, past: &OfReading, level: f64) -> bool {
    let age = run.now.mono - run.open.since;
    past.plateaus.iter().any(|(lasted, top)| *lasted >= age && *top >= AS_HIGH * level)
}

/// A steady climb is a jump at every sample too, and this one may be faster than any before.
pub fn feared(run: &LiveRun, reading: Reading, past: &OfReading, climb: &Climb) -> f64 {
    let steady = climb.pace().unwrap_or(0.0) * run.policy.monitoring.every.as_secs_f64();
    // A floor jumps when a collection has been seen, and not when the service takes memory.
    if reading == Reading::Heap {
        return steady;
    }
    let runs = runs_worth(run) * fitted::jump_caution();
    once_in(runs, past.jumps, climb).max(fitted::quickening() * steady)
}

/// The jump that is passed once in so many `runs`. The largest of each run follow Gumbel's law.
fn once_in(runs: f64, largest: Spread, climb: &Climb) -> f64 {
    let own = climb.jump_passed_by(1.0 / runs);
    if largest.count < FEWEST_RUNS {
        return own;
    }
    let past = largest.mean + GUMBEL_SCALE * largest.deviation * (runs.ln() - EULER_MASCHERONI);
    let (weight, count) = (fitted::own_jumps_weight(), largest.count as f64);
    (weight * own + count * past) / (weight + count)
}
