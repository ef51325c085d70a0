//! Whether to believe a health check. One that has never passed may have a wrong address.

use super::gates::Hold;
use super::process::Process;
use crate::events::alarm::DOUBTFUL_CHECK;
use crate::events::{Event, Gate};

impl Process<'_> {
    pub(super) fn on_passed(&mut self, member: &str, check: u16) {
        let state = self.member(member);
        state.alarmed.retain(|words| *words != DOUBTFUL_CHECK);
        let was_unchecked = std::mem::take(&mut state.is_unchecked);
        let is_alarmed = self.history.alarm_member == member
            && self.history.alarm.as_ref().is_some_and(|alarm| alarm.starts_with(DOUBTFUL_CHECK));
        if was_unchecked || is_alarmed || self.history.proven_check != Some(check) {
            self.record(member, Event::HealthPassed { check });
        }
    }

    /// A run that was at work before the check came is not ended on the word of an unproven one.
    pub(super) fn believes_check(&mut self, member: &str, cause: &str, was_old: bool) -> bool {
        if !self.check_is_unproven() {
            return self.policy.care.health.is_some();
        }
        let was_at_work = was_old || self.run(member).is_some_and(|run| run.ready);
        let result = if was_at_work { ", so the run is left alone" } else { "" };
        let rest = format!(" has never passed{result}: correct `health`, or the service ({cause})");
        self.alarm_once(member, DOUBTFUL_CHECK, &rest);
        !was_at_work
    }

    pub(super) fn on_unchecked(&mut self, member: &str, why: &str) {
        self.member(member).is_unchecked = true;
        self.alarm_once(member, DOUBTFUL_CHECK, &format!(" cannot be made: {why}"));
    }

    /// A new run that cannot get ready would be replaced again and again.
    pub(super) fn doubtful_check(&self, member: &str) -> Option<Hold> {
        let is_unchecked = self.members.get(member).is_some_and(|state| state.is_unchecked);
        let reason = "a new run could not get ready until the health check works";
        (is_unchecked || self.check_is_unproven()).then(|| (Gate::NotReady, reason.into()))
    }

    fn check_is_unproven(&self) -> bool {
        let health = self.policy.care.health.as_ref();
        health.is_some_and(|health| self.history.proven_check != Some(health.check.fingerprint()))
    }
}
