//! The machine's clocks.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use crate::units::{Mono, Now};

/// In whole microseconds, as the log and systemd keep it.
pub fn monotonic() -> Mono {
    let time = clock_gettime(ClockId::Monotonic);
    Mono(Duration::new(time.tv_sec as u64, time.tv_nsec as u32 / 1000 * 1000))
}

pub fn now() -> Now {
    let wall = std::time::SystemTime::now().try_into().unwrap_or_default();
    Now { mono: monotonic(), wall }
}

/// Names this boot. The monotonic clock starts again with each.
pub fn boot_id() -> String {
    std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default().trim().into()
}
