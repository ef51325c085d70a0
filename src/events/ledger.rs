//! The state that the events add up to. The same code builds it live and on replay.
//!
//! It is bounded, and a checkpoint is a copy of it, so these names are part of the stored format.

use std::collections::{BTreeMap, VecDeque};
use std::sync::LazyLock;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::alarm::{AlarmKind, Alarms, OpenAlarm};
use super::fleet::InFleet;
use super::level::CommandRun;
use super::window::{self, Forgotten};
use super::{
    ByMember, Decision, Discovered, Down, Due, EndKind, Entry, Event, Intent, LostWorkers,
    MemberState, OpenRun, Outcome, PROBATION, PastRun, Relief, Runs, Summaries, Version,
    WHOLE_DAEMON,
};
use crate::units::{Mono, optional_seconds};

/// The planned restarts that a budget can count.
pub const RESTARTS_KEPT: usize = 100;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Ledger {
    /// Boxed, since a map keeps about half its room free.
    pub processes: BTreeMap<String, Box<History>>,
}

impl Ledger {
    pub fn apply(&mut self, entry: &Entry) {
        if entry.process != WHOLE_DAEMON {
            self.processes.entry(entry.process.clone()).or_default().apply(entry);
        }
    }

    pub fn history(&self, process: &str) -> Option<&History> {
        self.processes.get(process).map(Box::as_ref)
    }

    /// Changes nothing but the memory that it takes.
    pub fn pack(&mut self) {
        self.processes.values_mut().for_each(|history| history.runs.pack());
    }

    /// The services that were last watched by their labels.
    pub fn discovered(&self) -> impl Iterator<Item = &Discovered> {
        self.processes.values().filter_map(|history| history.discovered.as_deref())
    }

    /// The name under which the log has the target of a process that is new to it.
    pub fn former_name(&self, name: &str, target: &impl ToString) -> Option<&str> {
        let target = (!self.processes.contains_key(name)).then(|| target.to_string())?;
        let same = self.processes.iter().find(|(_, history)| history.target == target);
        same.map(|(old, _)| old.as_str())
    }
}

/// All that is known of one process.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct History {
    /// What is watched, in words. Empty once the process has left the configuration.
    pub target: String,
    pub observe: bool,
    /// Its runs are those of a service's workers.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub workers: bool,
    /// The labels that it is watched by, until it is let go for good.
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "super::lenient::option")]
    pub discovered: Option<Box<Discovered>>,
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "super::lenient::option")]
    pub fleet: Option<Box<InFleet>>,
    /// The boot that the monotonic times here belong to.
    pub boot: String,
    /// The latest runs, oldest first.
    pub runs: Runs,
    pub forgotten: Forgotten,
    pub totals: Totals,
    /// The kernel has killed one of its workers for lack of memory, which confirms that limit.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub worker_ran_out: bool,
    /// The latest version that a run was seen to have.
    pub version: Option<Version>,
    /// The latest health check that a run has passed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proven_check: Option<u16>,
    #[serde(deserialize_with = "super::lenient::option")]
    pub decision: Option<Decision>,
    #[serde(flatten)]
    pub alarms: Alarms,
    pub pause: Option<Pause>,
    /// When the latest planned restarts were made, oldest first.
    pub restarts: VecDeque<Timestamp>,
    /// How long the last restart took, hooks and all. Before one, how long a start took.
    #[serde(rename = "restart_time_s", with = "optional_seconds")]
    pub restart_time: Option<Duration>,
    #[serde(skip_serializing_if = "Relief::is_untried")]
    pub relief: Relief,
    /// By level.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub commands: BTreeMap<String, CommandRun>,
    /// By member. A single process has one, with an empty name.
    #[serde(rename = "seats")]
    pub members: ByMember<MemberState>,
}

/// Runs since the log began, by how they ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Totals {
    pub failed: u64,
    pub rejuvenated: u64,
    pub stopped: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pause {
    pub until: Option<Timestamp>,
    /// The same moment in this boot, so that a step of the wall clock does not move it.
    #[serde(rename = "ends_s")]
    pub ends: Option<Mono>,
}

