//! A reading that heads for a known limit, and the last safe moment for a restart.

use std::time::Duration;

use super::timing::time_for_a_restart;
use crate::config::{Calendar, ForecastMode, Mode, Policy};
use crate::events::{History, Outcome, PastRun, Reading};
use crate::policy::readings::LiveRun;
use crate::units::{Mono, from_seconds};

/// The readings that can have a limit.
pub const LIMITED: [Reading; 2] = [Reading::Memory, Reading::Fds];
/// A restart comes when this share of the limit is left, or sooner if that is too little time.
const RESERVE: f64 = 0.05;
/// The intent has to reach the disk first, and a busy disk is slow.
const SYNC_TIME: Duration = Duration::from_secs(1);
/// A trend is trusted from afar once it has used half the room, or lasted this many `min_age`s.
const LASTING: f64 = 12.0;
/// A limit further off than this is not worth a word.
const HORIZON: Duration = Duration::from_secs(90 * 86_400);

pub struct Forecast {
    pub reading: Reading,
    value: f64,
    pub limit: f64,
    pub hits_at: Mono,
    /// The last safe moment for a restart.
    pub deadline: Mono,
    /// It is no warm-up, so a window or an idle moment well ahead of the limit may be used.
    pub is_trusted: bool,
    pub acts: bool,
}

impl Forecast {
    /// Each limit that is being approached, the nearest first.
    pub fn all(run: &LiveRun) -> Vec<Self> {
        if run.policy.monitoring.forecast == Some(ForecastMode::Off) {
            return Vec::new();
        }
        let mut all = Vec::from_iter(LIMITED.into_iter().filter_map(|it| Self::of(run, it)));
        all.sort_by_key(|forecast| forecast.hits_at);
        all
    }

    fn of(run: &LiveRun, reading: Reading) -> Option<Self> {
        let (limit, track) = (run.limit(reading)?, run.track(reading)?);
        let (rise, (uptime, value)) = (track.rise()?, track.latest());
        let left = (limit - value).max(0.0) / rise;
        if left > HORIZON.as_secs_f64() || run.value(reading).is_none() {
            return None;
        }
        let needed = 2 * run.policy.monitoring.every + time_for_a_restart(run.history) + SYNC_TIME;
        // One slow restart must not make every later run short.
        let reserve = (RESERVE * limit / rise).max(needed.as_secs_f64()).min((uptime + left) / 3.0);
        let has_lasted = uptime - track.first_at() >= LASTING * run.policy.rules.min_age;
        Some(Self {
            reading,
            value,
            limit,
            hits_at: run.open.since + from_seconds(uptime + left),
            deadline: run.open.since + from_seconds(uptime + left - reserve),
            is_trusted: (has_lasted || left <= uptime) && track.is_steady(),
            acts: acts_on(reading, run.policy, run.history),
        })
    }

    pub fn reason(&self) -> String {
        let (value, limit) = (self.reading.show(self.value), self.reading.show(self.limit));
        format!("{} is rising, at {value} of a limit of {limit}", self.reading)
    }

    /// What keeps the run from being restarted before it reaches the limit.
    pub fn obstacle(&self, run: &LiveRun, check_is_doubtful: bool) -> Option<&'static str> {
        let opens = |calendar: &Calendar| Some(run.now.mono_at(calendar.next_open(run.now.wall)?));
        let pause = run.history.pause.as_ref();
        if run.policy.mode == Mode::Observe {
            Some("the mode is observe")
        } else if pause.is_some_and(|pause| pause.ends.is_none_or(|ends| ends > self.hits_at)) {
            Some("restarts are paused")
        } else if run.policy.restarting.calendar.as_ref().and_then(opens) > Some(self.hits_at) {
            Some("no window opens before then")
        } else if check_is_doubtful {
            Some("the health check does not work")
        } else {
            (run.earliest() > self.hits_at).then_some("that is sooner than min_age allows")
        }
    }
}

pub fn acts_on(reading: Reading, policy: &Policy, history: &History) -> bool {
    let at_limit = |run: &PastRun| {
        run.outcome == Outcome::Failed && run.readings.get(reading).is_some_and(|end| end.at_limit)
    };
    match policy.monitoring.forecast {
        Some(mode) => mode == ForecastMode::Act,
        None => history.runs.iter().any(at_limit),
    }
}
