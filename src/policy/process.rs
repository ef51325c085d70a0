//! One process: its members, and what an operator asks of it.

use std::collections::{BTreeMap, BTreeSet};

use super::context::Context;
use super::control::{Control, Imported, Refusal};
use super::fact::{Fact, Hold, HookCall};
use super::fleet::messages::FleetFact;
use super::fleet::roster::roster;
use super::fleet::{self, Peers, Uptake};
use super::gates::table::Pool;
use super::member::Member;
use super::scheduler::{Scheduler, WALL_CLOCK_TRUST};
use super::slot::SlotReply;
use super::versions;
use crate::config::Mode;
use crate::events::{AlarmKind, ByMember, Event, Outcome, PastRun, Sifted, shortlist};
use crate::text::count;
use crate::units::show_duration;

/// Its methods take the context of the whole process.
#[derive(Default)]
pub struct Process {
    members: ByMember<Member>,
    /// Only with `fleet = true`.
    peers: Option<Box<Peers>>,
    hold: Option<Hold>,
}

impl Process {
    pub fn member(&self, name: &str) -> Option<&Member> {
        self.members.get(name)
    }

    pub fn members(&self) -> impl ExactSizeIterator<Item = &Member> {
        self.members.values()
    }

    pub fn handle(&mut self, cx: &mut Context, name: &str, fact: Fact) {
        match fact {
            Fact::Members(members) => {
                let known = cx.history.members.keys().chain(self.members.keys());
                let gone = BTreeSet::from_iter(known.filter(|it| !members.contains(*it)).cloned());
                gone.iter().for_each(|name| self.handle(cx, name, Fact::Left));
                members.into_iter().for_each(|name| _ = self.members.get_or_default(&name));
            }
            Fact::Left => {
                let (mut member, cx) =
                    (self.members.remove(name).unwrap_or_default(), &mut cx.about(name));
                member.handle(cx, Fact::Left);
                if cx.history.members.contains_key(name) {
                    cx.record(Event::Left);
                }
            }
            Fact::PoolInView => cx.end_alarm(AlarmKind::OutOfView),
            Fact::PoolTrouble(why) => cx.alarm(AlarmKind::OutOfView.raised(why)),
            Fact::Held(hold) => self.hold = hold,
            Fact::Unmeasured(None) => cx.end_alarm(AlarmKind::Unmeasured),
            Fact::Unmeasured(Some(why)) => {
                cx.alarm_unless_standing(AlarmKind::Unmeasured.raised(why))
            }
            Fact::Samples(samples) => {
                for (name, run, sample) in samples {
                    if let Some(member) = self.members.get_mut(&name) {
                        member.handle(&mut cx.about(&name), Fact::Measured(run, sample));
                    }
                }
            }
            Fact::Version(run, version) => {
                let Some(event) = versions::news(&cx.about(name), &run, version) else { return };
                let is_deploy = matches!(event, Event::Deployed { .. });
                cx.about(name).record(event);
                if is_deploy {
                    self.reconsider(cx);
                }
            }
            // An answer may come after its member has left.
            Fact::Stored
            | Fact::Idle(..)
            | Fact::StartChecked(..)
            | Fact::HookDone(..)
            | Fact::Acted(..)
                if !self.members.contains_key(name) => {}
            fact => {
                let member = self.members.get_or_default(name);
                member.handle(&mut cx.about(name), fact);
            }
        }
    }

    pub fn handle_fleet(&mut self, cx: &mut Context, fact: FleetFact) {
        if self.peers.as_mut().is_some_and(|peers| peers.handle(cx, fact)) {
            self.members.values_mut().for_each(|member| member.on_resumed());
        }
    }

