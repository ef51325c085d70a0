//! Whether the memory that one run had gained is still taken in the next.

use std::time::Duration;

use crate::events::Summary;
use crate::policy::fact::MemoryView;
use crate::units::show_bytes;

/// A run that begins this far along the last one's way up has been given nothing back. That matters
/// if it is also this far along the way to its limit.
const HIGH_START: (f64, f64) = (0.9, 0.6);
/// Files in tmpfs are the leak if they made up this share of it, and have stayed if this share has.
const MOSTLY: f64 = 0.5;
/// The next run is judged at this share of the last one's age, or at `min_age` if that is sooner.
const SETTLED: f64 = 0.1;

/// What a run held, that ended for want of memory. All in bytes.
pub struct Leftover {
    start: f64,
    end: f64,
    /// What it had added to tmpfs, and what the rest of the host held there.
    tmpfs_gain: f64,
    tmpfs_of_others: f64,
    judged_at: Duration,
}

impl Leftover {
    /// `first_tmpfs` is what it had there at its first sample.
    pub fn new(memory: Summary, last: &MemoryView, first_tmpfs: f64, uptime: Duration) -> Self {
        Self {
            start: memory.start.into(),
            end: memory.end.into(),
            tmpfs_gain: last.tmpfs - first_tmpfs,
            tmpfs_of_others: last.host_tmpfs - last.tmpfs,
            judged_at: uptime.mul_f64(SETTLED),
        }
    }

    /// Before that, the new run may have a spike at start-up.
    pub fn can_be_judged(&self, uptime: Duration, min_age: Duration) -> bool {
        uptime >= self.judged_at.min(min_age)
    }

    /// What has stayed and what to do about it, given a sample of a later run.
    pub fn remains(&self, memory: f64, limit: f64, view: &MemoryView) -> Option<String> {
        let gain = self.end - self.start;
        // A new run has a new cgroup, which is not charged for the old one's files.
        let ownerless = view.host_tmpfs - view.tmpfs - self.tmpfs_of_others;
        let is_in_tmpfs = self.tmpfs_gain >= MOSTLY * gain;
        if is_in_tmpfs && ownerless >= MOSTLY * self.tmpfs_gain {
            return Some(format!(
                "an earlier run left {} in tmpfs or shared memory. \
                 Delete it: look in /dev/shm, /run and /tmp, and at `ipcs -m`",
                show_bytes(ownerless.min(self.tmpfs_gain))
            ));
        }
        let high = (HIGH_START.0 * gain).max(HIGH_START.1 * (limit - self.start));
        (memory >= self.start + high).then(|| {
            format!(
                "an earlier run ended at {}, and this one is at {} from the start. \
                 Look for processes or files in tmpfs that outlive it, or for data that it loads again",
                show_bytes(self.end),
                show_bytes(memory)
            )
        })
    }
}
