//! What every part of the policy is given for one step, and where its answers go.

use std::time::Duration;

use super::fact::{Action, Capabilities, Order, SideTask};
use super::learner::Learner;
use super::memory::neighbours::Neighbours;
use super::outage::Failure;
use crate::config::Policy;
use crate::events::{
    Alarm, AlarmKind, Entry, Event, History, MemberId, MemberState, OpenRun, RunId,
};
use crate::units::{Mono, Now};

/// What holds for all the processes.
#[derive(Clone, Copy)]
pub struct Host {
    pub max_parallel_restarts: usize,
    pub log_is_failing: bool,
}

/// What the backend has last said of a member.
#[derive(Clone, Copy, Default)]
pub struct Presence {
    /// The backend has told us how things stand, so the log's open run is the real one.
    pub in_view: bool,
    /// It is being let go, so nothing more is begun.
    pub released: bool,
    /// An earlier order is still being carried out, so a run that serves may be about to end.
    pub pending: bool,
    /// Somebody has suspended it, so it is left alone.
    pub is_frozen: bool,
    /// The id of the main process, and when it was last told.
    pub main_process: (u32, Mono),
    pub start_limited_until: Mono,
    /// How long its supervisor may take to stop a run and start the next.
    pub patience: Duration,
    /// How long its supervisor may take to find a new run ready.
    pub warm_up: Duration,
}

impl Presence {
    pub fn is_watched(&self) -> bool {
        self.in_view && !self.released
    }
}

#[derive(Default)]
pub struct Outbox {
    pub actions: Vec<Action>,
    /// When the process next has something to do.
    pub wake: Option<Mono>,
    /// Those that may be part of an outage.
    pub failures: Vec<Failure>,
}

/// One step of one member, or of a whole process, for which `member` is empty.
pub struct Context<'a> {
    pub now: Now,
    pub process: &'a str,
    pub member: &'a str,
    pub pool_size: usize,
    pub policy: &'a Policy,
    pub capabilities: &'a Capabilities,
    pub host: Host,
    /// Only [`Self::record`] changes it, so that a replay comes to the same.
    pub history: &'a mut History,
    pub learner: &'a mut Learner,
    pub neighbours: &'a mut Neighbours,
    pub outbox: &'a mut Outbox,
}

impl Context<'_> {
    pub fn about<'b>(&'b mut self, member: &'b str) -> Context<'b> {
        Context {
            member,
            history: self.history,
            learner: self.learner,
            neighbours: self.neighbours,
            outbox: self.outbox,
            ..*self
        }
    }

    pub fn id(&self) -> MemberId {
        self.id_of(self.member)
    }

    pub fn id_of(&self, member: &str) -> MemberId {
        MemberId { process: self.process.into(), member: member.into() }
    }

    pub fn logged(&self) -> &MemberState {
        self.history.member(self.member)
    }

    pub fn run(&self) -> Option<&OpenRun> {
        self.logged().run.as_ref()
    }

    /// The open run, if it is this one.
    pub fn run_with_id(&self, id: &RunId) -> Option<&OpenRun> {
        self.run().filter(|run| run.id == *id)
    }

    /// Whether `at` has come. If not, the process is woken then.
    pub fn has_come(&mut self, at: Mono) -> bool {
        if at > self.now.mono {
            self.wake_at(at);
        }
        at <= self.now.mono
    }

    pub fn wake_at(&mut self, at: Mono) {
        self.outbox.wake = Some(self.outbox.wake.map_or(at, |wake| wake.min(at)));
    }

    pub fn record(&mut self, event: Event) {
        let entry = Entry::new(self.now, self.process, self.member, event);
        self.history.apply(&entry);
        self.outbox.actions.push(Action::Record(entry));
    }

    pub fn decide(&mut self) {
        let decision = self.learner.decide(self.history, self.policy);
        self.about("").record(Event::Decided(decision));
    }

    /// The due age has yet to take in the member's last run.
    pub fn is_undecided(&self) -> bool {
        self.learner.waits_until(self.member).is_some()
    }

    pub fn order(&mut self, order: Order) {
        self.outbox.actions.push(Action::Order(self.id(), order));
    }

    pub fn begin(&mut self, task: SideTask) {
        self.outbox.actions.push(Action::SideTask(self.id(), task));
    }

    /// Raises an alarm, unless it is the one that stands.
    pub fn alarm(&mut self, alarm: Alarm) {
        if self.history.alarms.find(alarm.kind, self.member) != Some(&alarm) {
            self.record(Event::Alarm(alarm));
        }
    }

    /// For trouble that each try words anew. The first wording stands.
    pub fn alarm_unless_standing(&mut self, alarm: Alarm) {
        if !self.has_alarm(alarm.kind) {
            self.record(Event::Alarm(alarm));
        }
    }

    /// For trouble that is met again with every sample or check.
    pub fn alarm_once(&mut self, was_raised: &mut bool, alarm: Alarm) {
        if !std::mem::replace(was_raised, true) {
            self.alarm(alarm);
        }
    }

    pub fn has_alarm(&self, kind: AlarmKind) -> bool {
        self.history.alarms.find(kind, self.member).is_some()
    }

    pub fn end_alarm(&mut self, kind: AlarmKind) {
        if let Some(alarm) = self.history.alarms.find(kind, self.member) {
            self.record(Event::AlarmEnded(alarm.clone()));
        }
    }
}

/// `first`, doubled for each further try, up to `cap`.
pub fn backoff(first: Duration, tries: u32, cap: Duration) -> Duration {
    first.saturating_mul(2u32.saturating_pow(tries.saturating_sub(1))).min(cap)
}
