//! A run that is still there but no longer serves. It has failed, and has to be replaced.

use super::process::Process;
use super::{Ending, Order, RunStart};
use crate::config::Mode;
use crate::events::{AlarmKind, Event, RunId};
use crate::units::Mono;

/// A run that has been counted as failed, but is still there.
pub(super) struct Hung {
    start: RunStart,
    /// This daemon has ordered it to end, so it is too late for it to recover.
    is_doomed: bool,
}

impl Process<'_> {
    pub(super) fn on_hung(&mut self, member: &str, id: &RunId, since: Mono, cause: String) {
        // A run that we are draining or stopping is expected to stop answering.
        if self.may_be_silent(member) {
            return;
        }
        let Some(run) = self.run(member).filter(|run| run.id == *id).cloned() else { return };
        // So is one that its supervisor reloads or stops, within a time limit of its own.
        if run.ready && self.member(member).pending {
            return;
        }
        // One that never served says nothing of age.
        let since = if run.ready { since } else { run.since };
        let readings = self.summaries(member, &run, since - run.since);
        let start_limited_until = self.member(member).start_limited_until;
        let start = RunStart { run: run.id, pid: run.pid, since: run.since, start_limited_until };
        self.member(member).hung = Some(Hung { start, is_doomed: false });
        let uptime = since - run.since;
        let early = uptime < self.policy.min_age() || !run.ready;
        let event = Event::Failed { uptime, cause: cause.clone(), early, hung: true, readings };
        self.close_run(member, id, uptime, event, &Ending::Failed(cause.clone()));
        self.start_again(member, &cause);
    }

    /// Starts a run, in place of the hung one if that is still there.
    pub(super) fn start_or_replace(&mut self, member: &str) {
        if self.member(member).hung.is_none() {
            let state = self.member(member);
            state.start_at = None;
            let order =
                if std::mem::take(&mut state.resumes) { Order::Resume } else { Order::Start };
            return self.order(member, order);
        }
        let is_paused = self.history.pause.is_some();
        let only_observes = self.policy.mode == Mode::Observe && !self.policy.supervises();
        if !(is_paused || only_observes) || self.member(member).restart.is_some() {
            return self.replace_hung_run(member);
        }
        let why = if is_paused { "paused" } else { "only observing" };
        self.alarm(member, AlarmKind::Hung.raised(format!("since rejuvd is {why}")));
    }

    /// The service is down, so unlike a planned restart this does not wait for the disk.
    pub(super) fn replace_hung_run(&mut self, member: &str) {
        let state = self.member(member);
        let Some(hung) = &mut state.hung else { return };
        (hung.is_doomed, state.start_at) = (true, None);
        let run = hung.start.run.clone();
        self.intend_to_replace(member, "the run hangs");
        self.order(member, Order::Restart(run));
    }

    pub(super) fn intend_to_replace(&mut self, member: &str, reason: &str) {
        if !self.is_replacing(member) {
            self.record(member, Event::Replacing { reason: reason.into() });
            self.member(member).on_probation = !self.policy.supervises();
        }
    }

    pub(super) fn is_replacing(&self, member: &str) -> bool {
        self.member_state(member).is_some_and(|logged| logged.replacing)
    }

    /// Whether `start` is of a run that has already been counted as failed.
    pub(super) fn meets_hung_run(&mut self, member: &str, start: &RunStart) -> bool {
        let is_hung = self
            .member_state(member)
            .is_some_and(|logged| logged.hung.as_ref() == Some(&start.run));
        let now = self.now.mono;
        let state = self.member(member);
        let is_doomed = state.hung.as_ref().is_some_and(|hung| hung.is_doomed);
        state.hung = is_hung.then(|| Hung { start: start.clone(), is_doomed });
        state.start_at = is_hung.then(|| state.start_at.unwrap_or(now));
        is_hung
    }

    /// A hung run that serves again before it is replaced goes on, at its true age.
    pub(super) fn welcome_back(&mut self, member: &str) {
        let state = self.member(member);
        if let Some(hung) = state.hung.take_if(|hung| !hung.is_doomed && !state.pending) {
            state.start_at = None;
            self.open_run(member, hung.start);
        }
    }

    pub(super) fn hung_run_ended(&mut self, member: &str, id: &RunId, ending: &Ending) {
        let is_wanted = self.owes_a_run(member);
        let now = self.now.mono;
        let state = self.member(member);
        if state.hung.take_if(|hung| hung.start.run == *id).is_some() {
            let is_ours_to_start = is_wanted || state.restart.is_some();
            state.start_at = (is_ours_to_start && *ending != Ending::Restarted).then_some(now);
        }
    }

    /// Outside a planned restart, whether it is for us to start a run when none is there.
    pub(super) fn owes_a_run(&self, member: &str) -> bool {
        self.policy.supervises() || self.is_replacing(member)
    }
}
