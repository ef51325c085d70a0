//! `initial_age` is a promise: when a run may be let past it.

use crate::config::{Explore, Rules};
use crate::events::{History, Outcome};

/// There is room while a reading would stay under this share of its limit.
const ROOM: f32 = 0.8;

/// The uptime that no run may pass for the sake of learning, if there is one.
///
/// A failure past `initial_age` is evidence of what lies there, and ends the promise.
pub fn promised_age(rules: &Rules, oldest_failure: Option<f64>, room: Option<f64>) -> Option<f64> {
    let initial = rules.initial_age.filter(|age| oldest_failure <= Some(*age))?;
    match rules.explore {
        Explore::Off => Some(initial),
        Explore::Auto => Some(room.map_or(initial, |room| room.max(initial))),
        Explore::On => None,
    }
}

/// The uptime up to which the last restarted run would have had room.
///
/// Flat readings show none, since whatever the timer guards against is then out of sight. Nor does
/// a shared memory, which others may take at any time.
pub fn room(history: &History) -> Option<f64> {
    let run = history.runs.iter().rfind(|run| run.outcome == Outcome::Rejuvenated)?;
    let rising = run.readings.limited().filter(|it| it.has_climbed() && it.steady && it.rise > 0.0);
    let left = rising.map(|it| {
        it.limit.filter(|_| !it.shared).map_or(f32::MIN, |limit| (ROOM * limit - it.end) / it.rise)
    });
    let left = left.reduce(f32::min)?;
    Some(run.uptime.as_secs_f64() + f64::from(left))
}
