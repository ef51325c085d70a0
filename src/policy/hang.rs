//! A run that is still there but no longer serves. It has failed, and has to be replaced.

use super::process::Process;
use super::{Ending, Order, RunStart};
use crate::config::{Mode, Target};
use crate::events::{Event, RunId};
use crate::units::Mono;

impl Process<'_> {
    pub(super) fn on_hung(&mut self, member: &str, id: &RunId, since: Mono, cause: String) {
        // A run that we are draining or stopping is expected to stop answering.
        if self.may_be_silent(member) {
            return;
        }
        let Some(run) = self.run(member).filter(|run| run.id == *id).cloned() else { return };
        let readings = self.summaries(member, &run, since - run.since);
        let start_limited_until = self.member(member).start_limited_until;
        self.member(member).hung =
            Some(RunStart { run: run.id, pid: run.pid, since: run.since, start_limited_until });
        let uptime = since - run.since;
        let early = uptime < self.policy.min_age() || !run.ready;
        let event = Event::Failed { uptime, cause: cause.clone(), early, hung: true, readings };
        self.close_run(member, id, uptime, event, &Ending::Failed(cause.clone()));
        self.start_again(member, &cause);
    }

    /// Starts a run, in place of the hung one if that is still there.
    pub(super) fn start_or_replace(&mut self, member: &str) {
        let hung = self.member(member).hung.as_ref().map(|hung| hung.run.clone());
        let is_ours = self.policy.supervises() && self.history.pause.is_none();
        let may_act = self.policy.mode == Mode::Act && self.history.pause.is_none();
        if hung.is_some() && !is_ours && !may_act && self.member(member).restart.is_none() {
            let why = if self.history.pause.is_some() { "paused" } else { "only observing" };
            return self
                .alarm(member, format!("it hangs, and is left as it is, since rejuvd is {why}"));
        }
        let state = self.member(member);
        (state.start_at, state.replacing) = (None, state.replacing || hung.is_some());
        self.order(member, hung.map_or(Order::Start, Order::Restart));
    }

    /// Whether `start` is of a run that has already been counted as failed.
    pub(super) fn meets_hung_run(&mut self, member: &str, start: &RunStart) -> bool {
        let seat = self.seat(member);
        let is_hung = seat.is_some_and(|seat| seat.hung.as_ref() == Some(&start.run));
        let now = self.now.mono;
        let state = self.member(member);
        state.hung = is_hung.then(|| start.clone());
        state.start_at = is_hung.then(|| state.start_at.unwrap_or(now));
        state.replacing &= is_hung;
        is_hung
    }

    /// An earlier daemon may have ended a hung unit and not got it started. It is safe to try,
    /// since the order starts only a unit that has failed, and none that somebody stopped.
    pub(super) fn resumes_replacing(&mut self, member: &str) -> bool {
        let was_hung = self.seat(member).is_some_and(|seat| seat.hung.is_some());
        let may_act = self.policy.mode == Mode::Act && self.history.pause.is_none();
        let is_unit = matches!(self.policy.target, Target::Unit(_));
        let state = self.member(member);
        let resumes = was_hung && may_act && is_unit && !state.in_view;
        state.replacing |= resumes;
        resumes
    }

    /// A hung run that serves again before it is replaced goes on, at its true age.
    pub(super) fn welcome_back(&mut self, member: &str) {
        let state = self.member(member);
        if !state.replacing
            && !state.pending
            && let Some(start) = state.hung.take()
        {
            state.start_at = None;
            self.open_run(member, start);
        }
    }

    pub(super) fn hung_run_ended(&mut self, member: &str, id: &RunId, ending: &Ending) {
        let supervises = self.policy.supervises();
        let now = self.now.mono;
        let state = self.member(member);
        if state.hung.take_if(|hung| hung.run == *id).is_some() {
            let is_ours_to_start = supervises || state.restart.is_some();
            state.start_at = (is_ours_to_start && *ending != Ending::Restarted).then_some(now);
        }
    }
}
