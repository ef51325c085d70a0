//! How each process stands, derived from the ledger.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use serde::Serialize;

use crate::config::Mode;
use crate::events::{
    Clock, Decision, EndKind, Foreseen, Gate, History, LostWorkers, MemberId, OpenAlarm, OpenRun,
    Outcome, Reading, Slowing,
};
use crate::model::Verdict;
use crate::policy::Latest;
use crate::units::Now;

pub const RECENT_RUNS: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Running,
    Starting,
    Restarting,
    Failed,
    Stopped,
    /// No daemon is watching it.
    Unwatched,
}

impl State {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

#[derive(Debug, Serialize)]
pub struct Status {
    pub process: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub member: String,
    pub target: String,
    pub mode: Mode,
    pub state: State,
    pub pid: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pod: Option<String>,
    pub uptime_s: Option<f64>,
    /// Zero when the restart is due and held back.
    pub restart_in_s: Option<f64>,
    /// What holds it back, and the same in words.
    pub gate: Option<Gate>,
    pub deferred: Option<String>,
    /// Its restart is later than it is due, as it has to wait for a window.
    pub postponed: bool,
    /// By its forecast or its last crash, it will not last until that window.
    #[serde(skip)]
    pub(super) may_crash_first: bool,
    pub forecast: Option<Forecast>,
    pub slowing: Option<Slowing>,
    /// The log has none, so they are filled in from the daemon.
    pub readings: BTreeMap<Reading, Latest>,
    pub levels: Vec<Stay>,
    pub lost_workers: Option<LostWorkers>,
    /// The latest about this member, or else about any of its pool.
    pub alarm: Option<String>,
    /// Those about this member, or about its pool as a whole.
    pub alarms: Vec<OpenAlarm>,
    /// Those of all the members, each with whom it is about.
    #[serde(skip)]
    pub(super) pool_alarms: Rc<[(String, String)]>,
    pub fleet: bool,
    /// On this host, or for the whole fleet.
    pub paused: bool,
    pub paused_for_fleet: bool,
    pub paused_until: Option<jiff::Timestamp>,
    pub recent_runs: usize,
    pub recent_failures: usize,
    /// How many of the recent runs ended because others had taken the memory.
    pub recent_starved: usize,
    pub failed: u64,
    pub rejuvenated: u64,
    pub stopped: u64,
    pub decision: Option<Decision>,
}

/// A limit that a reading heads for.
#[derive(Debug, Serialize)]
pub struct Forecast {
    pub reading: Reading,
    pub limit: f64,
    pub left_s: f64,
}

/// A level that the run is in.
#[derive(Debug, Serialize)]
pub struct Stay {
    pub level: String,
    pub lasted_s: f64,
}

impl Status {
    /// One for each member. `now` is `None` when no daemon runs.
    pub fn of(name: &str, history: &History, now: Option<Now>) -> Vec<Self> {
        let mut members = Vec::from_iter(history.members.keys().map(String::as_str));
        members.extend(history.members.is_empty().then_some(""));
        members.sort_by_key(|member| member.parse::<u64>().ok());
        let alarms = history.alarms.all().iter().map(|open| {
            let who = MemberId { process: name.into(), member: open.member.clone() };
            (who.to_string(), open.alarm.reason.clone())
        });
        let alarms: Rc<[_]> = alarms.collect();
        let of = |member| Self {
            pool_alarms: alarms.clone(),
            ..Self::of_member(name, member, history, now)
        };
        members.into_iter().map(of).collect()
    }

