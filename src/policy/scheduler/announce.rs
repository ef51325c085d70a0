//! Logs a forecast, and a restart that is not at the due age, when they appear and when they move.

use std::time::Duration;

use super::forecast::Forecast;
use super::timing::{Approach, Timing};
use crate::config::Mode;
use crate::events::{AlarmKind, Event, OpenRun, Reading};
use crate::policy::context::Context;
use crate::policy::readings::{LiveRun, Readings, sample_life};
use crate::units::{Mono, from_seconds, show_due, show_duration, whole_micros};

/// An estimate is logged again when the time left is off by this share.
const REVISION: u32 = 4;
/// After so many revisions in a run, the next waits until the run's age has grown by a share, or
/// the logged time is about to pass. So their number grows only with the logarithm of the age.
const PROMPT_SCHEDULES: u32 = 8;
const PROMPT_FORECASTS: u32 = 12;
const LATE_REVISION: u32 = 10;

/// For one run.
#[derive(Default)]
pub struct Announcer {
    /// When a scheduled restart whose trend has gone is taken back.
    doubt_ends: Option<Mono>,
    has_alarmed: bool,
    schedules: Revisions,
    forecasts: Revisions,
}

/// Spaces out the revisions of one estimate. Its times are uptimes.
#[derive(Default)]
struct Revisions {
    last_at: Duration,
}

impl Revisions {
    /// Whether the time in the log may be replaced, when there have been many revisions.
    fn is_due(&self, run: &OpenRun, cx: &Context, old: Option<Duration>, new: Duration) -> bool {
        let (uptime, soon) = (cx.now.mono - run.since, from_seconds(sample_life(cx.policy)));
        let pause = soon.max(uptime / LATE_REVISION);
        let is_near = |at: Duration| at <= uptime.saturating_add(soon);
        let is_pressing = old.is_some_and(|old| is_near(old) != is_near(new));
        is_pressing || uptime >= self.last_at.saturating_add(pause)
    }
}

impl Announcer {
    pub fn follow_timing(&mut self, cx: &mut Context, run: &OpenRun, timing: Option<&Timing>) {
        let Some((timing, why)) = timing.and_then(|timing| Some((timing, timing.moved.as_ref()?)))
        else {
            return self.withdraw(cx, run, timing);
        };
        self.doubt_ends = None;
        let age = timing.at - run.since;
        let is_same = match run.scheduled {
            old if timing.is_estimate
                && run.schedules >= PROMPT_SCHEDULES
                && !self.schedules.is_due(run, cx, old, age) =>
            {
                true
            }
            Some(old) if timing.is_estimate => {
                old.abs_diff(age) <= ((timing.at - cx.now.mono) / REVISION).max(old / 20)
            }
            Some(old) => old.abs_diff(age) <= old / 100,
            None => false,
        };
        if !is_same && timing.at > cx.now.mono {
            let reason = format!("restart at {}: {why}", show_due(age.as_secs_f64()));
            self.schedules.last_at = cx.now.mono - run.since;
            let uptime = Some(whole_micros(age.as_secs_f64()));
            cx.record(Event::Scheduled { uptime, postponed: timing.at > timing.due, reason });
        }
    }

    /// A weak trend comes and goes from one sample to the next, and a new daemon has yet to find
    /// it. So what may rest on one stands until it has been gone a while, or its time has come.
    fn withdraw(&mut self, cx: &mut Context, run: &OpenRun, timing: Option<&Timing>) {
        let (Some(scheduled), now) = (run.scheduled, cx.now.mono) else { return };
        let due = cx.history.due();
        let mut past = Reading::LIMITED.into_iter().filter_map(|it| cx.learner.precedent().of(it));
        let has_failed_at_limit = past.any(|it| it.has_failed_at_limit);
        if due.is_some_and(|due| due.clock.reading().is_some())
            || cx.policy.monitoring.slow_cost_rate.is_some()
            || cx.policy.monitoring.acts_on_forecast(has_failed_at_limit)
        {
            let doubt = ((now - run.since) / REVISION).max(from_seconds(sample_life(cx.policy)));
            if !cx
                .has_come(*self.doubt_ends.get_or_insert((now + doubt).min(run.since + scheduled)))
            {
                return;
            }
        }
        let reason = match timing.map(|timing| timing.at) {
            Some(at) if at <= now => return,
            Some(at) => {
                format!("restart at {}: the due age", show_due((at - run.since).as_secs_f64()))
            }
            None => "no restart is in sight any more".into(),
        };
        cx.record(Event::Scheduled { uptime: None, postponed: false, reason });
    }

