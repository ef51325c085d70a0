//! When one run is to be restarted.

use std::time::Duration;

use crate::config::Policy;
use crate::events::History;
use crate::units::Mono;

/// A restart is given this many times as long as the last one took.
const TIME_MARGIN: u32 = 2;

#[derive(Clone, Debug)]
pub struct Timing {
    /// When the run reaches its due age.
    pub due: Mono,
    /// When it is to be restarted.
    pub at: Mono,
    /// Why `at` is not `due`.
    pub moved: Option<String>,
    /// `due` follows a reading, and so moves with each sample.
    pub is_estimate: bool,
    /// From then on, `max_age` or a limit leaves no time to spare.
    pub last_chance: Option<Mono>,
    pub reason: String,
}

pub fn time_for_a_restart(history: &History) -> Duration {
    history.restart_time.unwrap_or_default().saturating_mul(TIME_MARGIN)
}

pub fn idle_wait(policy: &Policy) -> Duration {
    policy.restarting.idle.as_ref().map_or(Duration::ZERO, |idle| idle.max_wait)
}
