//! Judges what the engine does by what is really so, with none of the engine's own reasoning.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::world::World;
use crate::events::{MemberId, RunId};
use crate::report::describe;
use crate::units::Mono;

/// The default `max_backoff`, and a little more.
const LONGEST_WAIT: Duration = Duration::from_secs(35);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    MinAge,
    Window,
    Pause,
    Observe,
    MaxDown,
    HostLimit,
    /// An order names the run that is there.
    SameRun,
    /// Each `before` gets its `after`.
    HooksPair,
    /// No run is stopped while a hook is at work on it.
    DrainFirst,
    /// A run that is silent because we drained it has not failed.
    NoInventedFailure,
    /// No run is ended for a planned restart while something is known to stop the next from starting.
    CanStart,
    /// After we end a run, we keep starting the service until a run lasts or a person stops it.
    NeverLeftDown,
    /// What a person has stopped, we do not start.
    StaysStopped,
    /// A service that is down, and that no person has stopped, has an alarm.
    DownIsTold,
    /// No wake lies in the past, and no run fills the log.
    NoSpin,
    /// Once the faults stop, everything runs, and restarts go on.
    Recovery,
    /// The log adds up to the engine's ledger.
    Replay,
}

#[derive(Default)]
pub struct Referee {
    /// The first rule that was broken, and how it came to that.
    pub breach: Option<(Rule, String)>,
    pub restarts: usize,
    pub actions: usize,
    /// By process, until when.
    pub pauses: BTreeMap<String, Mono>,
    /// The runs whose restart somebody asked for.
    pub requested: Vec<RunId>,
    /// The members whose planned restart has neither succeeded nor gone wrong yet.
    pub under_way: BTreeSet<MemberId>,
}

impl World {
    pub fn require(&mut self, rule: Rule, holds: bool, about: &dyn std::fmt::Display) {
        if holds || self.referee.breach.is_some() {
            return;
        }
        let own = self.log.iter().filter(|entry| crate::report::who(entry) == about.to_string());
        let own = Vec::from_iter(own.rev().take(12));
        let all = &self.log[self.log.len().saturating_sub(15)..];
        let latest = own.into_iter().rev().chain(all).map(|entry| {
            let (kind, detail) = describe(&entry.event);
            format!("{:.1} {}/{} {kind}: {detail:.90}\n", entry.time, entry.process, entry.member)
        });
        let story =
            format!("{about} at {}\n{}{}", self.now.wall, self.toml(), String::from_iter(latest));
        self.referee.breach = Some((rule, story));
    }

    /// For a planned restart or a level's action, in the moment that it is carried out.
    pub fn judge(&mut self, id: &MemberId, run: &RunId, is_restart: bool) {
        let (settings, service) = (self.settings[&id.process].clone(), &self.services[id]);
        let Some(since) = service.run.as_ref().filter(|at| at.run == *run).map(|at| at.since)
        else {
            return self.require(Rule::SameRun, false, id);
        };
        self.require(Rule::DrainFirst, service.hooks_end <= self.now.mono, id);
        if !(is_restart && self.referee.requested.contains(run)) {
            let hour = self.now.wall.as_second() / 3600 % 24;
            let pause = self.referee.pauses.get(&id.process).copied();
            self.require(Rule::MinAge, self.now.mono - since >= settings.min_age, id);
            self.require(Rule::Window, settings.window.is_none_or(|open| open.contains(&hour)), id);
            self.require(Rule::Pause, pause.is_none_or(|until| until <= self.now.mono), id);
            self.require(Rule::Observe, !settings.observe, id);
        }
        let siblings =
            self.services.iter().filter(|(other, _)| other.process == id.process && *other != id);
        let siblings = siblings.filter(|(_, sibling)| !sibling.is_stopped);
        let down = siblings.filter(|(_, sibling)| sibling.is_known_down(self.now.mono)).count();
        self.require(Rule::MaxDown, down < settings.max_down, id);
        let others = self.referee.under_way.iter().filter(|other| *other != id).count();
        self.require(Rule::HostLimit, others < self.host_limit, id);
        if is_restart {
            self.require(Rule::CanStart, !self.services[id].was_blocked, id);
            self.referee.under_way.insert(id.clone());
            self.referee.restarts += 1;
        } else {
            self.referee.actions += 1;
        }
    }

    /// At every step, for the services that do not run.
    pub fn judge_absences(&mut self) {
        let absent = self.services.iter().filter(|(_, it)| it.run.is_none() && !it.is_stopped);
        for (id, service) in Vec::from_iter(absent.map(|(id, it)| (id.clone(), it.clone()))) {
            let alarms = self.engine.ledger().processes[&id.process].alarms.all();
            let is_told = alarms.iter().any(|alarm| alarm.member == id.member);
            let is_fresh = |since: Mono| self.now.mono - since <= LONGEST_WAIT;
            let (is_tried, has_just_ended) = (is_fresh(service.tried), is_fresh(service.ended));
            self.require(Rule::DownIsTold, is_told || has_just_ended, &id);
            self.require(Rule::NeverLeftDown, !service.is_owed || is_tried || has_just_ended, &id);
        }
    }

    /// After a long time with no fault.
    pub fn judge_recovery(&mut self, calm_since: Mono) {
        for (id, service) in self.services.clone() {
            self.require(Rule::Recovery, service.is_ready, &id);
        }
        for (id, service) in self.services.clone() {
            let is_renewed = service.run.as_ref().is_some_and(|run| run.since > calm_since);
            let logged = self.engine.ledger().processes[&id.process].member(&id.member);
            let is_settled = logged.intent.is_none() && logged.attempt.is_none();
            self.require(Rule::HooksPair, !service.is_drained, &id);
            self.require(Rule::Recovery, is_renewed && is_settled, &id);
        }
    }
}
