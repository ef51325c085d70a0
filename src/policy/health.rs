//! Whether to believe a health check. One that has never passed may have a wrong address.

use super::process::Process;
use crate::events::alarm::DOUBTFUL_CHECK;
use crate::events::{Event, History};

impl Process<'_> {
    pub(super) fn on_passed(&mut self, member: &str, check: u16) {
        self.member(member).alarmed.retain(|words| *words != DOUBTFUL_CHECK);
        let History { alarm, alarm_member, proven_check, .. } = &self.history;
        let is_doubted = alarm.as_ref().is_some_and(|alarm| alarm.starts_with(DOUBTFUL_CHECK));
        if (is_doubted && alarm_member == member) || *proven_check != Some(check) {
            self.record(member, Event::HealthPassed { check });
        }
    }

    /// A run that was at work before the check came is not ended on the word of an unproven one.
    pub(super) fn believes_check(&mut self, member: &str, cause: &str, was_old: bool) -> bool {
        let Some(health) = &self.policy.care.health else { return false };
        if self.history.proven_check == Some(health.check.fingerprint()) {
            return true;
        }
        let result = if was_old { ", so the run is left alone" } else { "" };
        let rest = format!(" has never passed{result}: correct `health`, or the service ({cause})");
        self.alarm_once(member, DOUBTFUL_CHECK, &rest);
        !was_old
    }

    pub(super) fn on_unchecked(&mut self, member: &str, why: &str) {
        self.alarm_once(member, DOUBTFUL_CHECK, &format!(" cannot be made: {why}"));
    }
}
