//! A reading that heads for a known limit, and when the risk of reaching it calls for a restart.

use std::time::Duration;

use super::jumps;
use super::timing::{Approach, time_for_a_restart};
use crate::config::{Calendar, ForecastMode, Mode};
use crate::events::Reading;
use crate::policy::readings::{LiveRun, sample_life};
use crate::units::{Mono, from_seconds};

/// The intent has to reach the disk first, and a busy disk is slow.
const SYNC_TIME: Duration = Duration::from_secs(1);
/// The first restart is given this long at least, since only a start has been timed by then.
const FIRST_RESTART: Duration = Duration::from_secs(2);
/// A trend is trusted from afar once it has used half the room, or lasted this many `min_age`s.
const LASTING: f64 = 12.0;
/// A limit further off than this is not worth a word.
const HORIZON: Duration = Duration::from_secs(90 * 86_400);
/// No more than this share of a run's room or life is given up, or one slow restart would make
/// every later run short.
const MOST_GIVEN_UP: f64 = 1.0 / 3.0;
/// The pace of a leak differs by about this share from one day to the next.
const PACE_DOUBT: f64 = 0.2;

pub struct Forecast {
    pub approach: Approach,
    pub hits_at: Mono,
    /// From then on, the risk of waiting outweighs the life that a restart throws away.
    pub deadline: Mono,
    /// It is no warm-up, so a window or an idle moment well ahead of the limit may be used.
    pub is_trusted: bool,
    /// It has really climbed, and is at its deadline or about to be.
    pub is_near: bool,
    pub acts: bool,
}

impl Forecast {
    /// Each limit that is being approached, the nearest first.
    pub fn all(run: &LiveRun) -> Vec<Self> {
        if run.policy.monitoring.forecast == Some(ForecastMode::Off) {
            return Vec::new();
        }
        let mut all =
            Vec::from_iter(Reading::LIMITED.into_iter().filter_map(|it| Self::of(run, it)));
        all.retain(|it| !(run.memory_is_stuck && it.approach.reading == Reading::Memory));
        all.sort_by_key(|forecast| forecast.hits_at);
        all
    }

    fn of(run: &LiveRun, reading: Reading) -> Option<Self> {
        let (limit, track, climb) = (run.limit(reading)?, run.track(reading)?, run.climb(reading)?);
        let (uptime, value) = (track.latest().0, run.value(reading)?);
        let (past, has_climbed) = (run.precedent.of(reading)?, climb.heads_for(limit));
        let level = if has_climbed { climb.high() } else { value };
        let jump = if has_climbed { jumps::feared(run, reading, past, climb) } else { 0.0 };
        let reserve = run.reserve(reading) * limit;
        let most_margin = MOST_GIVEN_UP * (limit - climb.base());
        let is_at_risk = has_climbed && limit - level <= jump.max(reserve).min(most_margin);
        let rise = run.rise(reading, limit).or(is_at_risk.then(|| climb.mean_pace()))?;
        let left = (limit - level).max(0.0) / rise;
        let left = left - run.lag(reading).min(left);
        let is_harmless = level < limit - reserve && jumps::is_familiar(run, past, level);
        if left.is_nan() || (left > HORIZON.as_secs_f64() && !is_at_risk) || is_harmless {
            return None;
        }
        // From here on, all is in seconds at that pace.
        let (every, jump) = (run.policy.monitoring.every.as_secs_f64(), jump / rise);
        let least =
            if run.history.totals.rejuvenated == 0 { FIRST_RESTART } else { Duration::ZERO };
        let restart = time_for_a_restart(run.history).max(least);
        let needed = jump.max(every) + (restart + SYNC_TIME).as_secs_f64();
        let most = (most_margin / rise).max(every).min(MOST_GIVEN_UP * (uptime + left));
        let spare = left - needed.max(reserve / rise).min(most);
        let wait = match run.policy.restarting.calendar {
            _ if spare <= 0.0 => spare,
            // The margin lasts from one sample to the next, so the next may be waited for.
            None => spare + every.min(left / 2.0),
            // A window is a long wait, in which both the pace and the number of jumps may differ.
            Some(_) => {
                let doubt = (PACE_DOUBT.powi(2) + jump / spare / 2.0).sqrt();
                spare / (1.0 + jumps::runs_worth(run).ln().sqrt() * doubt)
            }
        };
        let deadline = run.open.since + from_seconds(uptime + wait);
        let has_lasted = uptime - track.first_at() >= LASTING * run.policy.rules.min_age;
        Some(Self {
            approach: Approach { reading, value: level, limit, whose: run.whose_limit(reading) },
            hits_at: run.open.since + from_seconds(uptime + left),
            deadline,
            is_trusted: (has_lasted || left <= uptime) && track.is_steady(),
            is_near: has_climbed
                && (deadline - run.now.mono).as_secs_f64() <= sample_life(run.policy),
            acts: run.policy.monitoring.acts_on_forecast(past.has_failed_at_limit),
        })
    }

    /// What keeps the run from being restarted before it reaches the limit.
    pub fn obstacle(&self, run: &LiveRun, check_is_doubtful: bool) -> Option<&'static str> {
        let opens = |calendar: &Calendar| Some(run.now.mono_at(calendar.next_open(run.now.wall)?));
        let pause = run.history.pause_in_force();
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
