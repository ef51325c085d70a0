//! A reading that heads for a known limit: warning of it, and restarting in time.

use std::time::Duration;

use super::process::Process;
use crate::config::{Calendar, ForecastMode, Mode};
use crate::events::{AlarmKind, Event, OpenRun, Outcome, PastRun, Reading};
use crate::units::{Mono, from_seconds, show_duration, whole_micros};

/// The readings that can have a limit.
pub(super) const LIMITED: [Reading; 2] = [Reading::Memory, Reading::Fds];
/// A restart comes when this share of the limit is left, or sooner if that is too little time.
const RESERVE: f64 = 0.05;
/// The intent has to reach the disk first, and a busy disk is slow.
const SYNC_TIME: Duration = Duration::from_secs(1);
/// A trend is trusted from afar once it has used half the room, or lasted this many `min_age`s.
const LASTING: f64 = 12.0;
/// A limit further off than this is not worth a word.
const HORIZON: Duration = Duration::from_secs(90 * 86_400);
/// A forecast is logged again when the time left is off by this share, so many times at most.
const REVISION: f64 = 0.25;
const MOST_REVISIONS: u32 = 12;

pub(super) struct Forecast {
    reading: Reading,
    value: f64,
    limit: f64,
    hits_at: Mono,
    /// The last safe moment for a restart.
    pub deadline: Mono,
    /// It is no warm-up, so a window or an idle moment well ahead of the limit may be used.
    pub is_trusted: bool,
    pub acts: bool,
}

impl Forecast {
    pub fn reason(&self) -> String {
        let (value, limit) = (self.reading.show(self.value), self.reading.show(self.limit));
        format!("{} is rising, at {value} of a limit of {limit}", self.reading)
    }
}

impl Process<'_> {
    /// Each limit that is being approached, the nearest first.
    pub(super) fn forecasts(&self, member: &str, run: &OpenRun) -> Vec<Forecast> {
        if self.policy.monitoring.forecast == Some(ForecastMode::Off) {
            return Vec::new();
        }
        let each = LIMITED.map(|reading| self.forecast(member, run, reading));
        let mut forecasts: Vec<_> = each.into_iter().flatten().collect();
        forecasts.sort_by_key(|forecast| forecast.hits_at);
        forecasts
    }

    fn forecast(&self, member: &str, run: &OpenRun, reading: Reading) -> Option<Forecast> {
        let (limit, track) = (self.limit(member, reading)?, self.track(member, reading)?);
        let (rise, (uptime, value)) = (track.rise()?, track.latest());
        let left = (limit - value).max(0.0) / rise;
        if left > HORIZON.as_secs_f64() || self.value(member, reading).is_none() {
            return None;
        }
        let needed =
            (2 * self.policy.monitoring.every + self.time_for_one() + SYNC_TIME).as_secs_f64();
        // One slow restart must not make every later run short.
        let reserve = (RESERVE * limit / rise).max(needed).min((uptime + left) / 3.0);
        let has_lasted = uptime - track.first_at() >= LASTING * self.policy.rules.min_age;
        Some(Forecast {
            reading,
            value,
            limit,
            hits_at: run.since + from_seconds(uptime + left),
            deadline: run.since + from_seconds(uptime + left - reserve),
            is_trusted: (has_lasted || left <= uptime) && track.is_steady(),
            acts: self.acts_on_forecast(reading),
        })
    }

    pub(super) fn acts_on_forecast(&self, reading: Reading) -> bool {
        let at_limit = |run: &PastRun| {
            run.outcome == Outcome::Failed
                && run.readings.get(reading).is_some_and(|end| end.at_limit)
        };
        match self.policy.monitoring.forecast {
            Some(mode) => mode == ForecastMode::Act,
            None => self.history.runs.iter().any(at_limit),
        }
    }

    /// What keeps the run from being restarted before it reaches the limit.
    fn obstacle(&self, member: &str, run: &OpenRun, forecast: &Forecast) -> Option<&'static str> {
        let opens = |calendar: &Calendar| self.mono_at(calendar.next_open(self.now.wall)?).into();
        let opens: Option<Mono> = self.policy.restarting.calendar.as_ref().and_then(opens);
        if self.policy.mode == Mode::Observe {
            Some("the mode is observe")
        } else if (self.history.pause.as_ref())
            .is_some_and(|pause| pause.ends.is_none_or(|ends| ends > forecast.hits_at))
        {
            Some("restarts are paused")
        } else if opens > Some(forecast.hits_at) {
            Some("no window opens before then")
        } else if self.doubtful_check(member).is_some() {
            Some("the health check does not work")
        } else {
            (self.earliest(run) > forecast.hits_at).then_some("that is sooner than min_age allows")
        }
    }

    pub(super) fn follow_forecast(&mut self, member: &str) {
        self.log_forecast(member);
        let Some(run) = self.run(member).filter(|_| self.policy.mode == Mode::Act) else { return };
        if run.forecast.is_none() {
            return self.member(member).alarmed.retain(|words| *words != AlarmKind::NoTime);
        }
        // That has an alarm of its own, which ends with it.
        if self.doubtful_check(member).is_some() {
            return;
        }
        let forecasts = self.forecasts(member, run);
        let mut pressing = forecasts.iter().filter(|forecast| forecast.acts && forecast.is_trusted);
        if let Some(rest) = pressing.find_map(|forecast| {
            let (why, id) = (self.obstacle(member, run, forecast)?, self.id(member));
            Some(format!("{}, and {why}; `rejuvd restart {id}` acts now", forecast.reason()))
        }) {
            self.alarm_once(member, AlarmKind::NoTime, &rest);
        }
    }

    fn log_forecast(&mut self, member: &str) {
        let Some(run) = self.run(member).filter(|run| run.forecasts < MOST_REVISIONS) else {
            return;
        };
        let forecasts = self.forecasts(member, run);
        // It takes more to raise a warning than to keep one.
        let is_news = |next: &&Forecast| next.is_trusted || run.forecast.is_some();
        let next = forecasts.iter().find(is_news);
        let uptime = |at: Mono| whole_micros((at - run.since).as_secs_f64());
        let event = match (&run.forecast, next) {
            (None, None) => return,
            (Some(old), Some(next))
                if old.reading == next.reading
                    && (old.at.abs_diff(uptime(next.hits_at)).as_secs_f64())
                        <= self
                            .patience()
                            .max(REVISION * (next.hits_at - self.now.mono).as_secs_f64()) =>
            {
                return;
            }
            (Some(old), None) => Event::Forecast {
                reading: old.reading,
                limit: old.limit,
                at: None,
                reason: format!("{} no longer heads for its limit", old.reading),
            },
            (_, Some(next)) => {
                let plan = match (next.acts, self.policy.monitoring.forecast) {
                    (true, _) => match self.obstacle(member, run, next) {
                        Some(why) => &format!("it will not be restarted in time, as {why}"),
                        None => "it will be restarted before then",
                    },
                    (false, None) => {
                        "this may be a cache, so it is only a warning until a failure confirms it, or forecast = \"act\""
                    }
                    (false, _) => "this is only a warning",
                };
                let left = show_duration(next.hits_at - self.now.mono);
                Event::Forecast {
                    reading: next.reading,
                    limit: next.limit,
                    at: Some(uptime(next.hits_at)),
                    reason: format!("{}, with about {left} left: {plan}", next.reason()),
                }
            }
        };
        self.record(member, event);
    }
}
