//! The machine's clocks.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use crate::units::{Mono, Now, whole_micros};

/// In whole microseconds, as the log and systemd keep it.
pub fn monotonic() -> Mono {
    let time = clock_gettime(ClockId::Monotonic);
    Mono::after_boot(Duration::new(time.tv_sec as u64, time.tv_nsec as u32 / 1000 * 1000))
}

/// Unlike the monotonic clock, this one goes on while the machine is suspended.
pub fn since_boot() -> Duration {
    clock_gettime(ClockId::Boottime).try_into().unwrap_or_default()
}

/// The CPU time of all the threads that a process has had. Unlike /proc, this counts nanoseconds.
#[allow(unsafe_code)]
pub fn cpu_time(pid: u32) -> Option<Duration> {
    // What clock_getcpuclockid(3) gives, without its own system call.
    let clock = !i32::try_from(pid).ok()? << 3 | 2;
    let mut time = std::mem::MaybeUninit::uninit();
    // SAFETY: the pointer is to room for a `timespec`, which a call that succeeds has filled.
    let time = unsafe {
        (libc::clock_gettime(clock, time.as_mut_ptr()) == 0).then(|| time.assume_init())?
    };
    Some(Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}

/// The age of a process that began `ticks` after the boot.
pub fn since_birth(ticks: u64) -> Duration {
    let per_second = rustix::param::clock_ticks_per_second().max(1);
    since_boot().saturating_sub(Duration::from_millis(ticks.saturating_mul(1000) / per_second))
}

/// The moment that lies `age` in the past.
pub fn ago(age: Duration) -> Mono {
    monotonic() - whole_micros(age.as_secs_f64())
}

pub fn now() -> Now {
    let wall = std::time::SystemTime::now().try_into().unwrap_or_default();
    Now { mono: monotonic(), wall }
}

/// Names this boot. The monotonic clock starts again with each.
pub fn boot_id() -> String {
    std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default().trim().into()
}
