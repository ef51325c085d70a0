//! A restart that is left open, and taken up again from its intent in the log.

use std::time::Duration;

use super::{Phase, Restart};
use crate::config::Target;
use crate::policy::process::Process;
use crate::policy::{Ending, RestartResult};

/// What the `restart` command of a killed daemon has started gets this long to be found.
const TIME_TO_SHOW: Duration = Duration::from_secs(1);

impl Process<'_> {
    /// Finishes a restart that a killed daemon, or a lost connection, left open.
    pub(in crate::policy) fn resume_restart(&mut self, member: &str) {
        let Some(intent) = self.intent(member) else { return };
        self.inherit_restart(member);
        if matches!(self.phase(member), Some(Phase::Closing { .. })) {
            return;
        }
        if self.member_state(member).is_some_and(|logged| logged.retired.is_some()) {
            return self.call_off_interrupted(member);
        }
        let is_attached = matches!(self.policy.target, Target::Attached(_));
        if self.run(member).is_some_and(|open| open.id == intent.run) {
            return match is_attached || self.member(member).pending {
                true => self.enter(member, Phase::Interrupted),
                false => self.call_off_interrupted(member),
            };
        }
        self.enter(member, Phase::Starting);
        match self.run(member) {
            Some(_) => self.member(member).start_at = None,
            None => self.resume_start(member),
        }
    }

    /// The same for a replacement. A hung run that is still there is ordered to end again anyway.
    pub(in crate::policy) fn resume_replacement(&mut self, member: &str) {
        if self.is_replacing(member) && self.member(member).hung.is_none() {
            self.resume_start(member);
        }
    }

    /// A start that is known to have failed explains why nothing runs. Otherwise a person may have
    /// stopped the process meanwhile.
    fn resume_start(&mut self, member: &str) {
        let at = match self.policy.target {
            Target::Attached(_) => self.now.mono + TIME_TO_SHOW,
            _ => self.now.mono,
        };
        let resumes = !self.is_known_to_fail(member);
        let state = self.member(member);
        (state.start_at, state.resumes) = (Some(at), resumes);
    }

    /// Nothing tells how far an earlier daemon got, so `after` is taken to be owed.
    fn inherit_restart(&mut self, member: &str) {
        if self.intent(member).is_some() && self.phase(member).is_none() {
            self.member(member).restart =
                Some(Restart { phase: Phase::Starting, owes_after: true, deadline: None });
            self.host.restarting.insert(self.id(member));
        }
    }

    pub(in crate::policy) fn on_pending(&mut self, member: &str, pending: bool) {
        let was_pending = std::mem::replace(&mut self.member(member).pending, pending);
        if was_pending && !pending && self.phase(member) == Some(Phase::Interrupted) {
            self.call_off_interrupted(member);
        }
    }

    /// The target does not know an earlier order as ours. Only systemd tells a crash from a stop.
    pub(in crate::policy) fn is_our_doing(&self, member: &str, ending: &Ending) -> bool {
        let is_unit = matches!(self.policy.target, Target::Unit(_));
        self.phase(member) == Some(Phase::Interrupted)
            && !(is_unit && matches!(ending, Ending::Failed(_)))
    }

    /// Undoes the `before` hook of a process that is being let go. The intent stays in the log,
    /// for whoever takes the process up again.
    pub(in crate::policy) fn abandon_restart(&mut self, member: &str) {
        self.abandon_action(member);
        self.inherit_restart(member);
        self.pay_after(member, RestartResult::CalledOff);
        self.host.restarting.remove(&self.id(member));
    }

    pub(super) fn call_off_interrupted(&mut self, member: &str) {
        let reason = "called off: it was interrupted".into();
        self.close_restart(member, RestartResult::CalledOff, reason);
    }
}