    /// Does what is due, and notes when to come back. It ends each step.
    pub fn advance(&mut self, cx: &mut Context) {
        cx.pool_size = self.members.len();
        if cx.history.pause.as_ref().and_then(|pause| pause.ends).is_some_and(|at| cx.has_come(at))
        {
            self.resume(cx, "the end of the pause".into());
        }
        self.follow_fleet(cx);
        let (mut members, hold) = (Vec::from_iter(self.members.iter_mut()), self.hold.as_ref());
        for index in 0..members.len() {
            if members[index].1.is_at_gates() {
                let pool = Vec::from_iter(
                    members.iter().map(|(name, it)| it.as_sibling(cx.history, name)),
                );
                let (name, member) = &mut members[index];
                member.pass_gates_again(&mut cx.about(name), Pool { members: &pool, hold });
            }
        }
        for (name, member) in &mut members {
            member.advance(&mut cx.about(name));
        }
        let mut oldest_first = Vec::from_iter(0..members.len());
        oldest_first
            .sort_by_key(|at| cx.history.member(members[*at].0).run.as_ref().map(|run| run.since));
        let runs = oldest_first.iter().map(|at| members[*at].1.live_run(cx, members[*at].0));
        let elsewhere = self.peers.as_ref().map_or(&[][..], |peers| &peers.outlook().began);
        let slots = cx.host.max_parallel_restarts.saturating_add(elsewhere.len());
        let at_once = cx.policy.restarting.max_down.min(slots);
        let timings = Scheduler::new(cx.learner.curve(), members.len(), elsewhere, at_once)
            .timings(&Vec::from_iter(runs));
        if cx.policy.restarting.calendar.is_some() {
            cx.wake_at(cx.now.mono + WALL_CLOCK_TRUST);
        }
        let mut pool =
            Vec::from_iter(members.iter().map(|(name, it)| it.as_sibling(cx.history, name)));
        for (&index, timing) in oldest_first.iter().zip(&timings) {
            let (name, member) = &mut members[index];
            member.consider(&mut cx.about(name), Pool { members: &pool, hold }, timing.as_ref());
            pool[index] = member.as_sibling(cx.history, name);
        }
        if let Some(peers) = &mut self.peers {
            let seen = oldest_first.iter().zip(&timings).map(|(index, timing)| {
                (members[*index].0.as_str(), (&*members[*index].1, timing.as_ref()))
            });
            peers.report(cx, roster(cx, seen.collect()));
        }
    }

    /// Takes it up, or takes in a new policy. Monotonic times belong to `boot`.
    pub fn watch(&mut self, cx: &mut Context, boot: String) {
        if cx.history.boot != boot && !cx.capabilities.is_remote {
            let open = cx.history.members.iter().filter(|(_, member)| member.run.is_some());
            for name in Vec::from_iter(open.map(|(name, _)| name.clone())) {
                let member = self.members.get_or_default(&name);
                member.close_lost_run(&mut cx.about(&name), "the machine was restarted");
            }
        }
        let (target, observe) = (cx.policy.target.to_string(), cx.policy.mode == Mode::Observe);
        let workers = cx.policy.is_of_workers();
        // A whole service and one of its workers do not age alike.
        if workers != cx.history.workers && !cx.history.boot.is_empty() {
            self.handle(cx, "", Fact::Members(BTreeSet::new()));
            let (runs, by) = (cx.history.runs.len(), "the change to `workers`".into());
            cx.record(Event::Forgot { runs, by });
        }
        let (discovered, fleet) = (cx.policy.discovered.clone(), cx.policy.fleet);
        if cx.history.fleet.is_some() && !fleet {
            fleet::leave(cx);
        }
        self.peers = fleet.then(|| self.peers.take().unwrap_or_default());
        cx.record(Event::Watching { target, observe, boot, workers, discovered, fleet });
        // The fleet has to know of the process before it hears any claim.
        if let Some(peers) = &mut self.peers {
            peers.report(cx, roster(cx, BTreeMap::new()));
        }
        match &cx.policy.bad_label {
            Some(mistake) => cx.alarm(AlarmKind::BadLabel.raised(mistake)),
            None => cx.end_alarm(AlarmKind::BadLabel),
        }
        self.members.values_mut().for_each(|member| member.on_new_policy());
        self.reconsider(cx);
    }

    pub fn release(&mut self, cx: &mut Context) {
        for (name, member) in self.members.iter_mut() {
            member.release(&mut cx.about(name));
        }
    }

    pub fn on_slot(&mut self, reply: SlotReply) {
        if let Some(member) = self.members.get_mut(&reply.id.member) {
            member.on_slot(reply);
        }
    }

    pub fn run_left_over(&mut self, cx: &mut Context, name: &str, after: HookCall) {
        self.members.get_or_default(name).run_left_over(&mut cx.about(name), after);
    }

