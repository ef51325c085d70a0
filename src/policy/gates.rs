//! When a run is due, and what may hold its restart back.

use std::time::Duration;

use super::process::Process;
use crate::config::Mode;
use crate::events::{Event, OpenRun};
use crate::units::{from_seconds, show_duration};

impl Process<'_> {
    pub(super) fn consider_restart(&mut self, member: &str) {
        let state = self.member(member);
        if !state.in_view || state.restart.is_some() {
            return;
        }
        let was_settled = std::mem::replace(&mut state.settled, true);
        let Some(run) = self.run(member).cloned() else { return };
        let Some(decision) = &self.history.decision else { return };
        let Some(due) = decision.due.map(|due| from_seconds(due.value)) else { return };
        let reason = decision.reason.clone();
        if !self.has_come(run.since + due.max(run.grace).max(self.policy.min_age())) {
            return;
        }
        if !was_settled && self.policy.mode == Mode::Act {
            return self.grant_grace(member, &run, due);
        }
        match self.forbidden().or_else(|| self.held_back(member, &run)) {
            Some(reason) if run.deferrals.contains(&reason) => {}
            Some(reason) => self.record(member, Event::Deferred { reason, until: None }),
            None => self.begin_restart(member, run.id, reason),
        }
    }

    /// Nobody expects a restart in the moment that they install or reconfigure something.
    fn grant_grace(&mut self, member: &str, run: &OpenRun, due: Duration) {
        let (uptime, more) = (self.now.mono - run.since, self.policy.min_age());
        let reason = format!(
            "overdue: up for {}, past the due age of {}, so it gets {} more (min_age)",
            show_duration(uptime),
            show_duration(due),
            show_duration(more),
        );
        self.record(member, Event::Deferred { reason, until: Some(uptime + more) });
        self.consider_restart(member);
    }

    /// What rules a restart out even after it has been announced.
    pub(super) fn forbidden(&self) -> Option<String> {
        (self.policy.mode == Mode::Observe)
            .then(|| "a restart is due, but the mode is observe".into())
    }

    /// The first thing that the restart has to wait for.
    fn held_back(&mut self, member: &str, run: &OpenRun) -> Option<String> {
        let state = self.member(member);
        let (retry_at, start_limited_until) = (state.retry_restart_at, state.start_limited_until);
        let reason = if !run.ready {
            "the run is not ready yet"
        } else if !self.has_come(retry_at) {
            "the last restart failed, so the next waits a while"
        } else if !self.has_come(start_limited_until) {
            "another start now would use up the unit's start limit (StartLimitBurst=)"
        } else if self.host.log_is_failing {
            self.wait_for_host();
            "the event log cannot be written"
        } else if !self.host.has_room() {
            self.wait_for_host();
            "another planned restart is under way"
        } else {
            return None;
        };
        Some(reason.into())
    }

    fn wait_for_host(&mut self) {
        if !self.host.waiting.iter().any(|name| name == self.name) {
            self.host.waiting.push(self.name.into());
        }
    }
}
