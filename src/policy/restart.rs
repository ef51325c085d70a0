//! One planned restart, from the intent to a new run that is ready and the `after` hook.

use std::time::Duration;

use super::process::{Process, backoff};
use super::{Action, Ending, Hook, HookCall, Order, RestartResult};
use crate::config::Target;
use crate::events::{Event, Gate, Intent, RunId};
use crate::units::{Mono, show_duration};

/// A restart that left the old run in place is tried again after `min_age`, within these bounds.
const FIRST_RETRY: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(30));
/// The wait then doubles up to an hour, or this many times for a veto, which is no fault.
const LONGEST_RETRY: Duration = Duration::from_secs(3600);
const VETO_DOUBLINGS: u32 = 4;
/// A deadline that is noticed this late begins again.
const HELD_UP: Duration = Duration::from_secs(2);
/// What the `restart` command of a killed daemon has started gets this long to be found.
const TIME_TO_SHOW: Duration = Duration::from_secs(1);
const INTERRUPTED: &str = "called off: it was interrupted";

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
    /// The old run has been told to end.
    Stopping,
    /// A killed daemon may have told the old run to end, and no other supervisor knows of it.
    Interrupted,
    /// The old run is gone, and the next is not yet ready.
    Starting,
    /// The `after` hook runs.
    Closing { ok: bool, reason: String },
}