    fn of_member(name: &str, member: &str, history: &History, now: Option<Now>) -> Self {
        let logged = history.member(member);
        let now = now.filter(|_| !history.target.is_empty());
        let run = logged.run.as_ref().filter(|_| now.is_some());
        let state = match (run, &logged.down) {
            _ if now.is_none() => State::Unwatched,
            _ if logged.intent.is_some() => State::Restarting,
            (Some(run), _) if run.ready => State::Running,
            (Some(_), _) => State::Starting,
            (None, Some(down)) if down.outcome == Outcome::Failed && logged.retired.is_none() => {
                State::Failed
            }
            (None, _) => State::Stopped,
        };
        let uptime_s = run.zip(now).map(|(run, now)| (now.mono - run.since).as_secs_f64());
        let due = history.due();
        let due = due.filter(|due| due.clock == Clock::Uptime && !due.after_onset);
        let due_s = run.and_then(|run| {
            let at = run.scheduled.map(|at| at.as_secs_f64()).or(due.map(|due| due.value))?;
            Some(at.max(run.grace.as_secs_f64()))
        });
        let forecast = run.zip(uptime_s).and_then(|(run, uptime_s)| {
            let Foreseen { reading, limit, at } = run.forecast.clone()?;
            Some(Forecast { reading, limit, left_s: (at.as_secs_f64() - uptime_s).max(0.0) })
        });
        let levels = run.zip(now).into_iter().flat_map(|(run, now)| {
            run.levels.stays.iter().map(move |(level, since)| Stay {
                level: level.clone(),
                lasted_s: (now.mono - *since).as_secs_f64(),
            })
        });
        let held = run.zip(uptime_s).and_then(|(run, uptime_s)| run.holds(uptime_s).next());
        let postponed_to = run.filter(|run| run.postponed).and_then(|run| run.scheduled);
        let own = history.alarms.all().iter().rfind(|alarm| alarm.member == member);
        let recent = Vec::from_iter(history.recent_runs(RECENT_RUNS));
        Self {
            process: name.into(),
            member: member.into(),
            target: history.target.clone(),
            mode: if history.observe { Mode::Observe } else { Mode::Act },
            state,
            pid: run.map(|run| run.pid),
            pod: run.and_then(|run| run.id.pod()).map(String::from),
            uptime_s,
            restart_in_s: due_s.zip(uptime_s).map(|(due, uptime)| (due - uptime).max(0.0)),
            gate: held.map(|held| held.gate),
            deferred: held.map(|held| held.reason.clone()),
            postponed: postponed_to.is_some(),
            may_crash_first: (postponed_to.zip(run.and_then(|run| expected_life(history, run))))
                .is_some_and(|(restart, crash)| crash < restart),
            forecast,
            slowing: logged.slowing.as_deref().cloned(),
            readings: BTreeMap::new(),
            levels: levels.collect(),
            lost_workers: (logged.lost_workers.as_deref().cloned())
                .filter(|lost| now.is_none_or(|now| !lost.is_over(now.wall))),
            alarm: own
                .map(|open| &*open.alarm.reason)
                .or(history.alarms.latest())
                .map(String::from),
            alarms: history.alarms_about(member).cloned().collect(),
            pool_alarms: Rc::default(),
            fleet: history.fleet.is_some(),
            paused: history.pause_in_force().is_some(),
            paused_for_fleet: history.fleet_pause().is_some(),
            paused_until: history.pause_in_force().and_then(|pause| pause.until),
            recent_runs: recent.len(),
            recent_failures: recent.iter().filter(|run| run.outcome == Outcome::Failed).count(),
            recent_starved: recent.iter().filter(|run| run.kind == EndKind::Starved).count(),
            failed: history.totals.failed,
            rejuvenated: history.totals.rejuvenated,
            stopped: history.totals.stopped,
            decision: history.decision.clone(),
        }
    }

    pub(super) fn who(&self) -> String {
        MemberId { process: self.process.clone(), member: self.member.clone() }.to_string()
    }
}

/// The uptime at which the run is to reach a limit, or else that of the last crash, if crashes come with age.
fn expected_life(history: &History, run: &OpenRun) -> Option<Duration> {
    let ages = history.decision.as_ref().is_some_and(|it| it.verdict == Verdict::Restart);
    let mut runs = history.runs.newest_first();
    let crash = runs.find(|run| ages && run.outcome == Outcome::Failed && !run.early);
    run.forecast.as_ref().map(|it| it.at).or(crash.map(|run| run.uptime))
}
