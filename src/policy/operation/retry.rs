//! When a restart that failed or was vetoed is tried again.

use std::time::Duration;

use crate::config::Policy;
use crate::events::Gate;
use crate::policy::context::{Context, backoff};
use crate::units::Mono;

/// A restart that left the old run in place is tried again after `min_age`, within these bounds.
const FIRST_RETRY: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(30));
/// The wait then doubles up to an hour, or this many times for a veto, which is no fault.
const LONGEST_RETRY: Duration = Duration::from_secs(3600);
const VETO_DOUBLINGS: u32 = 4;

pub fn first_wait(policy: &Policy) -> Duration {
    policy.min_age().clamp(FIRST_RETRY.0, FIRST_RETRY.1)
}

#[derive(Default)]
pub struct Retries {
    /// Planned restarts that went wrong since a run last got ready.
    failures: u32,
    /// Vetoes in this run.
    vetoes: u32,
    /// At which gate the next try waits, until when, and why.
    wait: Option<(Gate, Mono, String)>,
}

impl Retries {
    pub fn has_failed(&self) -> bool {
        self.failures > 0
    }

    pub fn wait_at(&self, gate: Gate) -> Option<(Mono, &str)> {
        self.wait.as_ref().filter(|wait| wait.0 == gate).map(|(_, until, why)| (*until, &**why))
    }

    pub fn forgive_failures(&mut self) {
        self.failures = 0;
    }

    pub fn end_wait(&mut self) {
        self.wait = None;
    }

    pub(super) fn on_new_run(&mut self) {
        (self.vetoes, self.wait) = (0, None);
    }

    pub(super) fn count_failure(&mut self) {
        self.failures = self.failures.saturating_add(1);
    }

    pub(super) fn after_failure(&mut self, cx: &Context) {
        self.count_failure();
        self.put_off(cx, self.failures, Gate::Retry, "the last restart failed");
    }

    pub(super) fn after_veto(&mut self, cx: &Context, reason: &str) {
        self.vetoes = self.vetoes.saturating_add(1);
        self.put_off(cx, self.vetoes.min(VETO_DOUBLINGS + 1), Gate::Veto, reason);
    }

    fn put_off(&mut self, cx: &Context, tries: u32, gate: Gate, why: &str) {
        let until = cx.now.mono + backoff(first_wait(cx.policy), tries, LONGEST_RETRY);
        self.wait = Some((gate, until, format!("{why}; it will be tried again")));
    }
}
