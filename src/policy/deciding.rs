//! When a decision is made and logged.
//!
//! The downtime after a run is part of what the run teaches, and is known only when the next is
//! ready. So the decision waits for that, which also keeps it out of the way of the new start.

use std::time::Duration;

use super::process::Process;
use super::timing::Curve;
use super::{Ending, assess_history};
use crate::events::{Decision, Event};

/// A failure is news, and no new run may come at all.
const WAIT_AFTER_FAILURE: Duration = Duration::from_secs(5);

impl Process<'_> {
    pub(super) fn decide_after_run(&mut self, member: &str, ending: &Ending) {
        let wait = match ending {
            Ending::Failed(_) => WAIT_AFTER_FAILURE,
            Ending::Restarted => self.policy.stop_timeout + self.policy.restarting.ready_timeout,
            Ending::Stopped(_) | Ending::Finished(_) => return self.decide(),
        };
        let at = self.now.mono + wait;
        let due = &mut self.member(member).decide_by;
        *due = Some(due.map_or(at, |due| due.min(at)));
    }

    /// A replay will know a new downtime, and has to reach the same schedule.
    pub(super) fn decide_at_ready(&mut self, member: &str, downtime: Option<Duration>) {
        if self.member(member).decide_by.is_some() {
            self.decide();
        } else if let Some(decision) = downtime.map(|_| self.assess())
            && self.history.decision.as_ref().is_none_or(|old| old.due != decision.due)
        {
            self.record("", Event::Decided(decision));
        }
    }

    /// For when the next run is not worth waiting for any longer.
    pub(super) fn decide_if_owed(&mut self, member: &str) {
        if self.member(member).decide_by.is_some() {
            self.decide();
        }
    }

    pub(super) fn note_outage(&mut self, member: &str, outage: Event) {
        self.record(member, outage);
        self.decide();
    }

    /// Decides afresh after a change from outside, which may leave runs overdue.
    pub(super) fn reconsider(&mut self) {
        self.members.values_mut().for_each(|member| member.settled = false);
        self.decide();
    }

    fn decide(&mut self) {
        self.members.values_mut().for_each(|member| member.decide_by = None);
        let decision = self.assess();
        self.record("", Event::Decided(decision));
    }

    pub(super) fn assess(&mut self) -> Decision {
        let assessment = assess_history(self.history, self.policy);
        let is_needed = self.policy.restarting.calendar.is_some() && !assessment.is_trial;
        *self.curve =
            is_needed.then(|| Box::new(Curve { auto: assessment.auto, axis: assessment.axis }));
        assessment.decision
    }
}
