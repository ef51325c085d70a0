//! All the processes of one host: routes facts to them, and wakes each when its time comes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::hooks::still_drained;
use super::outage::Outages;
use super::process::{Member, Process};
use super::timing::Curve;
use super::{Action, Control, Fact, Hook, HookCall, Imported, Refusal};
use crate::config::{Mode, Policy, Target};
use crate::events::{AlarmKind, Entry, Event, Ledger, MemberId, PastRun, WHOLE_DAEMON};
use crate::units::{Mono, Now};

/// What the processes of a host share.
pub(super) struct Host {
    /// How many planned restarts may be under way at once.
    pub limit: usize,
    /// The members whose planned restart is under way.
    pub restarting: BTreeSet<MemberId>,
    /// The processes that wait for the host, first come first served.
    pub waiting: Vec<String>,
    pub log_is_failing: bool,
    pub outages: Outages,
}

impl Host {
    pub fn has_room(&self) -> bool {
        self.restarting.len() < self.limit
    }
}

struct Watch {
    policy: Arc<Policy>,
    /// Boxed, since a map takes room for eleven at once.
    members: BTreeMap<String, Box<Member>>,
    curve: Option<Box<Curve>>,
    wake: Option<Mono>,
}

pub struct Engine {
    ledger: Ledger,
    boot: String,
    watches: BTreeMap<String, Watch>,
    wakes: BTreeSet<(Mono, String)>,
    host: Host,
    actions: Vec<Action>,
}

