//! A restart that is vetoed, fails, takes too long or is overruled, and when the next is tried.

use std::time::Duration;

use super::Phase;
use crate::events::{AlarmKind, Gate};
use crate::policy::RestartResult;
use crate::policy::process::{Process, backoff};
use crate::units::show_duration;

/// A restart that left the old run in place is tried again after `min_age`, within these bounds.
const FIRST_RETRY: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(30));
/// The wait then doubles up to an hour, or this many times for a veto, which is no fault.
const LONGEST_RETRY: Duration = Duration::from_secs(3600);
const VETO_DOUBLINGS: u32 = 4;
/// A deadline that is noticed this late begins again.
const HELD_UP: Duration = Duration::from_secs(2);

impl Process<'_> {
    pub(in crate::policy) fn check_restart_deadline(&mut self, member: &str) {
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
            return self.call_off_interrupted(member);
        }
        if self.phase(member) == Some(Phase::Stopping) {
            return self.on_order_failed(member, "the old run does not end");
        }
        let why =
            format!("not ready after {}", show_duration(self.policy.restarting.ready_timeout));
        self.enter(member, Phase::Starting);
        match self.run(member).map(|run| run.id.clone()) {
            Some(_) if self.doubtful_check(member).is_some() => {
                let reason = format!("the new run is {why}, but the health check may be at fault");
                return self.close_restart(member, RestartResult::Failed, reason);
            }
            Some(run) => self.on_hung(member, &run, self.now.mono, why),
            None => self.on_order_failed(member, &why),
        }
        self.check_restart_deadline(member);
    }

    pub(in crate::policy) fn on_order_failed(&mut self, member: &str, reason: &str) {
        self.decide_if_owed(member);
        match self.phase(member) {
            Some(Phase::Stopping) if self.member(member).pending => {
                self.close_restart(
                    member,
                    RestartResult::CalledOff,
                    format!("called off: {reason}"),
                );
            }
            Some(Phase::Stopping) => {
                let state = self.member(member);
                state.failed_restarts = state.failed_restarts.saturating_add(1);
                let tries = state.failed_restarts;
                self.retry_later(member, tries, Gate::Retry, "the last restart failed");
                self.close_restart(member, RestartResult::Failed, reason.into());
                self.alarm(member, AlarmKind::RestartFailed.raised(reason));
            }
            Some(Phase::Starting) => {
                self.new_run_is_missing(member, reason);
                self.start_again(member, reason);
            }
            _ if self.run(member).is_some() => {}
            _ if self.owes_a_run(member) => {
                if !self.has_alarm(member, AlarmKind::CrashLoop) {
                    self.alarm_unless_standing(
                        member,
                        AlarmKind::Down.raised(format!(" ({reason}): still trying")),
                    );
                }
                self.start_again(member, reason);
            }
            _ => self.count_failed_start(member, reason, "see its own log"),
        }
    }

    pub(in crate::policy) fn note_veto(&mut self, member: &str, reason: &str) {
        self.member(member).vetoes = self.member(member).vetoes.saturating_add(1);
        let tries = self.member(member).vetoes.min(VETO_DOUBLINGS + 1);
        self.retry_later(member, tries, Gate::Veto, reason);
    }

    pub(in crate::policy) fn first_retry(&self) -> Duration {
        self.policy.min_age().clamp(FIRST_RETRY.0, FIRST_RETRY.1)
    }

    fn retry_later(&mut self, member: &str, tries: u32, gate: Gate, why: &str) {
        let at = self.now.mono + backoff(self.first_retry(), tries, LONGEST_RETRY);
        self.member(member).retry = Some((at, (gate, format!("{why}; it will be tried again"))));
    }

    pub(in crate::policy) fn on_overruled(&mut self, member: &str) {
        let is_ours = matches!(self.phase(member), Some(Phase::Stopping | Phase::Starting));
        if is_ours || self.is_replacing(member) {
            self.member(member).start_at = None;
        }
        self.retire(member);
        if is_ours {
            let reason = "called off: somebody else took over".into();
            self.close_restart(member, RestartResult::CalledOff, reason);
        }
    }

    /// The restart stays open while we keep trying, but no longer holds up the rest of the host.
    pub(super) fn new_run_is_missing(&mut self, member: &str, why: &str) {
        let state = self.member(member);
        state.failed_restarts = state.failed_restarts.saturating_add(1);
        self.pay_after(member, RestartResult::Failed);
        self.host.restarting.remove(&self.id(member));
        let stop = if self.members.len() > 1 { ", and no other member is restarted" } else { "" };
        let reason = AlarmKind::NotBack.raised(format!("{why}; still trying{stop}"));
        self.alarm_unless_standing(member, reason);
    }
}
