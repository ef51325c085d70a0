//! Past runs in, decision out, and when that is done.
//!
//! The downtime after a run is part of what the run teaches, and is known only when the next is
//! ready. So the decision waits for that, which also keeps it out of the way of the new start.

pub mod assess;
pub mod axis;
pub mod evidence;
mod reason;

use std::collections::BTreeMap;
use std::time::Duration;

use assess::assess_history;
use axis::Axis;

use super::context::Context;
use super::fact::Ending;
use crate::config::Policy;
use crate::events::{Decision, Event, History};
use crate::model::Auto;
use crate::units::Mono;

/// A failure is news, and no new run may come at all.
const WAIT_AFTER_FAILURE: Duration = Duration::from_secs(5);

/// The cost of each age.
pub struct Curve {
    pub auto: Auto,
    pub axis: Axis,
}

#[derive(Default)]
pub struct Learner {
    /// Kept only where windows need it.
    curve: Option<Box<Curve>>,
    /// The members whose last run has yet to be decided on, and by when at the latest.
    undecided: BTreeMap<String, Mono>,
}

impl Learner {
    pub fn assess(&mut self, history: &History, policy: &Policy) -> Decision {
        let assessment = assess_history(history, policy);
        let is_needed = policy.restarting.calendar.is_some() && !assessment.is_trial;
        self.curve =
            is_needed.then(|| Box::new(Curve { auto: assessment.auto, axis: assessment.axis }));
        assessment.decision
    }

    pub fn curve(&self) -> Option<&Curve> {
        self.curve.as_deref()
    }

    pub fn decide(&mut self, cx: &mut Context) {
        self.undecided = BTreeMap::new();
        let decision = self.assess(cx.history, cx.policy);
        cx.about("").record(Event::Decided(decision));
    }

    pub fn on_ended(&mut self, cx: &mut Context, ending: &Ending) {
        let wait = match ending {
            Ending::Failed(_) => WAIT_AFTER_FAILURE,
            Ending::Restarted => cx.policy.stop_timeout + cx.policy.restarting.ready_timeout,
            Ending::Stopped(_) | Ending::Finished(_) => return self.decide(cx),
        };
        let at = cx.now.mono + wait;
        self.undecided.entry(cx.member.into()).and_modify(|by| *by = at.min(*by)).or_insert(at);
    }

    /// A replay will know a new downtime, and has to reach the same schedule.
    pub fn on_ready(&mut self, cx: &mut Context, downtime: Option<Duration>) {
        if self.is_undecided(cx.member) {
            self.decide(cx);
        } else if let Some(decision) = downtime.map(|_| self.assess(cx.history, cx.policy))
            && cx.history.decision.as_ref().is_none_or(|old| old.due != decision.due)
        {
            cx.about("").record(Event::Decided(decision));
        }
    }

    pub fn is_undecided(&self, member: &str) -> bool {
        self.undecided.contains_key(member)
    }

    pub fn advance(&mut self, cx: &mut Context) {
        if self.undecided.get(cx.member).is_some_and(|at| cx.has_come(*at)) {
            self.decide(cx);
        }
    }

    /// For when the member's next run is not worth waiting for any longer.
    pub fn stop_waiting(&mut self, cx: &mut Context) {
        if self.is_undecided(cx.member) {
            self.decide(cx);
        }
    }
}
