//! All the processes of one host: routes facts to them, and wakes each when its time comes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::context::{Context, Host, Outbox};
use super::control::{Control, Imported, Refusal};
use super::fact::{Action, Capabilities, Fact, Hook, HookCall};
use super::fleet::messages::FleetFact;
use super::latest::{self, LatestReadings};
use super::learner::Learner;
use super::member::Member;
use super::memory::neighbours::Neighbours;
use super::operation::hooks::still_drained;
use super::outage::Outages;
use super::process::Process;
use super::readings::Latest;
use super::slot::SlotReply;
use crate::config::Policy;
use crate::events::{
    AlarmKind, Entry, Event, Ledger, MemberId, MemberState, PastRun, Reading, WHOLE_DAEMON,
};
use crate::units::{Mono, Now};

#[derive(Default)]
struct Watch {
    /// `None` only for a process that is not watched, while a request is carried out.
    policy: Option<Arc<Policy>>,
    capabilities: Capabilities,
    learner: Learner,
    process: Process,
    wake: Option<Mono>,
}

pub struct Engine {
    ledger: Ledger,
    boot: String,
    watches: BTreeMap<String, Box<Watch>>,
    wakes: BTreeSet<(Mono, String)>,
    host: Host,
    outages: Outages,
    neighbours: Neighbours,
    outbox: Outbox,
}