impl Pause {
    fn new(until: Option<Timestamp>, now: &Entry) -> Self {
        let left = |until: Timestamp| Duration::try_from(until.duration_since(now.time));
        Self { until, ends: until.map(|until| now.mono + left(until).unwrap_or_default()) }
    }
}

impl History {
    pub fn apply(&mut self, entry: &Entry) {
        self.alarms.follow(entry, |member| self.members.contains_key(member));
        let ended = |outcome, uptime, readings: &Summaries| PastRun {
            readings: readings.clone(),
            ..PastRun::new(entry.time, uptime, outcome)
        };
        match &entry.event {
            Event::Watching { target, observe, boot, workers, discovered, fleet } => {
                (self.workers, self.discovered) = (*workers, discovered.clone());
                self.fleet = fleet.then(|| self.fleet.take().unwrap_or_default());
                if *boot != self.boot {
                    self.note_reboot(entry);
                    let runs = self.members.values_mut().filter_map(|state| state.run.as_mut());
                    runs.for_each(|run| run.carry_over(entry));
                    let retired =
                        self.members.values_mut().filter_map(|state| state.retired.as_mut());
                    retired.for_each(|since| *since = Mono::default());
                    let shared = self.fleet.iter_mut().filter_map(|fleet| fleet.pause.as_mut());
                    for pause in shared.chain(&mut self.pause) {
                        *pause = Pause::new(pause.until, entry);
                    }
                }
                // Nobody may have been there to end an outage, or to see it end.
                for state in self.members.values_mut() {
                    state.down.iter_mut().for_each(|down| down.since = None);
                    state.intent.iter_mut().for_each(|intent| intent.since = None);
                }
                (self.target, self.observe, self.boot) = (target.clone(), *observe, boot.clone());
            }
            Event::Unwatched { removed, in_view } => {
                let runs = self.members.values_mut().filter_map(|state| state.run.as_mut());
                runs.filter(|_| *in_view).for_each(|run| run.last_seen = entry.mono);
                if *removed {
                    (self.target, self.discovered) = Default::default();
                }
            }
            Event::Started { pid, run, uptime } => {
                // A start after an alarm that it is down is a person's doing.
                let was_left_down = self.alarms.find(AlarmKind::Down, &entry.member).is_some();
                let state = self.member_state(entry);
                let is_heir = std::mem::take(&mut state.ours_died_young) && !was_left_down;
                let is_ours = state.intent.is_some() || state.replacing || is_heir;
                state.run = Some(OpenRun { is_ours, ..OpenRun::new(entry, run, *pid, *uptime) });
                (state.hung, state.replacing, state.retired) = (None, false, None);
                state.is_used_up = false;
            }
            Event::Version(version) => self.note_version(entry, version, false),
            Event::Deployed { version, .. } => self.note_version(entry, version, true),
            Event::Ready { downtime } => self.become_ready(entry, *downtime),
            Event::HealthPassed { check } => self.proven_check = Some(*check),
            Event::Failed { uptime, cause, kind, early, hung, readings } => {
                let state = self.member_state(entry);
                state.hung = state.run.as_ref().filter(|_| *hung).map(|run| run.id.clone());
                state.is_used_up = *hung && *kind == EndKind::UsedUp;
                self.totals.failed = self.totals.failed.saturating_add(1);
                let run = ended(Outcome::Failed, *uptime, readings);
                self.end_run(entry, PastRun { kind: *kind, early: *early, ..run }, cause);
                if let Some(run) = self.runs.back_mut().filter(|run| run.kind == EndKind::Starved) {
                    run.outcome = Outcome::Stopped;
                }
            }
            Event::Rejuvenated { uptime, readings } => {
                self.totals.rejuvenated = self.totals.rejuvenated.saturating_add(1);
                self.restarts.drain(..self.restarts.len().saturating_sub(RESTARTS_KEPT - 1));
                self.restarts.push_back(entry.time);
                self.end_run(
                    entry,
                    ended(Outcome::Rejuvenated, *uptime, readings),
                    "planned restart",
                );
            }
            Event::Stopped { uptime, cause, kind, early, readings } => {
                self.totals.stopped = self.totals.stopped.saturating_add(1);
                let run = ended(Outcome::Stopped, *uptime, readings);
                self.end_run(entry, PastRun { kind: *kind, early: *early, ..run }, cause);
            }
            Event::WorkersLost(loss) => {
                self.worker_ran_out |= loss.kind == EndKind::Oom;
                let lost = &mut self.member_state(entry).lost_workers;
                *lost = Some(LostWorkers::after(lost.as_deref(), loss, entry.time).into());
            }
            Event::Imported { runs } => window::insert(&mut self.runs, runs, &mut self.forgotten),
            Event::FleetRuns { runs } => self.take_from_fleet(entry, runs),
            Event::Decided(decision) => self.decision = Some(decision.clone()),
            Event::Deferred { .. }
            | Event::Scheduled { .. }
            | Event::Counting { .. }
            | Event::Alive { .. }
            | Event::HandedOver { .. }
            | Event::Aged { .. }
            | Event::Forecast { .. }
            | Event::LevelEntered { .. }
            | Event::LevelLeft { .. }
            | Event::RestartRequested { .. } => self.with_run(entry, |run| run.apply(entry)),
            Event::Slowing(slowing) => {
                self.member_state(entry).slowing = Some(slowing.clone().into())
            }
            Event::SlowingEnded => {
                self.member_state(entry).slowing = None;
                self.relief = self.relief.after_fast_run();
            }
            Event::LatencyCompared(comparison) => self.relief = self.relief.after(comparison),
            Event::ActionStarted(record) => self.start_action(entry, record),
            Event::ActionDone { takes, .. } => {
                if let Some(attempt) = &mut self.member_state(entry).attempt {
                    (attempt.done, attempt.takes) = (Some(entry.mono), *takes);
                }
            }
            Event::ActionSettled(settled) => self.settle_action(entry, settled),
            Event::ActionsRearmed { levels } => {
                self.member_state(entry).spent.retain(|level, _| !levels.contains(level));
            }
            Event::Paused { until, .. } => self.pause = Some(Pause::new(*until, entry)),
            Event::Resumed { .. } => self.pause = None,
            Event::FleetPaused { until, .. } => {
                self.fleet.get_or_insert_default().pause = Some(Pause::new(*until, entry));
            }
            Event::FleetResumed => self.fleet.iter_mut().for_each(|fleet| fleet.pause = None),
            // A clean slate: what is imported next is taken, however old it is.
            Event::Forgot { .. } => {
                (self.runs, self.forgotten, self.worker_ran_out, self.relief) = Default::default();
                self.fleet.iter_mut().for_each(|fleet| fleet.forgot_at = Some(entry.time));
            }
            Event::Left => drop(self.members.remove(&entry.member)),
            Event::Restarting { reason } => {
                let state = self.member_state(entry);
                if let Some(run) = &mut state.run {
                    run.last_seen = entry.mono;
                    let (run, pid, reason) = (run.id.clone(), run.pid, reason.clone());
                    state.intent =
                        Some(Intent { run, pid, since: Some(entry.mono), reason }.into());
                }
            }
            Event::RestartEnded { ok, .. } => {
                self.with_run(entry, OpenRun::end_request);
                if let Some(intent) = self.member_state(entry).intent.take().filter(|_| *ok) {
                    self.restart_time =
                        intent.since.map(|since| entry.mono - since).or(self.restart_time);
                }
            }
            Event::Replacing { .. } => self.member_state(entry).replacing = true,
            Event::Overruled => {
                let state = self.member_state(entry);
                state.ours_died_young = false;
                (state.replacing, state.retired) =
                    (false, state.run.is_none().then_some(entry.mono));
            }
            Event::Outage { ended, uptime, .. } => {
                let is_meant = |run: &&mut PastRun| {
                    (run.ended, run.uptime, run.outcome) == (*ended, *uptime, Outcome::Failed)
                };
                if let Some(run) = self.runs.iter_mut().rev().find(is_meant) {
                    (run.outcome, run.outage) = (Outcome::Stopped, true);
                }
            }
            Event::Alarm(alarm) => {
                // A member that never ran is known from now on, and so has an alarm of its own.
                if !entry.member.is_empty() {
                    self.member_state(entry);
                }
                self.alarms.raise(entry, alarm);
            }
            Event::Checkpoint { state, .. } => *self = (**state).clone(),
            Event::JobPlanned { .. } | Event::JobPoint { .. } => {}
            Event::AttemptStarted { .. } | Event::AttemptEnded(_) => {}
            Event::InView | Event::AlarmEnded(_) | Event::Reload { .. } | Event::Unknown => {}
        }
    }

