//! One planned restart, from the intent to a new run that is ready.

use std::time::Duration;

use super::process::{Process, backoff};
use super::{Action, Ending, Order};
use crate::events::{Event, RunId};

/// The waits before a restart that left the old run in place is tried again.
const FIRST_RETRY: Duration = Duration::from_secs(30);
const LONGEST_RETRY: Duration = Duration::from_secs(3600);

pub(super) struct Restart {
    /// The run to be replaced.
    run: RunId,
    phase: Phase,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// The intent is on its way to the disk.
    Storing,
    /// The old run has been told to end.
    Stopping,
    /// The old run is gone, and the next is not yet ready.
    Starting,
}

impl Process<'_> {
    pub(super) fn begin_restart(&mut self, member: &str, run: RunId, reason: String) {
        self.record(member, Event::Restarting { reason });
        self.member(member).restart = Some(Restart { run, phase: Phase::Storing });
        self.host.restarting.insert(self.id(member));
        self.actions.push(Action::ConfirmStored(self.id(member)));
    }

    pub(super) fn on_stored(&mut self, member: &str) {
        if self.phase(member) != Some(Phase::Storing) {
            return;
        }
        // The disk may have taken long, so the reasons are checked again.
        if let Some(reason) = self.forbidden() {
            return self.end_restart(member, false, format!("called off: {reason}"));
        }
        if let Some(run) = self.enter(member, Phase::Stopping) {
            self.order(member, Order::Restart(run));
        }
    }

    pub(super) fn restart_saw_end(&mut self, member: &str, ended: &RunId, ending: &Ending) {
        let Some(restart) = &self.member(member).restart else { return };
        let is_old_run = restart.run == *ended;
        match (restart.phase, ending) {
            (_, Ending::Restarted) => drop(self.enter(member, Phase::Starting)),
            (Phase::Starting, Ending::Failed(cause) | Ending::Stopped(cause)) if !is_old_run => {
                self.new_run_is_missing(member, &format!("the new run ended ({cause})"));
                if !self.policy.supervises() {
                    self.start_again(member, cause);
                }
            }
            _ => self.end_restart(member, false, "called off: the run ended first".into()),
        }
    }

    pub(super) fn restart_bore_fruit(&mut self, member: &str) {
        if self.phase(member) == Some(Phase::Starting) {
            self.member(member).failed_restarts = 0;
            self.end_restart(member, true, "the new run is ready".into());
        }
    }

    pub(super) fn on_order_failed(&mut self, member: &str, reason: &str) {
        match self.phase(member) {
            Some(Phase::Stopping) => {
                self.end_restart(member, false, reason.into());
                self.alarm(
                    member,
                    format!("the restart failed, and the old run goes on: {reason}"),
                );
                let now = self.now.mono;
                let state = self.member(member);
                state.failed_restarts = state.failed_restarts.saturating_add(1);
                state.retry_restart_at =
                    now + backoff(FIRST_RETRY, state.failed_restarts, LONGEST_RETRY);
            }
            Some(Phase::Starting) => {
                self.new_run_is_missing(member, reason);
                self.start_again(member, reason);
            }
            None if self.policy.supervises() => {
                self.alarm(member, format!("{reason}; still trying"));
                self.start_again(member, reason);
            }
            Some(Phase::Storing) | None => {}
        }
    }

    pub(super) fn on_overruled(&mut self, member: &str) {
        if self.phase(member).is_some_and(|phase| phase != Phase::Storing) {
            self.member(member).start_at = None;
            self.end_restart(member, false, "called off: somebody else took over".into());
        }
    }

    /// Finishes a restart that a killed daemon, or a lost connection, left open.
    pub(super) fn resume_restart(&mut self, member: &str) {
        let Some(run) = self.history.seats.get(member).and_then(|seat| seat.intent.clone()) else {
            return;
        };
        if self.run(member).is_some_and(|open| open.id == run) {
            return self.end_restart(member, false, "called off: it was interrupted".into());
        }
        let start_at = self.run(member).is_none().then_some(self.now.mono);
        let state = self.member(member);
        (state.restart, state.start_at) = (Some(Restart { run, phase: Phase::Starting }), start_at);
    }

    /// The restart stays open while we keep trying, but no longer holds up the rest of the host.
    fn new_run_is_missing(&mut self, member: &str, why: &str) {
        self.host.restarting.remove(&self.id(member));
        self.alarm(
            member,
            format!("it did not come back from a planned restart: {why}; still trying"),
        );
    }

    fn end_restart(&mut self, member: &str, ok: bool, reason: String) {
        self.member(member).restart = None;
        self.host.restarting.remove(&self.id(member));
        self.record(member, Event::RestartEnded { ok, reason });
    }

    fn phase(&self, member: &str) -> Option<Phase> {
        Some(self.members.get(member)?.restart.as_ref()?.phase)
    }

    /// Moves the restart on, and returns the run that it is for.
    fn enter(&mut self, member: &str, phase: Phase) -> Option<RunId> {
        let restart = self.member(member).restart.as_mut()?;
        restart.phase = phase;
        Some(restart.run.clone())
    }
}