impl Engine {
    /// Goes on from a replayed `ledger`. `boot` names the boot that monotonic times belong to.
    pub fn new(ledger: Ledger, boot: String) -> Self {
        let (watches, wakes, outages, neighbours, outbox) = Default::default();
        let host = Host { max_parallel_restarts: 1, log_is_failing: false };
        Self { ledger, boot, watches, wakes, host, outages, neighbours, outbox }
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// Packs what is not needed until a run ends.
    pub fn pack(&mut self) {
        self.ledger.pack();
    }

    /// What the calls since the last one ask for, in order.
    pub fn take_actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.outbox.actions)
    }

    /// When [`Self::advance`] next has something to do.
    pub fn next_wake(&self) -> Option<Mono> {
        self.wakes.first().map(|(at, _)| *at)
    }

    /// The members that stay in their pool although they do not run: we owe them a run, or they
    /// are down and not meant to be.
    pub fn members_to_keep(&self, name: &str) -> BTreeSet<String> {
        let Some(history) = self.ledger.history(name) else { return BTreeSet::new() };
        let kept = history.members.iter().filter(|(member, logged)| {
            let is_seen = self.member(name, member).is_some() && logged.retired.is_none();
            let stands = |kind| history.alarms.find(kind, member).is_some();
            let is_down = stands(AlarmKind::Down) || stands(AlarmKind::CrashLoop);
            logged.intent.is_some() || logged.replacing || is_down || is_seen
        });
        kept.map(|(member, _)| member.clone()).filter(|member| !member.is_empty()).collect()
    }

    /// Takes a process up, or gives it a new policy for the same target.
    pub fn watch(&mut self, now: Now, name: &str, policy: Arc<Policy>, capabilities: Capabilities) {
        let watch = self.watches.entry(name.into()).or_default();
        (watch.policy, watch.capabilities) = (Some(policy), capabilities);
        let boot = self.boot.clone();
        self.step(now, name, |process, cx| process.watch(cx, boot));
    }

    /// Says that a process is about to be let go: no restart begins, and none stays half prepared.
    pub fn release(&mut self, now: Now, name: &str) {
        self.step(now, name, Process::release);
    }

    /// Lets a process go. Its open runs stay open, since they may be met again.
    pub fn unwatch(&mut self, now: Now, name: &str, removed: bool) {
        self.release(now, name);
        let Some(watch) = self.watches.remove(name) else { return };
        if let Some(at) = watch.wake {
            self.wakes.remove(&(at, name.into()));
        }
        if removed && watch.policy.is_some_and(|policy| policy.fleet) {
            self.outbox.actions.push(Action::Report(name.into(), None));
        }
        let in_view = watch.process.members().all(Member::is_in_view);
        self.record(now, name, Event::Unwatched { removed, in_view });
    }

    /// Closes the books on a process that left the configuration while no daemon ran.
    pub fn note_removed(&mut self, now: Now, name: &str) {
        let unfinished = |member: &MemberState| member.intent.is_some() || member.replacing;
        if self.ledger.history(name).is_some_and(|it| it.members.values().any(unfinished)) {
            let details =
                "and is no longer rejuvd's to start: check that it runs and is not drained";
            self.record(now, name, Event::Alarm(AlarmKind::Abandoned.raised(details)));
        }
        self.record(now, name, Event::Unwatched { removed: true, in_view: false });
    }

    /// Runs the `after` now in force in place of one that a killed daemon did not see to its end.
    pub fn run_left_over(&mut self, now: Now, id: &MemberId, after: HookCall) {
        self.step(now, &id.process, |process, cx| process.run_left_over(cx, &id.member, after));
    }

    pub fn handle(&mut self, now: Now, id: &MemberId, fact: Fact) {
        match fact {
            Fact::HookDone(Hook::After(_), Err(why))
                if self.member(&id.process, &id.member).is_none() =>
            {
                self.record(now, &id.process, Event::Alarm(still_drained(id, &why)));
            }
            fact => self.step(now, &id.process, |process, cx| process.handle(cx, &id.member, fact)),
        }
        self.look_for_outages(now);
    }

    /// Takes in what the other hosts say of a process.
    pub fn handle_fleet(&mut self, now: Now, name: &str, fact: FleetFact) {
        self.step(now, name, |process, cx| process.handle_fleet(cx, fact));
        self.look_for_outages(now);
    }

    /// Takes in what the provider says to [`Action::Claim`]. The processes go on in that order.
    pub fn handle_slots(&mut self, now: Now, replies: Vec<SlotReply>) {
        let names = Vec::from_iter(replies.iter().map(|reply| reply.id.process.clone()));
        for reply in replies {
            if let Some(watch) = self.watches.get_mut(&reply.id.process) {
                watch.process.on_slot(reply);
            }
        }
        let mut stepped = BTreeSet::new();
        self.step_each(now, names.iter().filter(|name| stepped.insert(*name)));
    }

    /// Gives a process past runs, whether or not it is watched.
    pub fn import(
        &mut self,
        now: Now,
        name: &str,
        policy: &Policy,
        runs: Vec<PastRun>,
    ) -> Imported {
        self.visit(now, name, policy, |process, cx| process.import(cx, runs))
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
        self.visit(now, name, policy, |process, cx| process.control(cx, control, by.into()))
    }

    /// Those of each process that is watched, or of `only` one.
    pub fn readings(&mut self, now: Now, only: Option<&str>) -> BTreeMap<String, LatestReadings> {
        let names = self.watches.keys().filter(|name| only.is_none_or(|only| only == *name));
        let mut all = BTreeMap::new();
        for name in Vec::from_iter(names.cloned()) {
            self.step(now, &name, |process, cx| {
                _ = all.insert(name.clone(), latest::of(process, cx))
            });
        }
        all
    }

    /// A member's last sample as the policy took it: the heap with no garbage, and the limit that binds.
    pub fn latest(&self, id: &MemberId) -> impl Fn(Reading) -> Option<Latest> {
        let watch = self.watches.get(&id.process);
        let found = watch.and_then(|it| it.process.member(&id.member).zip(it.policy.as_ref()));
        move |reading| found.and_then(|(member, policy)| member.readings().latest(policy, reading))
    }

    /// Does all that is due by `now`.
    pub fn advance(&mut self, now: Now) {
        let due = self.wakes.iter().take_while(|(at, _)| *at <= now.mono);
        self.step_each(now, &Vec::from_iter(due.map(|(_, name)| name.clone())));
    }

    pub fn set_max_parallel_restarts(&mut self, now: Now, limit: usize) {
        if std::mem::replace(&mut self.host.max_parallel_restarts, limit) != limit {
            self.step_claimants(now);
        }
    }

    /// Says that the log cannot be written, and why, or that it can again.
    pub fn set_log_trouble(&mut self, now: Now, trouble: Option<String>) {
        self.host.log_is_failing = trouble.is_some();
        match trouble {
            Some(why) => self.record(now, WHOLE_DAEMON, Event::Alarm(AlarmKind::Log.raised(why))),
            None => self.step_claimants(now),
        }
    }

    /// Logs an event that concerns no single process.
    pub fn note_for_all(&mut self, now: Now, event: Event) {
        self.record(now, WHOLE_DAEMON, event);
    }

    fn member(&self, process: &str, member: &str) -> Option<&Member> {
        self.watches.get(process)?.process.member(member)
    }

    fn record(&mut self, now: Now, name: &str, event: Event) {
        let entry = Entry::new(now, name, "", event);
        self.ledger.apply(&entry);
        self.outbox.actions.push(Action::Record(entry));
    }

    fn look_for_outages(&mut self, now: Now) {
        for failure in std::mem::take(&mut self.outbox.failures) {
            for (id, outage) in self.outages.add(failure) {
                self.step(now, &id.process, |_, cx| {
                    cx.about(&id.member).record(outage);
                    cx.decide();
                });
            }
        }
    }

    /// Only a member that claims a slot has got as far as the gates of the host and the log.
    fn step_claimants(&mut self, now: Now) {
        let claiming =
            self.watches.iter().filter(|(_, it)| it.process.members().any(Member::claims_slot));
        self.step_each(now, &Vec::from_iter(claiming.map(|(name, _)| name.clone())));
    }

    fn step_each<'a>(&mut self, now: Now, names: impl IntoIterator<Item = &'a String>) {
        names.into_iter().for_each(|name| self.step(now, name, |_, _| {}));
    }

    /// Applies a change to one process, if that is watched, then lets it do what has become due.
    fn step(&mut self, now: Now, name: &str, change: impl FnOnce(&mut Process, &mut Context)) {
        if let Some(policy) = self.watches.get(name).and_then(|watch| watch.policy.clone()) {
            self.visit(now, name, &policy, change);
        }
    }

    fn visit<T>(
        &mut self,
        now: Now,
        name: &str,
        policy: &Policy,
        change: impl FnOnce(&mut Process, &mut Context) -> T,
    ) -> T {
        let mut unwatched = None;
        let watch = self.watches.get_mut(name).unwrap_or_else(|| unwatched.insert(Box::default()));
        let mut cx = Context {
            now,
            process: name,
            member: "",
            pool_size: watch.process.members().len(),
            policy,
            capabilities: &watch.capabilities,
            learner: &mut watch.learner,
            host: self.host,
            history: self.ledger.processes.entry(name.into()).or_default().as_mut(),
            neighbours: &mut self.neighbours,
            outbox: &mut self.outbox,
        };
        let outcome = change(&mut watch.process, &mut cx);
        let Some(policy) = &watch.policy else { return outcome };
        watch.process.advance(&mut Context { policy, ..cx });
        let old = std::mem::replace(&mut watch.wake, self.outbox.wake.take());
        if old != watch.wake {
            if let Some(at) = old {
                self.wakes.remove(&(at, name.into()));
            }
            self.wakes.extend(watch.wake.map(|at| (at, name.into())));
        }
        outcome
    }
}