    /// That of a member which is not in the log is empty.
    pub fn member(&self, member: &str) -> &MemberState {
        static EMPTY: LazyLock<MemberState> = LazyLock::new(MemberState::default);
        self.members.get(member).unwrap_or(&EMPTY)
    }

    /// By the latest decision.
    pub fn due(&self) -> Option<Due> {
        self.decision.as_ref()?.due
    }

    /// Those that stand about this member, or about its whole pool.
    pub fn alarms_about(&self, member: &str) -> impl Iterator<Item = &OpenAlarm> {
        let all = self.alarms.all().iter();
        all.filter(move |open| open.member == member || !self.members.contains_key(&open.member))
    }

    pub fn has_alarm_about(&self, kind: AlarmKind, member: &str) -> bool {
        self.alarms_about(member).any(|open| open.alarm.kind == kind)
    }

    pub(super) fn member_state(&mut self, entry: &Entry) -> &mut MemberState {
        self.members.get_or_default(&entry.member)
    }

    fn with_run(&mut self, entry: &Entry, change: impl FnOnce(&mut OpenRun)) {
        if let Some(run) = &mut self.member_state(entry).run {
            change(run);
        }
    }

    fn become_ready(&mut self, entry: &Entry, downtime: Option<Duration>) {
        let state = self.members.get_or_default(&entry.member);
        if let Some(run) = &mut state.run {
            run.ready = true;
            self.restart_time.get_or_insert(entry.mono - run.last_seen);
        }
        if let Some(down) = state.down.take()
            && let Some(run) = self.runs.iter_mut().rev().find(|run| run.ended == down.ended)
        {
            run.downtime = downtime;
        }
    }

    fn end_run(&mut self, entry: &Entry, ended: PastRun, cause: &str) {
        let PastRun { outcome, uptime, .. } = ended;
        self.hand_over_deploy(&entry.member);
        let state = self.member_state(entry);
        let run = state.run.take();
        let died_young = outcome == Outcome::Failed && uptime < PROBATION;
        state.ours_died_young = died_young && run.as_ref().is_some_and(|run| run.is_ours);
        let began = run.as_ref().and_then(|run| run.began).filter(|began| {
            entry.time.duration_since(*began).unsigned_abs().abs_diff(uptime).as_secs() > 0
        });
        let robust = run.as_ref().and_then(|run| run.aged);
        let deployed = run.as_ref().is_some_and(|run| run.deployed);
        // A run that never got ready leaves the process down since the one before.
        if state.down.is_none() || outcome != Outcome::Failed {
            let since = run.map(|run| run.since + uptime);
            state.down =
                Some(Down { since, ended: entry.time, outcome, cause: cause.into() }.into());
        }
        let origin = self.own_origin(&entry.member);
        self.runs.push_back(PastRun { began, deployed, robust, origin, ..ended });
        window::trim(&mut self.runs, &mut self.forgotten);
    }
}
