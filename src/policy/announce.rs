//! Logs a restart that is not at the due age, when it is planned and when it moves.

use super::forecast::LIMITED;
use super::process::Process;
use super::timing::Timing;
use crate::events::{Event, OpenRun};
use crate::units::{from_seconds, show_due, whole_micros};

/// An estimate is logged again when the time left is off by this share, so many times at most.
const REVISION: u32 = 4;
const MOST_REVISIONS: u32 = 8;

impl Process<'_> {
    pub(super) fn announce(&mut self, member: &str, run: &OpenRun, timing: Option<&Timing>) {
        let Some((timing, why)) = timing.and_then(|timing| Some((timing, timing.moved.as_ref()?)))
        else {
            return self.withdraw(member, run, timing);
        };
        self.member(member).gauges.doubt_ends = None;
        let age = timing.at - run.since;
        let is_same = match run.scheduled {
            _ if timing.is_estimate && run.schedules >= MOST_REVISIONS => true,
            Some(old) if timing.is_estimate => {
                old.abs_diff(age) <= ((timing.at - self.now.mono) / REVISION).max(old / 20)
            }
            Some(old) => old.abs_diff(age) <= old / 100,
            None => false,
        };
        if !is_same && timing.at > self.now.mono {
            let reason = format!("restart at {}: {why}", show_due(age.as_secs_f64()));
            let uptime = Some(whole_micros(age.as_secs_f64()));
            self.record(member, Event::Scheduled { uptime, reason });
        }
    }

    /// A weak trend comes and goes from one sample to the next, and a new daemon has yet to find
    /// it. So what may rest on one stands until it has been gone a while, or its time has come.
    fn withdraw(&mut self, member: &str, run: &OpenRun, timing: Option<&Timing>) {
        let Some(scheduled) = run.scheduled else { return };
        if self.goes_by_a_trend() {
            let doubt = ((self.now.mono - run.since) / REVISION).max(from_seconds(self.patience()));
            let ends = (self.now.mono + doubt).min(run.since + scheduled);
            let ends = *self.member(member).gauges.doubt_ends.get_or_insert(ends);
            if !self.has_come(ends) {
                return;
            }
        }
        let reason = match timing {
            Some(timing) if timing.at <= self.now.mono => return,
            Some(timing) => {
                format!(
                    "restart at {}: the due age",
                    show_due((timing.at - run.since).as_secs_f64())
                )
            }
            None => "no restart is in sight any more".into(),
        };
        self.record(member, Event::Scheduled { uptime: None, reason });
    }

    fn goes_by_a_trend(&self) -> bool {
        let due = self.history.decision.as_ref().and_then(|decision| decision.due);
        due.is_some_and(|due| due.clock.reading().is_some())
            || LIMITED.into_iter().any(|reading| self.acts_on_forecast(reading))
    }
}
