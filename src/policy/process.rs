//! The state machine of one process. Most modules of `policy` add one part of it.

use std::collections::BTreeMap;
use std::time::Duration;

use super::engine::Host;
use super::gates::Hold;
use super::hang::Hung;
use super::idle::Probing;
use super::levels::Acting;
use super::readings::Gauges;
use super::restart::Restart;
use super::start_check::StartCheck;
use super::timing::Curve;
use super::{Action, Fact, Order};
use crate::config::Policy;
use crate::events::{Alarm, AlarmKind, Entry, Event, History, MemberId, MemberState, OpenRun};
use crate::units::{Mono, Now};

/// What is known of a member beyond the log. None of it need outlive the daemon.
#[derive(Default)]
pub(super) struct Member {
    /// The target has told us how things stand, so the log's open run is the real one.
    pub in_view: bool,
    /// The run's schedule has been checked for being overdue since it was last upset.
    pub settled: bool,
    /// It is being let go, so nothing more is begun.
    pub released: bool,
    /// An earlier order is still being carried out, so a run that serves may be about to end.
    pub pending: bool,
    pub restart: Option<Restart>,
    pub acting: Option<Box<Acting>>,
    /// Intents that are on their way to the disk. Only the latest may be acted on.
    intents_unstored: u32,
    /// Hooks that were called and have not ended. Until they have, it may be drained.
    pub hooks_running: u32,
    /// A level's action is due, and held back.
    pub level_waits: bool,
    /// The id of the main process, and when the target last told it.
    pub main_process: (u32, Mono),
    /// Planned restarts that went wrong, or were vetoed, since a run last got ready.
    pub failed_restarts: u32,
    pub vetoes: u32,
    /// When the next may be tried, and why not before.
    pub retry: Option<(Mono, Hold)>,
    pub probing: Probing,
    pub gauges: Gauges,
    pub hung: Option<Hung>,
    /// Its health check cannot be made.
    pub is_unchecked: bool,
    /// The check that has given its verdict without ever having passed.
    pub doubted_check: Option<u16>,
    /// The first words of the alarms that were raised for this run under this policy.
    pub alarmed: Vec<AlarmKind>,
    /// Its last run has yet to be decided on, by this time at the latest.
    pub decide_by: Option<Mono>,
    /// Starts in a row that did not lead to a lasting run, and when to try the next.
    pub failed_starts: u32,
    pub start_at: Option<Mono>,
    /// That try finishes a restart of which we lost sight.
    pub resumes: bool,
    pub start_limited_until: Mono,
    pub start_check: StartCheck,
    /// We ended a run, and none has lasted since. So if it goes down, that is ours to put right.
    pub on_probation: bool,
    /// See [`Fact::Patience`].
    pub patience: Duration,
}

impl Member {
    /// A planned restart or a level's action is under way, or a hook of one.
    pub fn is_busy(&self) -> bool {
        self.restart.is_some() || self.acting.is_some() || self.hooks_running > 0
    }
}

/// One process for the length of one step.
pub(super) struct Process<'a> {
    pub now: Now,
    pub name: &'a str,
    pub policy: &'a Policy,
    pub members: &'a mut BTreeMap<String, Box<Member>>,
    /// The cost of each age, kept only where windows need it.
    pub curve: &'a mut Option<Box<Curve>>,
    pub history: &'a mut History,
    pub host: &'a mut Host,
    pub actions: &'a mut Vec<Action>,
    pub wake: Option<Mono>,
}