impl Process<'_> {
    pub(super) fn begin_restart(&mut self, member: &str, reason: String) {
        self.record(member, Event::Restarting { reason });
        self.member(member).restart =
            Some(Restart { phase: Phase::Storing, owes_after: false, deadline: None });
        self.host.restarting.insert(self.id(member));
        self.actions.push(Action::ConfirmStored(self.id(member)));
    }

    pub(super) fn on_stored(&mut self, member: &str) {
        if self.phase(member) == Some(Phase::Storing) && self.may_go_on(member) {
            self.enter(member, Phase::Preparing);
            if !self.call_hook(member, Hook::Before) {
                self.stop_old_run(member);
            }
        }
    }

    pub(super) fn on_hook_done(&mut self, member: &str, hook: Hook, outcome: Result<(), String>) {
        match (hook, self.phase(member), outcome) {
            (Hook::Before, Some(Phase::Preparing), Ok(())) => {
                if self.may_go_on(member) {
                    self.stop_old_run(member);
                }
            }
            (Hook::Before, Some(Phase::Preparing), Err(why)) => {
                let reason = format!("the `before` hook vetoed the restart: {why}");
                self.note_veto(member, &reason);
                self.close_restart(member, RestartResult::Vetoed, reason);
            }
            (Hook::Before, _, outcome) => self.on_action_prepared(member, outcome),
            (Hook::After(_), phase, outcome) => {
                if let Some(Phase::Closing { ok, reason }) = phase {
                    self.end_restart(member, ok, reason);
                }
                if let Err(why) = outcome {
                    let reason =
                        format!("the `after` hook failed, so it may still be drained: {why}");
                    self.alarm(member, reason);
                }
            }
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
                self.member(member).replacing = true
            }
            (None | Some(Phase::Closing { .. }), _) => {}
            (Some(Phase::Interrupted), _) => self.resume_restart(member),
            (_, Ending::Restarted) => self.enter(member, Phase::Starting),
            (Some(Phase::Starting), Ending::Failed(cause) | Ending::Stopped(cause))
                if !is_old_run =>
            {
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

    pub(super) fn check_restart_deadline(&mut self, member: &str) {
        let deadline = self.member(member).restart.as_ref().and_then(|restart| restart.deadline);
        if !deadline.is_some_and(|deadline| self.has_come(deadline)) {
            return;
        }
        // The daemon itself was held up, and has not yet seen what happened meanwhile.
        if deadline.is_some_and(|deadline| self.now.mono - deadline > HELD_UP) {
            self.restart_saw_start(member, self.now.mono);
            if self.phase(member) == Some(Phase::Starting) {
                return self.check_restart_deadline(member);
            }
        }
        if self.phase(member) == Some(Phase::Interrupted) {
            return self.close_restart(member, RestartResult::CalledOff, INTERRUPTED.into());
        }
        if self.phase(member) == Some(Phase::Stopping) {
            return self.on_order_failed(member, "the old run does not end");
        }
        let why = format!("not ready after {}", show_duration(self.policy.care.ready_timeout));
        self.enter(member, Phase::Starting);
        match self.run(member).map(|run| run.id.clone()) {
            Some(run) => self.on_hung(member, &run, self.now.mono, why),
            None => self.on_order_failed(member, &why),
        }
        self.check_restart_deadline(member);
    }

    pub(super) fn on_order_failed(&mut self, member: &str, reason: &str) {
        match self.phase(member) {
            Some(Phase::Stopping) => {
                let state = self.member(member);
                state.failed_restarts = state.failed_restarts.saturating_add(1);
                let tries = state.failed_restarts;
                self.retry_later(member, tries, Gate::Retry, "the last restart failed");
                self.close_restart(member, RestartResult::Failed, reason.into());
                self.alarm(
                    member,
                    format!("the restart failed, and the old run goes on: {reason}"),
                );
            }
            Some(Phase::Starting) => {
                self.new_run_is_missing(member, reason);
                self.start_again(member, reason);
            }
            _ if self.run(member).is_some() => {}
            _ if self.policy.supervises() || self.member(member).replacing => {
                self.alarm(member, format!("{reason}; still trying"));
                self.start_again(member, reason);
            }
            _ => {}
        }
    }

    pub(super) fn note_veto(&mut self, member: &str, reason: &str) {
        self.member(member).vetoes = self.member(member).vetoes.saturating_add(1);
        let tries = self.member(member).vetoes.min(VETO_DOUBLINGS + 1);
        self.retry_later(member, tries, Gate::Veto, reason);
    }

    fn retry_later(&mut self, member: &str, tries: u32, gate: Gate, why: &str) {
        let first = self.policy.min_age().clamp(FIRST_RETRY.0, FIRST_RETRY.1);
        let at = self.now.mono + backoff(first, tries, LONGEST_RETRY);
        self.member(member).retry = Some((at, (gate, format!("{why}; it will be tried again"))));
    }

    pub(super) fn on_overruled(&mut self, member: &str) {
        let is_ours = matches!(self.phase(member), Some(Phase::Stopping | Phase::Starting));
        if is_ours || std::mem::take(&mut self.member(member).replacing) {
            self.member(member).start_at = None;
        }
        if is_ours {
            let reason = "called off: somebody else took over".into();
            self.close_restart(member, RestartResult::CalledOff, reason);
        }
    }

    /// Finishes a restart that a killed daemon, or a lost connection, left open.
    pub(super) fn resume_restart(&mut self, member: &str) {
        let Some(intent) = self.intent(member) else { return };
        if self.member(member).restart.is_none() {
            self.host.restarting.insert(self.id(member));
        }
        let restart = Restart { phase: Phase::Starting, owes_after: true, deadline: None };
        if matches!(self.member(member).restart.get_or_insert(restart).phase, Phase::Closing { .. })
        {
            return;
        }
        let is_attached = matches!(self.policy.target, Target::Attached(_));
        if self.run(member).is_some_and(|open| open.id == intent.run) {
            return match is_attached {
                true => self.enter(member, Phase::Interrupted),
                false => self.close_restart(member, RestartResult::CalledOff, INTERRUPTED.into()),
            };
        }
        let start_at = self.now.mono + if is_attached { TIME_TO_SHOW } else { Duration::ZERO };
        self.enter(member, Phase::Starting);
        self.member(member).start_at = self.run(member).is_none().then_some(start_at);
    }

    pub(super) fn is_interrupted(&self, member: &str) -> bool {
        self.phase(member) == Some(Phase::Interrupted)
    }

    /// Undoes the `before` hook of a process that is being let go. The intent stays in the log,
    /// for whoever takes the process up again.
    pub(super) fn abandon_restart(&mut self, member: &str) {
        self.abandon_action(member);
        self.pay_after(member, RestartResult::CalledOff);
        self.host.restarting.remove(&self.id(member));
    }

    /// The restart stays open while we keep trying, but no longer holds up the rest of the host.
    fn new_run_is_missing(&mut self, member: &str, why: &str) {
        let state = self.member(member);
        state.failed_restarts = state.failed_restarts.saturating_add(1);
        self.pay_after(member, RestartResult::Failed);
        self.host.restarting.remove(&self.id(member));
        let stop = if self.members.len() > 1 { ", and no other member is restarted" } else { "" };
        let reason =
            format!("it did not come back from a planned restart: {why}; still trying{stop}");
        self.alarm(member, reason);
    }

    pub(super) fn close_restart(&mut self, member: &str, result: RestartResult, reason: String) {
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
        let care = &self.policy.care;
        let argv = if hook == Hook::Before { &care.before } else { &care.after };
        let (Some(argv), Some(intent)) = (argv.clone(), self.intent(member)) else { return false };
        let pid = self.run(member).map_or(intent.pid, |run| run.pid);
        let call = HookCall { hook, argv, timeout: care.hook_timeout, pid, reason: intent.reason };
        self.run_hook(member, call);
        true
    }

    /// From `before` until `after` has ended, except for a new run that has yet to get ready.
    pub(super) fn may_be_silent(&self, member: &str) -> bool {
        let is_in_hook = self.members.get(member).is_some_and(|state| state.hooks_running > 0);
        match self.phase(member) {
            Some(Phase::Preparing | Phase::Stopping | Phase::Interrupted) => true,
            Some(Phase::Starting) => false,
            _ => is_in_hook || self.is_in_last_resort(member),
        }
    }

    fn intent(&self, member: &str) -> Option<Intent> {
        self.history.seats.get(member)?.intent.clone()
    }

    fn phase(&self, member: &str) -> Option<Phase> {
        Some(self.members.get(member)?.restart.as_ref()?.phase.clone())
    }

    fn enter(&mut self, member: &str, phase: Phase) {
        let patience = self.policy.stop_timeout + self.policy.care.ready_timeout;
        let deadline = match phase {
            Phase::Stopping | Phase::Starting => Some(self.now.mono + patience),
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
        let deadline = since + self.policy.care.ready_timeout;
        let restart = self.member(member).restart.as_mut();
        if let Some(restart) = restart.filter(|restart| restart.phase == Phase::Starting) {
            restart.deadline = Some(deadline);
        }
    }
}
