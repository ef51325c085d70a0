//! When the next start is tried, and when tries that fail are a crash loop.

use std::time::Duration;

use super::Ending;
use super::process::{Process, backoff};
use crate::events::AlarmKind;
use crate::units::show_duration;

/// A run has lasted once it reaches `min_age`, held within these bounds.
const LASTING: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(60));
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
/// This many short runs in a row are a crash loop. systemd gives up at the same count.
const MOST_SHORT_RUNS: u32 = 5;
/// A command that exits cleanly sooner than this has done no work.
const SHORTEST_BATCH: Duration = Duration::from_millis(100);
/// Batches begin this far apart at least, as runit's services do, so that none can spin.
const BATCH_SPACING: Duration = Duration::from_secs(1);

impl Process<'_> {
    pub(super) fn lasting(&self) -> Duration {
        self.policy.min_age().clamp(LASTING.0, LASTING.1)
    }

    /// What follows a run that ended after `uptime`.
    pub(super) fn follow_end(&mut self, member: &str, uptime: Duration, ending: &Ending) {
        match (ending, self.policy.supervises()) {
            (Ending::Restarted, _) => {}
            (Ending::Finished(_), supervises) if uptime >= SHORTEST_BATCH => {
                if supervises {
                    let wait = BATCH_SPACING.min(self.policy.max_backoff).saturating_sub(uptime);
                    self.member(member).start_at = Some(self.now.mono + wait);
                }
                self.member(member).failed_starts = 0;
                self.end_alarm(member, AlarmKind::CrashLoop);
            }
            (Ending::Failed(cause) | Ending::Stopped(cause) | Ending::Finished(cause), true) => {
                self.start_again(member, cause);
            }
            (Ending::Failed(cause) | Ending::Finished(cause), false)
                if self.member(member).start_at.is_none() =>
            {
                self.count_failed_start(member, cause, "see its own log");
            }
            (_, false) => {}
        }
    }

    /// Starts at once the first time, then after longer and longer waits. It never gives up.
    pub(super) fn start_again(&mut self, member: &str, cause: &str) {
        let (now, cap) = (self.now.mono, self.policy.max_backoff);
        let state = self.member(member);
        let wait = match state.failed_starts {
            0 => Duration::ZERO,
            tries => backoff(FIRST_BACKOFF, tries, cap),
        };
        state.start_at = Some(state.start_at.map_or(now + wait, |at| at.min(now + wait)));
        let plan = format!("still trying, at most {} apart", show_duration(cap));
        self.count_failed_start(member, cause, &plan);
    }

    pub(super) fn count_failed_start(&mut self, member: &str, cause: &str, plan: &str) {
        let count = &mut self.member(member).failed_starts;
        *count = count.saturating_add(1);
        if *count >= MOST_SHORT_RUNS && !self.is_known_to_fail(member) {
            self.alarm(member, AlarmKind::CrashLoop.raised(format!(" ({cause}): {plan}")));
        }
    }

    /// Whether an alarm already says that it does not start.
    pub(super) fn is_known_to_fail(&self, member: &str) -> bool {
        AlarmKind::FAILING.iter().any(|topic| self.has_alarm(member, *topic))
    }
}
