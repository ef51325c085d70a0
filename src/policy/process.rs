//! The state machine of one process. `runs`, `restart` and `gates` each add one part of it.

use std::collections::BTreeMap;
use std::time::Duration;

use super::engine::Host;
use super::restart::Restart;
use super::{Action, Evidence, Fact, MemberId, Order, assess};
use crate::config::Policy;
use crate::events::{Decision, Entry, Event, History, OpenRun};
use crate::units::{Mono, Now};

/// What is known of a member beyond the log. None of it need outlive the daemon.
#[derive(Default)]
pub(super) struct Member {
    /// The target has told us how things stand, so the log's open run is the real one.
    pub in_view: bool,
    /// The run's schedule has been checked for being overdue since it was last upset.
    pub settled: bool,
    pub restart: Option<Restart>,
    /// Planned restarts that went wrong in a row, and when the next may be tried.
    pub failed_restarts: u32,
    pub retry_restart_at: Mono,
    /// Starts in a row that did not lead to a lasting run, and when to try the next.
    pub failed_starts: u32,
    pub start_at: Option<Mono>,
    pub start_limited_until: Mono,
}

/// One process for the length of one step.
pub(super) struct Process<'a> {
    pub now: Now,
    pub name: &'a str,
    pub policy: &'a Policy,
    pub members: &'a mut BTreeMap<String, Member>,
    pub history: &'a mut History,
    pub host: &'a mut Host,
    pub actions: &'a mut Vec<Action>,
    pub wake: Option<Mono>,
}

impl Process<'_> {
    pub fn handle(&mut self, member: &str, fact: Fact) {
        match fact {
            Fact::Running(start) => self.on_running(member, start),
            Fact::Ready => self.on_ready(member),
            Fact::Version(run, version) => self.on_version(member, &run, version),
            Fact::Absent => self.on_absent(member),
            Fact::Ended { run, at, ending } => self.on_ended(member, &run, at, ending),
            Fact::OrderFailed(reason) => self.on_order_failed(member, &reason),
            Fact::Overruled => self.on_overruled(member),
            Fact::Stored => self.on_stored(member),
            Fact::Trouble(reason) => {
                self.member(member).in_view = false;
                self.alarm(member, reason);
            }
        }
    }

    /// Does what is due, and notes when to come back.
    pub fn advance(&mut self) {
        // The oldest run goes first.
        let mut members: Vec<String> = self.members.keys().cloned().collect();
        members.sort_by_key(|member| self.run(member).map(|run| run.since));
        for member in &members {
            if let Some(at) = self.member(member).start_at
                && self.has_come(at)
            {
                self.member(member).start_at = None;
                self.order(member, Order::Start);
            }
            self.consider_restart(member);
        }
    }

    /// Whether `at` has come. If not, the process is woken then.
    pub fn has_come(&mut self, at: Mono) -> bool {
        if at > self.now.mono {
            self.wake = Some(self.wake.map_or(at, |wake| wake.min(at)));
        }
        at <= self.now.mono
    }

    /// Decides afresh after a change from outside, which may leave runs overdue.
    pub fn reconsider(&mut self) {
        self.members.values_mut().for_each(|member| member.settled = false);
        self.decide();
    }

    pub fn decide(&mut self) {
        self.record("", Event::Decided(self.decision()));
    }

    pub fn decision(&self) -> Decision {
        let rules = &self.policy.rules;
        assess(&Evidence::of_history(self.history, rules), rules).decision
    }

    pub fn record(&mut self, member: &str, event: Event) {
        let entry = Entry::new(self.now, self.name, member, event);
        self.history.apply(&entry);
        self.actions.push(Action::Record(entry));
    }

    /// Raises an alarm, unless it is the one that stands.
    pub fn alarm(&mut self, member: &str, reason: String) {
        if self.history.alarm.as_ref() != Some(&reason) {
            self.record(member, Event::Alarm { reason });
        }
    }

    pub fn order(&mut self, member: &str, order: Order) {
        self.actions.push(Action::Order(self.id(member), order));
    }

    pub fn id(&self, member: &str) -> MemberId {
        MemberId { process: self.name.into(), member: member.into() }
    }

    pub fn member(&mut self, member: &str) -> &mut Member {
        self.members.entry(member.into()).or_default()
    }

    pub fn run(&self, member: &str) -> Option<&OpenRun> {
        self.history.seats.get(member)?.run.as_ref()
    }
}

/// `first`, doubled for each further try, up to `cap`.
pub(super) fn backoff(first: Duration, tries: u32, cap: Duration) -> Duration {
    first.saturating_mul(2u32.saturating_pow(tries.saturating_sub(1))).min(cap)
}