impl Process<'_> {
    pub fn handle(&mut self, member: &str, fact: Fact) {
        // An answer may come after its member has left.
        let is_answer = matches!(
            fact,
            Fact::Stored
                | Fact::Idle(..)
                | Fact::StartChecked(..)
                | Fact::HookDone(..)
                | Fact::Acted(..)
        );
        if is_answer && !self.members.contains_key(member) {
            return;
        }
        match fact {
            Fact::Running(start) => self.on_running(member, start),
            Fact::Renewed(start) => self.on_renewed(member, start),
            Fact::Ready => self.on_ready(member),
            Fact::Version(run, version) => self.on_version(member, &run, version),
            Fact::Absent => self.on_absent(member),
            Fact::Down { since, why, was_killed } => {
                self.member(member).on_probation &= !was_killed;
                self.on_down(member, since, &why);
            }
            Fact::Retired => self.on_retired(member),
            // Its alarm may be all that is left of a crash.
            Fact::Inactive if member.is_empty() || self.is_known_to_fail(member) => {}
            Fact::Inactive => self.on_retired(member),
            Fact::Declined(why) => {
                self.on_overruled(member);
                self.raise_down(member, &why);
            }
            Fact::Stranded(Some(name)) => {
                self.alarm_unless_standing(
                    member,
                    AlarmKind::DependentDown.raised(format!("{name}, is not back: still trying")),
                );
            }
            Fact::Stranded(None) => self.end_alarm(member, AlarmKind::DependentDown),
            Fact::InView => self.on_in_view(member),
            Fact::Patience(patience) => self.member(member).patience = patience,
            Fact::StartChecked(run, obstacle) => self.on_start_checked(member, &run, obstacle),
            Fact::Ended { run, at, ending } => self.on_ended(member, &run, at, ending),
            Fact::OrderFailed(reason) => self.on_order_failed(member, &reason),
            Fact::Overruled => self.on_overruled(member),
            Fact::Pending(pending) => self.on_pending(member, pending),
            Fact::Hung { run, since, cause } => self.on_hung(member, &run, since, cause),
            Fact::Passed(check) => self.on_passed(member, check),
            Fact::NeverPassed { run, since, cause, was_old } => {
                if self.believes_check(member, &cause, was_old) {
                    self.on_hung(member, &run, since, cause);
                }
            }
            Fact::Unchecked(why) => self.on_unchecked(member, &why),
            Fact::Members(members) => self.on_members(&members),
            Fact::PoolTrouble(reason) => {
                self.alarm("", AlarmKind::OutOfView.raised(format!("{reason}")))
            }
            Fact::BeforeIsMissing(why) => self.alarm_once(member, AlarmKind::MissingHook, &why),
            Fact::Measured(run, measurement) => self.on_measured(member, &run, measurement),
            Fact::Left => self.on_left(member),
            Fact::Idle(run, answer) => self.on_idle(member, &run, answer),
            Fact::HookDone(hook, outcome) => self.on_hook_done(member, hook, outcome),
            Fact::Acted(run, outcome) => self.on_acted(member, &run, outcome),
            Fact::Stored => {
                let left = &mut self.member(member).intents_unstored;
                *left = left.saturating_sub(1);
                if *left == 0 {
                    self.on_stored(member);
                    self.on_action_stored(member);
                }
            }
            Fact::Trouble(reason) => {
                self.member(member).in_view = false;
                self.alarm(member, AlarmKind::OutOfView.raised(format!("{reason}")));
            }
        }
    }

    /// Does what is due, and notes when to come back.
    pub fn advance(&mut self) {
        self.end_pause_when_over();
        let mut members: Vec<String> = self.members.keys().cloned().collect();
        for member in &members {
            self.check_restart_deadline(member);
            if self.member(member).decide_by.is_some_and(|at| self.has_come(at)) {
                self.decide_if_owed(member);
            }
            let state = self.member(member);
            if state.start_at.filter(|_| !state.pending).is_some_and(|at| self.has_come(at)) {
                self.start_or_replace(member);
            }
            if self.member(member).in_view && !self.member(member).released {
                self.note_alive(member);
                self.follow_recovery(member);
                self.follow_obstacle(member);
            }
        }
        // An action that ends may free a sibling.
        for member in &members {
            if self.member(member).in_view && !self.member(member).released {
                self.follow_action(member);
            }
        }
        // The oldest run goes first.
        members.sort_by_key(|member| self.run(member).map(|run| run.since));
        for (member, timing) in members.iter().zip(self.timings(&members)) {
            let is_due = timing.as_ref().is_some_and(|timing| timing.at <= self.now.mono);
            self.consider_restart(member, timing);
            self.consider_levels(member, is_due);
        }
    }

    /// Whether `at` has come. If not, the process is woken then.
    pub fn has_come(&mut self, at: Mono) -> bool {
        if at > self.now.mono {
            self.wake_at(at);
        }
        at <= self.now.mono
    }

    pub fn wake_at(&mut self, at: Mono) {
        self.wake = Some(self.wake.map_or(at, |wake| wake.min(at)));
    }

    pub fn record(&mut self, member: &str, event: Event) {
        self.leave_levels_before(member, &event);
        let entry = Entry::new(self.now, self.name, member, event);
        self.history.apply(&entry);
        self.actions.push(Action::Record(entry));
    }

    /// Raises an alarm, unless it is the one that stands.
    pub fn alarm(&mut self, member: &str, alarm: Alarm) {
        if self.history.alarms.find(alarm.kind, member) != Some(&alarm) {
            self.record(member, Event::Alarm(alarm));
        }
    }

    /// For trouble that each try words anew. The first words of it stand.
    pub fn alarm_unless_standing(&mut self, member: &str, alarm: Alarm) {
        if !self.has_alarm(member, alarm.kind) {
            self.record(member, Event::Alarm(alarm));
        }
    }

    pub fn has_alarm(&self, member: &str, kind: AlarmKind) -> bool {
        self.history.alarms.find(kind, member).is_some()
    }

    pub fn end_alarm(&mut self, member: &str, kind: AlarmKind) {
        if let Some(alarm) = self.history.alarms.find(kind, member) {
            self.record(member, Event::AlarmEnded(alarm.clone()));
        }
    }

    /// For trouble that is met again with every sample or check.
    pub fn alarm_once(&mut self, member: &str, kind: AlarmKind, details: &str) {
        if !self.member(member).alarmed.contains(&kind) {
            self.member(member).alarmed.push(kind);
            self.alarm(member, kind.raised(details));
        }
    }

    /// Takes one of the host's turns for the intent just recorded, and waits for it to be on disk.
    pub fn take_turn(&mut self, member: &str) {
        self.member(member).intents_unstored += 1;
        self.host.restarting.insert(self.id(member));
        self.actions.push(Action::ConfirmStored(self.id(member)));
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

    pub fn member_state(&self, member: &str) -> Option<&MemberState> {
        self.history.members.get(member).map(Box::as_ref)
    }

    pub fn run(&self, member: &str) -> Option<&OpenRun> {
        self.member_state(member)?.run.as_ref()
    }
}

/// `first`, doubled for each further try, up to `cap`.
pub(super) fn backoff(first: Duration, tries: u32, cap: Duration) -> Duration {
    first.saturating_mul(2u32.saturating_pow(tries.saturating_sub(1))).min(cap)
}
