//! How far a reading may jump from one sample to the next, which is the room to leave it.
//!
//! To wait for one more sample gains that much life, and risks a crash. The two balance where a jump
//! that would pass the limit comes once in as many runs as a crash is worth.

use statrs::consts::EULER_MASCHERONI;

use crate::events::{EndKind, Outcome, PastRun, Reading};
use crate::model::climb::Climb;
use crate::model::fitted;
use crate::policy::readings::LiveRun;

/// The past runs that are looked at.
const RECENT_RUNS: usize = 20;
/// It takes so many to tell a spread.
const FEWEST_RUNS: usize = 3;
/// A run has been about as high if it got to this share of the level.
const AS_HIGH: f64 = 0.9;

/// How many runs' lives it would be worth to spare one crash.
pub fn runs_worth(run: &LiveRun) -> f64 {
    (run.policy.rules.restarts_per_failure() - 1.0).max(1.0)
}

/// Whether a longer run has been this high and none the worse, as with a nightly job or a cache.
pub fn is_familiar(run: &LiveRun, reading: Reading, level: f64) -> bool {
    let has_levelled_off = |past: &PastRun| {
        past.outcome != Outcome::Rejuvenated
            && past.uptime >= run.now.mono - run.open.since
            && past
                .readings
                .get(reading)
                .is_some_and(|it| it.rise == 0.0 && f64::from(it.end) >= AS_HIGH * level)
    };
    recent(run).any(has_levelled_off) && !recent(run).any(|past| past.kind == EndKind::Oom)
}

fn recent<'a>(run: &LiveRun<'a>) -> impl Iterator<Item = &'a PastRun> {
    run.history.runs.iter().rev().take(RECENT_RUNS)
}

/// A steady climb is a jump at every sample too, and this one may be faster than any before.
pub fn feared(run: &LiveRun, reading: Reading, climb: &Climb) -> f64 {
    let steady = climb.pace().unwrap_or(0.0) * run.policy.monitoring.every.as_secs_f64();
    rare_jump(run, reading, climb).max(fitted::quickening() * steady)
}

fn rare_jump(run: &LiveRun, reading: Reading, climb: &Climb) -> f64 {
    let runs = runs_worth(run) * fitted::jump_caution();
    let own = climb.jump_passed_by(1.0 / runs);
    let largest = recent(run).filter_map(|past| past.readings.get(reading)?.jump.map(f64::from));
    let (count, sum, squares) = largest.fold((0.0, 0.0, 0.0), |(count, sum, squares), it| {
        (count + 1.0, sum + it, squares + it * it)
    });
    if count < FEWEST_RUNS as f64 {
        return own;
    }
    // The largest of each run follow Gumbel's law, whose scale is this share of their deviation.
    let scale = 0.78 * ((squares - sum * sum / count).max(0.0) / (count - 1.0)).sqrt();
    let past = sum / count + scale * (runs.ln() - EULER_MASCHERONI);
    let weight = fitted::own_jumps_weight();
    (weight * own + count * past) / (weight + count)
}