    pub fn import(&mut self, cx: &mut Context, mut runs: Vec<PastRun>) -> Imported {
        runs.iter_mut().for_each(|run| run.early = run.uptime < cx.policy.min_age());
        let Sifted { fresh, known } = cx.history.sift(shortlist(runs));
        let failures = fresh.iter().filter(|run| run.outcome == Outcome::Failed);
        let (added, failures) = (fresh.len(), failures.count());
        let early = fresh.iter().filter(|run| run.early).count();
        if added > 0 {
            cx.record(Event::Imported { runs: fresh });
            self.reconsider(cx);
        }
        Imported {
            added,
            failures,
            early,
            known,
            decision: cx.learner.assess(cx.history, cx.policy),
        }
    }

    /// Returns what was done. `by` names who asked.
    pub fn control(
        &mut self,
        cx: &mut Context,
        control: Control,
        by: String,
    ) -> Result<String, Refusal> {
        match control {
            Control::Restart { member } => self.request_restart(cx, member.as_deref(), &by),
            Control::Pause { length } if length.is_some_and(|length| length.is_zero()) => Err(
                Refusal::BadRequest("a pause of 0 is none: raise `--for`, or leave it out".into()),
            ),
            Control::Pause { length } => {
                let until = length.and_then(|length| cx.now.wall.checked_add(length).ok());
                cx.record(Event::Paused { until, by });
                Ok(match length {
                    Some(length) => format!("restarts are paused for {}", show_duration(length)),
                    None => format!("restarts are paused until `rejuvd resume {}`", cx.process),
                })
            }
            Control::Resume => {
                let was_paused = cx.history.pause.is_some();
                if was_paused {
                    self.resume(cx, by);
                }
                Ok(match cx.history.fleet_pause() {
                    Some(_) => format!(
                        "the whole fleet stays paused, until `rejuvd resume {} --fleet`",
                        cx.process
                    ),
                    None if was_paused => "restarts are resumed".into(),
                    None => "it was not paused".into(),
                })
            }
            Control::Forget => {
                let runs = cx.history.runs.len();
                cx.record(Event::Forgot { runs, by });
                self.reconsider(cx);
                Ok(format!(
                    "it no longer learns from {}; the log keeps them",
                    count(runs, "past run")
                ))
            }
        }
    }

    fn request_restart(
        &mut self,
        cx: &mut Context,
        only: Option<&str>,
        by: &str,
    ) -> Result<String, Refusal> {
        if let Some(only) = only.filter(|only| !self.members.contains_key(only)) {
            return Err(Refusal::BadRequest(
                match &Vec::from_iter(self.members.keys().cloned())[..] {
                    [] => format!("it has no member `{only}`, and no other at present"),
                    [one] if one.is_empty() => "it is no pool, so it has no members".into(),
                    all => format!("it has no member `{only}`, but {}", all.join(", ")),
                },
            ));
        }
        let meant =
            self.members.iter_mut().filter(|(name, _)| only.is_none_or(|only| only == *name));
        match meant.map(|(name, it)| usize::from(it.request_restart(&mut cx.about(name), by))).sum()
        {
            0_usize => Err(Refusal::NotRunning(match cx.history.alarms.latest() {
                Some(alarm) => format!("it is not seen running: {alarm}"),
                None => "it is not running, and rejuvd starts nothing that somebody stopped".into(),
            })),
            1 => Ok("a restart is asked for".into()),
            asked => Ok(format!("{asked} members will be restarted in turn")),
        }
    }

    fn resume(&mut self, cx: &mut Context, by: String) {
        cx.record(Event::Resumed { by });
        self.members.values_mut().for_each(|member| member.on_resumed());
    }

    fn follow_fleet(&mut self, cx: &mut Context) {
        let Some(peers) = &mut self.peers else { return };
        match peers.take_runs(cx, self.members.values().map(|member| member.readings())) {
            Some(Uptake::CatchUp) => self.reconsider(cx),
            // A run that is past the age at which another has just crashed gets no grace.
            Some(Uptake::Live) => cx.decide(),
            None => {}
        }
        if cx.history.fleet_pause().and_then(|pause| pause.ends).is_some_and(|at| cx.has_come(at)) {
            cx.record(Event::FleetResumed);
            self.members.values_mut().for_each(|member| member.on_resumed());
        }
    }

    /// Decides afresh after a change from outside.
    fn reconsider(&mut self, cx: &mut Context) {
        self.members.values_mut().for_each(|member| member.note_rescheduled());
        cx.decide();
    }
}