impl Engine {
    /// Goes on from a replayed `ledger`. `boot` names the boot that monotonic times belong to.
    pub fn new(ledger: Ledger, boot: String) -> Self {
        Self {
            ledger,
            boot,
            watches: BTreeMap::new(),
            wakes: BTreeSet::new(),
            host: Host {
                limit: 1,
                restarting: BTreeSet::new(),
                waiting: Vec::new(),
                log_is_failing: false,
                outages: Outages::default(),
            },
            actions: Vec::new(),
        }
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// What the calls since the last one ask for, in order.
    pub fn take_actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.actions)
    }

    /// When [`Self::advance`] next has something to do.
    pub fn next_wake(&self) -> Option<Mono> {
        self.wakes.first().map(|(at, _)| *at)
    }

    /// The members that stay in their pool although they do not run: we owe them a run, or they
    /// are down and not meant to be.
    pub fn members_to_keep(&self, name: &str) -> BTreeSet<String> {
        let members = self.watches.get(name).map(|watch| &watch.members);
        let Some(history) = self.ledger.processes.get(name) else { return BTreeSet::new() };
        let kept = history.members.iter().filter(|(member, logged)| {
            let is_seen = members.is_some_and(|members| members.contains_key(*member));
            let is_down = [AlarmKind::Down, AlarmKind::CrashLoop]
                .iter()
                .any(|it| history.alarms.find(*it, member).is_some());
            logged.intent.is_some()
                || logged.replacing
                || is_down
                || (is_seen && logged.retired.is_none())
        });
        kept.map(|(member, _)| member.clone()).filter(|member| !member.is_empty()).collect()
    }

    /// Takes a process up, or gives it a new policy.
    pub fn watch(&mut self, now: Now, name: &str, policy: Arc<Policy>) {
        let (target, observe) = (policy.target.to_string(), policy.mode == Mode::Observe);
        let fresh =
            || Watch { policy: policy.clone(), members: BTreeMap::new(), curve: None, wake: None };
        self.watches.entry(name.into()).or_insert_with(fresh).policy = policy.clone();
        let boot = self.boot.clone();
        self.step(now, name, |process| {
            if process.history.boot != boot {
                process.close_lost_runs("the machine was restarted");
            }
            process.record("", Event::Watching { target, observe, boot });
            for state in process.members.values_mut() {
                (state.alarmed, state.is_unchecked) = Default::default();
            }
            process.reconsider();
        });
    }

    /// The name under which the log has the unit of a process that is new to it.
    pub fn former_name(&self, name: &str, policy: &Policy) -> Option<&str> {
        let processes = &self.ledger.processes;
        if processes.contains_key(name) || !matches!(policy.target, Target::Unit(_)) {
            return None;
        }
        let target = policy.target.to_string();
        processes.iter().find(|(_, history)| history.target == target).map(|(old, _)| old.as_str())
    }

    /// Says that a process is about to be let go: no restart begins, and none stays half prepared.
    pub fn release(&mut self, now: Now, name: &str) {
        self.step(now, name, |process| {
            for member in process.members.keys().cloned().collect::<Vec<_>>() {
                process.abandon_restart(&member);
                process.decide_if_owed(&member);
                process.member(&member).released = true;
            }
        });
    }

    pub fn set_max_parallel_restarts(&mut self, now: Now, limit: usize) {
        self.host.limit = limit;
        self.admit_waiting(now);
    }

    /// Lets a process go. Its open runs stay open, since they may be met again.
    pub fn unwatch(&mut self, now: Now, name: &str, removed: bool) {
        self.release(now, name);
        let Some(watch) = self.watches.remove(name) else { return };
        let in_view = watch.members.values().all(|member| member.in_view);
        if let Some(at) = watch.wake {
            self.wakes.remove(&(at, name.into()));
        }
        self.host.restarting.retain(|id| id.process != name);
        self.record(now, name, Event::Unwatched { removed, in_view });
        self.admit_waiting(now);
    }

    /// Closes the books on a process that left the configuration while no daemon ran.
    pub fn forsake(&mut self, now: Now, name: &str) {
        let mut members = self
            .ledger
            .processes
            .get(name)
            .into_iter()
            .flat_map(|history| history.members.values());
        if members.any(|logged| logged.intent.is_some() || logged.replacing) {
            let reason =
                "and is no longer rejuvd's to start: check that it runs and is not drained";
            self.record(now, name, Event::Alarm(AlarmKind::Abandoned.raised(reason)));
        }
        self.record(now, name, Event::Unwatched { removed: true, in_view: false });
    }

    /// Runs the `after` now in force in place of one that a killed daemon did not see to its end.
    /// An open restart runs its own, once that is over.
    pub fn owe_after(&mut self, now: Now, id: &MemberId, owed: HookCall) {
        self.step(now, &id.process, |process| {
            if process.member_state(&id.member).is_none_or(|logged| logged.intent.is_none()) {
                process.run_hook(&id.member, owed.hook, owed.pid, owed.reason);
            }
        });
    }

    pub fn handle(&mut self, now: Now, id: &MemberId, fact: Fact) {
        let watch = self.watches.get(&id.process);
        let is_let_go = watch.is_none_or(|watch| !watch.members.contains_key(&id.member));
        match fact {
            Fact::HookDone(Hook::After(_), Err(why)) if is_let_go => {
                self.record(now, &id.process, Event::Alarm(still_drained(id, &why)));
            }
            fact => self.step(now, &id.process, |process| process.handle(&id.member, fact)),
        }
        for (id, outage) in std::mem::take(&mut self.host.outages.found) {
            self.step(now, &id.process, |process| process.note_outage(&id.member, outage));
        }
        self.admit_waiting(now);
    }

    /// Gives a process past runs, whether or not it is watched.
    pub fn import(
        &mut self,
        now: Now,
        name: &str,
        policy: &Policy,
        runs: Vec<PastRun>,
    ) -> Imported {
        self.visit(now, name, policy, |process| process.import(runs))
    }

    /// Does what an operator asks, whether or not the process is watched. `by` names who asked.
    pub fn control(
        &mut self,
        now: Now,
        name: &str,
        policy: &Policy,
        control: Control,
        by: &str,
    ) -> Result<String, Refusal> {
        self.visit(now, name, policy, |process| process.control(control, by))
    }

    fn visit<T>(
        &mut self,
        now: Now,
        name: &str,
        policy: &Policy,
        act: impl FnOnce(&mut Process) -> T,
    ) -> T {
        let mut unwatched = (BTreeMap::new(), None);
        let (members, curve) = match self.watches.get_mut(name) {
            Some(watch) => (&mut watch.members, &mut watch.curve),
            None => (&mut unwatched.0, &mut unwatched.1),
        };
        let history = self.ledger.processes.entry(name.into()).or_default();
        let (host, actions) = (&mut self.host, &mut self.actions);
        let outcome = act(&mut Process {
            now,
            name,
            policy,
            members,
            curve,
            history,
            host,
            actions,
            wake: None,
        });
        self.step(now, name, |_| {});
        outcome
    }

    /// Does all that is due by `now`.
    pub fn advance(&mut self, now: Now) {
        let due = self.wakes.iter().take_while(|(at, _)| *at <= now.mono);
        for name in due.map(|(_, name)| name.clone()).collect::<Vec<_>>() {
            self.step(now, &name, |_| {});
        }
        self.admit_waiting(now);
    }

    /// Says that the log cannot be written, and why, or that it can again.
    pub fn set_log_trouble(&mut self, now: Now, trouble: Option<String>) {
        self.host.log_is_failing = trouble.is_some();
        if let Some(reason) = trouble {
            self.record(now, WHOLE_DAEMON, Event::Alarm(AlarmKind::Log.raised(reason)));
        }
        self.admit_waiting(now);
    }

    /// Logs a reading of the configuration, and whether it took effect.
    pub fn note_reload(&mut self, now: Now, by: String, ok: bool, reason: String) {
        self.record(now, WHOLE_DAEMON, Event::Reload { by, ok, reason });
    }

    fn record(&mut self, now: Now, name: &str, event: Event) {
        let entry = Entry::new(now, name, "", event);
        self.ledger.apply(&entry);
        self.actions.push(Action::Record(entry));
    }

    fn admit_waiting(&mut self, now: Now) {
        for _ in 0..self.host.waiting.len() {
            if self.host.has_room() && !self.host.log_is_failing {
                let name = self.host.waiting.remove(0);
                self.step(now, &name, |_| {});
            }
        }
    }

    /// Applies a change to one process, then lets it do what has become due.
    fn step(&mut self, now: Now, name: &str, change: impl FnOnce(&mut Process)) {
        let Some(watch) = self.watches.get_mut(name) else { return };
        let mut process = Process {
            now,
            name,
            policy: &watch.policy,
            members: &mut watch.members,
            curve: &mut watch.curve,
            history: self.ledger.processes.entry(name.into()).or_default(),
            host: &mut self.host,
            actions: &mut self.actions,
            wake: None,
        };
        change(&mut process);
        process.advance();
        if let Some(old) = std::mem::replace(&mut watch.wake, process.wake) {
            self.wakes.remove(&(old, name.into()));
        }
        self.wakes.extend(watch.wake.map(|at| (at, name.into())));
    }
}
