//! A run that has not ended. These names are part of the stored format.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::level::Standing;
use super::{Entry, Event, Exit, Gate, Reading, RunId};
use crate::units::{Mono, Now, optional_seconds, seconds};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OpenRun {
    pub id: RunId,
    pub pid: u32,
    /// By the wall clock, for telling the run in an import.
    #[serde(default)]
    pub began: Option<Timestamp>,
    #[serde(rename = "since_s")]
    pub since: Mono,
    /// The latest time at which the log shows that it still ran.
    #[serde(rename = "last_seen_s")]
    pub last_seen: Mono,
    pub ready: bool,
    /// Our restart or replacement brought it about, or it follows a run of ours that died young.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_ours: bool,
    /// Its version is in the log. Files that change later say nothing of this run.
    #[serde(default)]
    pub has_version: bool,
    /// It is the first run of a new version.
    #[serde(default)]
    pub deployed: bool,
    /// The uptime that this run was promised.
    #[serde(rename = "grace_s", with = "seconds")]
    pub grace: Duration,
    /// The uptime at which it is to be restarted, where that is not the due age.
    #[serde(rename = "scheduled_s", with = "optional_seconds", default)]
    pub scheduled: Option<Duration>,
    /// That is later than it is due, as it has to wait for a window.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub postponed: bool,
    /// How often `scheduled` has been logged, which is bounded.
    #[serde(default)]
    pub schedules: u32,
    /// The uptime at which it reached the onset of aging.
    #[serde(rename = "aged_s", with = "optional_seconds", default)]
    pub aged: Option<Duration>,
    #[serde(default)]
    pub counter_start: Option<f64>,
    /// The uptime at which the counter stood there.
    #[serde(rename = "counted_from_s", with = "optional_seconds", default)]
    pub counted_from: Option<Duration>,
    /// The latest forecast, and how many have been logged.
    #[serde(default, deserialize_with = "super::lenient::option")]
    pub forecast: Option<Foreseen>,
    #[serde(default)]
    pub forecasts: u32,
    #[serde(default)]
    pub levels: Standing,
    /// Somebody has asked for its restart.
    #[serde(default)]
    pub requested: bool,
    /// What has held its restart back so far: each gate once, the latest last.
    pub deferrals: Vec<Deferral>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Deferral {
    pub gate: Gate,
    pub reason: String,
    #[serde(rename = "since_s")]
    pub since: Mono,
}

/// A limit that a reading heads for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Foreseen {
    pub reading: Reading,
    pub limit: f64,
    #[serde(rename = "at_uptime_s", with = "seconds")]
    pub at: Duration,
}

impl OpenRun {
    /// A run that had been up for `uptime` at the time of `entry`.
    pub(super) fn new(entry: &Entry, id: &RunId, pid: u32, uptime: Duration) -> Self {
        Self {
            id: id.clone(),
            pid,
            began: entry.time.checked_sub(uptime).ok(),
            since: entry.mono - uptime,
            last_seen: entry.mono,
            ready: false,
            is_ours: false,
            has_version: false,
            deployed: false,
            grace: Duration::ZERO,
            scheduled: None,
            postponed: false,
            schedules: 0,
            aged: None,
            counter_start: None,
            counted_from: None,
            forecast: None,
            forecasts: 0,
            levels: Standing::default(),
            requested: false,
            deferrals: Vec::new(),
        }
    }

    /// For a run on another machine, which has outlived the boot that its times belong to.
    pub(super) fn carry_over(&mut self, entry: &Entry) {
        let Some(began) = self.began else { return };
        let (old, new) = (self.since, Now { mono: entry.mono, wall: entry.time }.mono_at(began));
        let deferrals = self.deferrals.iter_mut().map(|it| &mut it.since);
        let actions = self.levels.actions.values_mut().map(|(at, _)| at);
        let times = deferrals.chain(self.levels.stays.values_mut()).chain(actions);
        for time in times.chain([&mut self.since, &mut self.last_seen]) {
            *time = (new + (*time - old)).min(entry.mono);
        }
    }

    pub fn deferral(&self, gate: Gate) -> Option<&Deferral> {
        self.deferrals.iter().find(|deferral| deferral.gate == gate)
    }

    /// What holds its restart back at this uptime, the latest first.
    pub fn holds(&self, uptime_s: f64) -> impl Iterator<Item = &Deferral> {
        let is_in_grace = uptime_s < self.grace.as_secs_f64();
        self.deferrals.iter().rev().filter(move |held| held.gate != Gate::Overdue || is_in_grace)
    }

    /// A request is for one try, and what it waited for goes with it.
    pub(super) fn end_request(&mut self) {
        if std::mem::take(&mut self.requested) {
            self.deferrals.retain(|held| !held.gate.holds_requests());
        }
    }

    /// Takes in an event that changes nothing but this run.
    pub(super) fn apply(&mut self, entry: &Entry) {
        match &entry.event {
            Event::Deferred { gate, reason, until } => {
                self.grace = self.grace.max(until.unwrap_or_default());
                self.deferrals.retain(|earlier| earlier.gate != *gate);
                let (reason, since) = (reason.clone(), entry.mono);
                self.deferrals.push(Deferral { gate: *gate, reason, since });
            }
            Event::Scheduled { uptime, postponed, .. } => {
                self.postponed = *postponed;
                (self.scheduled, self.schedules) = (*uptime, self.schedules.saturating_add(1));
            }
            Event::Counting { value } => {
                (self.counter_start, self.counted_from) =
                    (Some(*value), Some(entry.mono - self.since));
            }
            Event::Alive { .. } => self.last_seen = entry.mono,
            Event::HandedOver { pid } => self.pid = *pid,
            Event::Aged { uptime, .. } => self.aged = Some(*uptime),
            Event::Forecast { reading, limit, at, .. } => {
                self.forecast = at.map(|at| Foreseen { reading: *reading, limit: *limit, at });
                self.forecasts = self.forecasts.saturating_add(1);
            }
            Event::LevelEntered { level, .. } => {
                self.levels.stays.insert(level.clone(), entry.mono);
                self.levels.entries = self.levels.entries.saturating_add(1);
                self.last_seen = entry.mono;
            }
            Event::LevelLeft { level, cause, .. } => {
                self.levels.stays.remove(level);
                // The next action gets a wait for idle of its own.
                self.deferrals.retain(|held| held.gate != Gate::Idle || *cause != Exit::Fell);
            }
            Event::RestartRequested { .. } => self.requested = true,
            _ => {}
        }
    }
}
