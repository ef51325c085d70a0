//! One planned restart, from the intent to a new run that is ready and the `after` hook.

mod handover;
mod setbacks;

use super::process::Process;
use super::{Ending, Hook, Order, RestartResult};
use crate::events::{Event, Intent, RunId};
use crate::units::Mono;

pub(super) struct Restart {
    phase: Phase,
    /// The `after` hook has yet to be run.
    owes_after: bool,
    /// When to stop waiting for the old run to end, or the new one to get ready.
    deadline: Option<Mono>,
}

#[derive(Clone, PartialEq)]
enum Phase {
    /// The intent is on its way to the disk.
    Storing,
    /// The `before` hook runs.
    Preparing,
    /// The last look for what would stop the start.
    Checking,
    /// The old run has been told to end.
    Stopping,
    /// A killed daemon may have told the old run to end, which it has not yet done.
    Interrupted,
    /// The old run is gone, and the next is not yet ready.
    Starting,
    /// The `after` hook runs.
    Closing { ok: bool, reason: String },
}

impl Process<'_> {
    pub(super) fn begin_restart(&mut self, member: &str, reason: String) {
        self.record(member, Event::Restarting { reason });
        self.member(member).start_check.answer = None;
        self.member(member).restart =
            Some(Restart { phase: Phase::Storing, owes_after: false, deadline: None });
        self.take_turn(member);
    }

    pub(super) fn on_stored(&mut self, member: &str) {
        if self.phase(member) == Some(Phase::Storing) && self.may_go_on(member) {
            self.enter(member, Phase::Preparing);
            if !self.call_hook(member, Hook::Before) {
                self.check_again(member);
            }
        }
    }

    pub(super) fn on_prepared(&mut self, member: &str, outcome: Result<(), String>) {
        if self.phase(member) != Some(Phase::Preparing) {
            return;
        }
        if let Err(why) = outcome {
            let reason = format!("the `before` hook vetoed the restart: {why}");
            self.note_veto(member, &reason);
            self.close_restart(member, RestartResult::Vetoed, reason);
        } else {
            self.check_again(member);
        }
    }

    /// The wait for idle or the hook may have taken long, or the hook may have broken something.
    fn check_again(&mut self, member: &str) {
        if let Some(intent) = self.intent(member) {
            self.enter(member, Phase::Checking);
            self.check_start(member, &intent.run);
        }
    }

    pub(super) fn on_checked(&mut self, member: &str, hold: Option<String>) {
        if self.phase(member) != Some(Phase::Checking) {
            return;
        }
        match hold {
            Some(reason) => self.close_restart(member, RestartResult::CalledOff, reason),
            None if self.may_go_on(member) => self.stop_old_run(member),
            None => {}
        }
    }

    pub(super) fn on_restored(&mut self, member: &str) {
        if let Some(Phase::Closing { ok, reason }) = self.phase(member) {
            self.end_restart(member, ok, reason);
        }
    }

    /// The disk or a hook may have taken long, so the reasons are checked again.
    fn may_go_on(&mut self, member: &str) -> bool {
        let is_released = self.member(member).released;
        let Some(run) = self.run(member).cloned().filter(|_| !is_released) else { return false };
        let hold = self.second_thoughts(member, &run);
        if let Some(reason) = &hold {
            self.close_restart(member, RestartResult::CalledOff, format!("called off: {reason}"));
        }
        hold.is_none()
    }

    fn stop_old_run(&mut self, member: &str) {
        self.enter(member, Phase::Stopping);
        if let Some(intent) = self.intent(member) {
            self.order(member, Order::Restart(intent.run));
        }
    }

    pub(super) fn restart_saw_end(&mut self, member: &str, ended: &RunId, ending: &Ending) {
        let is_old_run = self.intent(member).is_some_and(|intent| intent.run == *ended);
        match (self.phase(member), ending) {
            // The order outlasted its restart, and a new run is still ours to bring about.
            (None | Some(Phase::Closing { .. }), Ending::Restarted) => {
                self.intend_to_replace(member, "the old run ended after its restart was given up");
            }
            (None | Some(Phase::Closing { .. }), _) => {}
            (Some(Phase::Interrupted), _) => self.resume_restart(member),
            (_, Ending::Restarted) => self.enter(member, Phase::Starting),
            // It was we who stopped the new run. The intent stays for whoever comes next.
            (Some(Phase::Starting), Ending::Stopped(_))
                if !is_old_run && self.member(member).released && self.policy.supervises() => {}
            // Whether it is to stay stopped, the target tells next.
            (Some(Phase::Starting), Ending::Stopped(_))
                if !is_old_run && !self.policy.supervises() => {}
            (
                Some(Phase::Starting),
                Ending::Failed(cause) | Ending::Stopped(cause) | Ending::Finished(cause),
            ) if !is_old_run => {
                self.new_run_is_missing(member, &format!("the new run was lost ({cause})"));
                if !self.policy.supervises() && self.member(member).hung.is_none() {
                    self.start_again(member, cause);
                }
            }
            _ => {
                let reason = "called off: the run ended first".into();
                self.close_restart(member, RestartResult::CalledOff, reason);
            }
        }
    }

    pub(super) fn restart_bore_fruit(&mut self, member: &str) {
        if self.phase(member) == Some(Phase::Starting) {
            self.close_restart(member, RestartResult::Done, "the new run is ready".into());
        }
    }

    fn close_restart(&mut self, member: &str, result: RestartResult, reason: String) {
        let ok = result == RestartResult::Done;
        if self.pay_after(member, result) {
            self.enter(member, Phase::Closing { ok, reason });
        } else {
            self.end_restart(member, ok, reason);
        }
    }

    fn end_restart(&mut self, member: &str, ok: bool, reason: String) {
        self.member(member).restart = None;
        self.host.restarting.remove(&self.id(member));
        self.record(member, Event::RestartEnded { ok, reason });
    }

    /// Runs `after` once for each restart that got as far as `before`. Returns whether it now runs.
    fn pay_after(&mut self, member: &str, result: RestartResult) -> bool {
        let restart = self.member(member).restart.as_mut();
        restart.is_some_and(|restart| std::mem::take(&mut restart.owes_after))
            && self.call_hook(member, Hook::After(result))
    }

    fn call_hook(&mut self, member: &str, hook: Hook) -> bool {
        let intent = self.intent(member);
        intent.is_some_and(|intent| self.run_hook(member, hook, intent.pid, intent.reason))
    }

    /// From `before` until `after` has ended, except for a new run that has yet to get ready.
    pub(super) fn may_be_silent(&self, member: &str) -> bool {
        let is_in_hook = self.members.get(member).is_some_and(|state| state.hooks_running > 0);
        match self.phase(member) {
            Some(Phase::Preparing | Phase::Checking | Phase::Stopping | Phase::Interrupted) => true,
            Some(Phase::Starting) => false,
            _ => is_in_hook || self.is_in_last_resort(member),
        }
    }

    /// We have ended the last run, or have set out to, and the next is ours to bring about.
    pub(super) fn awaits_new_run(&self, member: &str) -> bool {
        self.phase(member) == Some(Phase::Starting) || self.is_replacing(member)
    }

    fn intent(&self, member: &str) -> Option<Intent> {
        self.member_state(member)?.intent.clone()
    }

    fn phase(&self, member: &str) -> Option<Phase> {
        Some(self.members.get(member)?.restart.as_ref()?.phase.clone())
    }

    fn enter(&mut self, member: &str, phase: Phase) {
        let patience = self.policy.stop_timeout + self.policy.restarting.ready_timeout;
        let patience = patience.saturating_add(self.member(member).patience);
        let deadline = match phase {
            Phase::Stopping | Phase::Starting => Some(self.now.mono + patience),
            Phase::Interrupted if self.member(member).pending => Some(self.now.mono + patience),
            Phase::Interrupted => Some(self.now.mono + self.policy.stop_timeout),
            _ => None,
        };
        if let Some(restart) = &mut self.member(member).restart {
            restart.owes_after |= phase == Phase::Preparing;
            (restart.phase, restart.deadline) = (phase, deadline);
        }
    }

    /// A new run gets `ready_timeout` from its own start.
    pub(super) fn restart_saw_start(&mut self, member: &str, since: Mono) {
        let deadline = since + self.policy.restarting.ready_timeout;
        let restart = self.member(member).restart.as_mut();
        if let Some(restart) = restart.filter(|restart| restart.phase == Phase::Starting) {
            restart.deadline = Some(deadline);
        }
    }
}
