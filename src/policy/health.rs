//! Whether to believe a health check. One that has never passed may have a wrong address.

use super::context::Context;
use crate::config::Mode;
use crate::events::{AlarmKind, Event};

#[derive(Default)]
pub struct CheckTrust {
    /// The check cannot be made.
    is_unchecked: bool,
    /// The check that has given its verdict without ever having passed.
    doubted: Option<u16>,
    /// For this run, under this policy.
    has_alarmed: bool,
}

impl CheckTrust {
    pub fn on_new_run(&mut self) {
        self.has_alarmed = false;
    }

    pub fn on_new_policy(&mut self) {
        (self.has_alarmed, self.is_unchecked) = (false, false);
    }

    pub fn on_passed(&mut self, cx: &mut Context, check: u16) {
        (self.has_alarmed, self.is_unchecked) = (false, false);
        if cx.history.has_alarm_about(AlarmKind::HealthCheck, cx.member)
            || cx.history.proven_check != Some(check)
        {
            cx.record(Event::HealthPassed { check });
        }
    }

    /// The check says nothing of the service, until it passes.
    pub fn doubt(&mut self, cx: &mut Context, details: String) {
        self.is_unchecked = true;
        cx.alarm_once(&mut self.has_alarmed, AlarmKind::HealthCheck.raised(details));
    }

    /// An unproven check ends a run only with its first verdict, and none that was at work before it.
    pub fn believes(&mut self, cx: &mut Context, cause: &str, was_old: bool) -> bool {
        let Some(check) = unproven(cx) else { return cx.policy.restarting.health.is_some() };
        let is_first = self.doubted.replace(check) != Some(check);
        let was_at_work = was_old || cx.run().is_some_and(|run| run.ready);
        let may_act = cx.policy.mode == Mode::Act && cx.history.pause_in_force().is_none();
        let tries = is_first && !was_at_work && may_act;
        let result = if tries { "one more run is tried" } else { "the run is left alone" };
        let details =
            format!("has never passed, so {result}: correct `health`, or the service ({cause})");
        cx.alarm_once(&mut self.has_alarmed, AlarmKind::HealthCheck.raised(details));
        tries
    }

    /// A restart would fail, since its new run could not get ready.
    pub fn is_doubtful(&self, cx: &Context) -> bool {
        self.is_unchecked || unproven(cx).is_some()
    }
}

fn unproven(cx: &Context) -> Option<u16> {
    let check = cx.policy.restarting.health.as_ref()?.check.fingerprint();
    (cx.history.proven_check != Some(check)).then_some(check)
}
