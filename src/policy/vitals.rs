//! What a member's samples say of failures that its backend does not see: a stall, a stay at a
//! limit, lost workers, and what an end was really due to.

use std::time::Duration;

use super::context::Context;
use super::fact::{EndCause, Ending, LastLook, Measurement};
use super::lost_workers::WorkerLosses;
use super::memory::{Finding, MemoryWatch};
use super::readings::{LimitOf, LiveRun, Readings};
use super::used_up::UsedUp;
use super::watchdog;
use crate::events::{RunId, Summaries};
use crate::units::Mono;

#[derive(Default)]
pub struct Vitals {
    memory: MemoryWatch,
    used_up: UsedUp,
    /// Boxed, since most members never lose one.
    losses: Option<Box<WorkerLosses>>,
    /// Why its last run failed, if the backend took that for a clean end.
    false_finish: Option<String>,
    /// When its readings ended, because we are stopping the run.
    unread_since: Option<Mono>,
}

impl Vitals {
    pub fn on_new_run(&mut self) {
        (self.used_up, self.false_finish) = (UsedUp::default(), None);
    }

    pub fn on_new_policy(&mut self) {
        self.used_up = UsedUp::default();
    }

    /// Gives the sample its limit on memory, so it comes before all else that takes the sample in.
    pub fn follow_memory(
        &mut self,
        cx: &mut Context,
        run: &RunId,
        sample: &mut Measurement,
    ) -> (Option<Finding>, LimitOf) {
        self.unread_since = None;
        // What a master's service holds, its workers answer for. It would be blamed in their place.
        if cx.policy.is_master {
            sample.limits.clear();
            sample.memory.iter_mut().for_each(|view| view.shared.clear());
        }
        let sigkills = self.losses.as_ref().map_or(0, |it| it.unexplained_kills(cx.now.mono));
        (self.memory.on_measured(cx, run, sample, sigkills), self.memory.whose_limit(cx))
    }

    /// For open files and the heap.
    pub fn follow_limits(
        &mut self,
        cx: &mut Context,
        run: &RunId,
        readings: &Readings,
        sample: &Measurement,
    ) -> Option<Finding> {
        if cx.run().map(|open| &open.id).or(cx.logged().hung.as_ref()) != Some(run) {
            return None;
        }
        self.used_up.add(cx, readings.of_run(cx), sample);
        if cx.logged().is_used_up && self.used_up.has_recovered() {
            return Some(Finding::Recovered);
        }
        self.used_up.failure(cx).map(|(since, cause)| Finding::Stalled { since, cause })
    }

    pub fn skip_sample(&mut self, now: Mono) {
        self.unread_since.get_or_insert(now);
    }

    pub fn on_oom_kill(&mut self, cx: &mut Context, run: &RunId, look: LastLook) {
        self.memory.on_oom_kill(cx, run, look);
    }

    pub fn on_workers_lost(
        &mut self,
        cx: &mut Context,
        cause: EndCause,
        count: u64,
        pid: Option<u32>,
    ) {
        // With `workers`, each that fails is a failed run.
        if !cx.policy.is_master && !cx.policy.is_of_workers() {
            self.losses.get_or_insert_default().on_lost(cx, cause, count, pid);
        }
    }

    pub fn advance(&mut self, cx: &mut Context) {
        self.losses.iter_mut().for_each(|losses| losses.advance(cx));
    }

    /// What the end of `run` counts as, by `clean_exit`.
    pub fn judge_exit(&mut self, run: &LiveRun, uptime: Duration, ending: Ending) -> Ending {
        let was_clean = matches!(ending, Ending::Finished(_));
        let ending = self.used_up.judge_exit(run, uptime, ending);
        if let Ending::Failed(cause) = &ending {
            self.false_finish = was_clean.then(|| cause.text.clone());
        }
        ending
    }

    pub fn take_false_finish(&mut self) -> Option<String> {
        self.false_finish.take()
    }

    /// How much of a run that began at `since`, and is now over, the samples cover.
    pub fn take_time_read(&mut self, since: Mono, uptime: Duration) -> Duration {
        self.unread_since.take().map_or(uptime, |at| uptime.min(at - since))
    }

    /// Returns how the end of the open run is to be logged.
    pub fn close_run(
        &mut self,
        cx: &mut Context,
        uptime: Duration,
        (ending, is_hung): (&Ending, bool),
        readings: &Summaries,
    ) -> Ending {
        self.losses.iter_mut().for_each(|losses| losses.on_run_ended(cx.now.mono));
        let logged = self.memory.recognise(cx, ending, is_hung);
        self.memory.on_closing(cx, uptime, &logged, readings);
        watchdog::recognise(&logged, uptime, readings, cx.history)
    }

    pub fn lose_run(&mut self, cx: &mut Context) {
        self.memory.leave(cx);
    }

    pub fn release(&mut self, cx: &mut Context) {
        self.losses.iter_mut().for_each(|losses| losses.log(cx));
        self.memory.leave(cx);
    }
}