    pub fn follow_forecast(
        &mut self,
        cx: &mut Context,
        readings: &Readings,
        check_is_doubtful: bool,
    ) {
        let Some(run) = readings.of_run(cx) else { return };
        let forecasts = Forecast::all(&run);
        if let Some(event @ Event::Forecast { at, .. }) = news(&run, &forecasts, check_is_doubtful)
            && (run.open.forecasts < PROMPT_FORECASTS
                || at.is_none_or(|at| {
                    let old = run.open.forecast.as_ref().map(|old| old.at);
                    self.forecasts.is_due(run.open, cx, old, at)
                }))
        {
            self.forecasts.last_at = run.now.mono - run.open.since;
            cx.record(event);
        }
        let Some(run) = readings.of_run(cx).filter(|_| cx.policy.mode == Mode::Act) else { return };
        if run.open.forecast.is_none() {
            return self.rearm();
        }
        // A doubtful check has an alarm of its own, which ends with it.
        let pressing = |it: &&Forecast| it.acts && it.is_trusted && !check_is_doubtful;
        let details = forecasts.iter().filter(pressing).find_map(|forecast| {
            let (why, id) = (forecast.obstacle(&run, false)?, cx.id());
            Some(format!(
                "{}, and {why}; `rejuvd restart {id}` acts now",
                forecast.approach.heading()
            ))
        });
        if let Some(details) = details {
            cx.alarm_once(&mut self.has_alarmed, AlarmKind::NoTime.raised(details));
        }
    }

    /// The alarm may be raised again.
    pub fn rearm(&mut self) {
        self.has_alarmed = false;
    }
}

/// The forecast, if it differs enough from the one in the log.
fn news(run: &LiveRun, forecasts: &[Forecast], check_is_doubtful: bool) -> Option<Event> {
    let old = run.open.forecast.as_ref();
    // It takes more to raise a warning than to keep one.
    let Some(next) = forecasts.iter().find(|it| it.is_trusted || it.is_near || old.is_some())
    else {
        let (reading, limit) = (old?.reading, old?.limit);
        let reason = format!("{reading} no longer heads for its limit");
        return Some(Event::Forecast { reading, limit, at: None, reason });
    };
    let Approach { reading, limit, .. } = next.approach;
    let at = whole_micros((next.hits_at - run.open.since).as_secs_f64());
    let left = next.hits_at - run.now.mono;
    let slack = sample_life(run.policy).max(left.as_secs_f64() / f64::from(REVISION));
    // A run can stay at its limit, as one does that is throttled there.
    let is_as_told =
        |old: Duration| old.abs_diff(at).as_secs_f64() <= slack || (left.is_zero() && old <= at);
    if old.is_some_and(|old| old.reading == reading && is_as_told(old.at)) {
        return None;
    }
    let plan = match (next.acts, run.policy.monitoring.forecast) {
        (true, _) => match next.obstacle(run, check_is_doubtful) {
            Some(why) => &format!("it will not be restarted in time, as {why}"),
            None => "it will be restarted before then",
        },
        (false, None) => {
            "this may be a cache, so it is only a warning until a failure confirms it, or forecast = \"act\""
        }
        (false, _) => "this is only a warning",
    };
    let reason = format!("{}, with about {} left: {plan}", next.approach, show_duration(left));
    Some(Event::Forecast { reading, limit, at: Some(at), reason })
}
