//! Whether to believe a health check. One that has never passed may have a wrong address.

use super::gates::Hold;
use super::process::Process;
use crate::config::Mode;
use crate::events::{AlarmKind, Event, Gate};

impl Process<'_> {
    pub(super) fn on_passed(&mut self, member: &str, check: u16) {
        let state = self.member(member);
        state.alarmed.retain(|words| *words != AlarmKind::HealthCheck);
        state.is_unchecked = false;
        if self.history.has_alarm(AlarmKind::HealthCheck, member)
            || self.history.proven_check != Some(check)
        {
            self.record(member, Event::HealthPassed { check });
        }
    }

    /// An unproven check ends a run only with its first verdict, and none that was at work before it.
    pub(super) fn believes_check(&mut self, member: &str, cause: &str, was_old: bool) -> bool {
        let Some(check) = self.unproven_check() else {
            return self.policy.restarting.health.is_some();
        };
        let is_first = self.member(member).doubted_check.replace(check) != Some(check);
        let was_at_work = was_old || self.run(member).is_some_and(|run| run.ready);
        let may_act = self.policy.mode == Mode::Act && self.history.pause.is_none();
        let tries = is_first && !was_at_work && may_act;
        let result = if tries { "one more run is tried" } else { "the run is left alone" };
        let rest =
            format!("has never passed, so {result}: correct `health`, or the service ({cause})");
        self.alarm_once(member, AlarmKind::HealthCheck, &rest);
        tries
    }

    pub(super) fn on_unchecked(&mut self, member: &str, why: &str) {
        self.member(member).is_unchecked = true;
        self.alarm_once(member, AlarmKind::HealthCheck, &format!("cannot be made: {why}"));
    }

    /// A restart would fail, since its new run could not get ready.
    pub(super) fn doubtful_check(&self, member: &str) -> Option<Hold> {
        let is_unchecked = self.members.get(member).is_some_and(|state| state.is_unchecked);
        let reason = "a new run could not get ready until the health check works";
        (is_unchecked || self.unproven_check().is_some()).then(|| (Gate::NotReady, reason.into()))
    }

    fn unproven_check(&self) -> Option<u16> {
        let check = self.policy.restarting.health.as_ref()?.check.fingerprint();
        (self.history.proven_check != Some(check)).then_some(check)
    }
}
