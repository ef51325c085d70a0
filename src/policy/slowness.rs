//! Logs that a run gets slower, and whether the restart after it helped.

use std::time::Duration;

use super::context::Context;
use super::readings::{LiveRun, Readings};
use super::scheduler::slowness::Slow;
use crate::events::{Comparison, Event, Relief, Slowing};
use crate::model::slowdown::{Level, Slowdown};
use crate::units::{Mono, show_due, whole_micros};

/// With no restart in sight, a slowdown is worth a word from this share, and these seconds.
const NOTABLE: (f64, f64) = (0.25, 0.001);
/// It is logged again when its pace is off by this factor...
const REVISION: f64 = 1.5;
/// ...and the run has grown older by this one, so that noise cannot fill the log.
const PAUSE: f64 = 1.25;
/// A run has stayed fast if it does so this many times as long as the last one took to get slow.
const PATIENCE: u32 = 2;
/// This last share of a slow run is compared with as much of the next, so load is much the same.
const COMPARED: f64 = 0.25;
/// A restart has helped if it took back this share of the rise.
const CURED: f64 = 0.4;

/// For one run.
#[derive(Default)]
pub struct Slowness {
    /// Of this run, if that is in the log.
    own: Option<Box<Seen>>,
    /// Of the run before, until the two have been compared.
    before: Option<Box<Seen>>,
    logged_at: Duration,
    /// The `slow_cost_rate` that the logged advice went by.
    logged_rate: Option<f64>,
}

#[derive(Clone, Copy)]
struct Seen {
    slowdown: Slowdown,
    late: Level,
    uptime: Duration,
    at: Mono,
}

impl Slowness {
    pub fn of_next_run(&self) -> Self {
        Self { before: self.own.clone(), ..Self::default() }
    }

    /// For each sample of latency.
    pub fn follow(&mut self, cx: &mut Context, readings: &Readings) {
        if let Some(comparison) = readings.of_run(cx).and_then(|run| self.compare(&run)) {
            cx.record(Event::LatencyCompared(comparison));
        }
        let Some(run) = readings.of_run(cx) else { return };
        let (uptime, old) = (cx.now.mono - run.open.since, cx.logged().slowing.as_ref());
        let slow = Slow::of(&run).filter(|it| self.own.is_some() || is_notable(it, uptime));
        let seen = slow.zip(run.latency().level(COMPARED));
        self.own = seen.map(|(Slow { slowdown, .. }, late)| {
            Box::new(Seen { slowdown, late, uptime, at: cx.now.mono })
        });
        let rate = cx.policy.monitoring.slow_cost_rate;
        if std::mem::replace(&mut self.logged_rate, rate) != rate {
            self.logged_at = Duration::ZERO;
        }
        if uptime.as_secs_f64() < PAUSE * self.logged_at.as_secs_f64() {
            return;
        }
        let event = match (slow, old) {
            (Some(slow), Some(old)) if !self.logged_at.is_zero() && is_alike(&slow, old) => return,
            (Some(slow), _) => Event::Slowing(Slowing {
                uptime,
                fresh: slow.slowdown.fresh,
                doubles_after: whole_micros(slow.slowdown.doubles_after),
                reason: format!("{}; {}", slow.slowdown, plan(cx, &slow)),
            }),
            // What an earlier run showed stands until this one has had time to show it too.
            (None, Some(old)) if has_stayed_fast(&run, old) => Event::SlowingEnded,
            (None, _) => return,
        };
        self.logged_at = uptime;
        cx.record(event);
    }

    fn compare(&mut self, run: &LiveRun) -> Option<Comparison> {
        let Seen { slowdown, late, uptime, at } = *self.before.as_deref()?;
        let is_time = run.now.mono - run.open.since >= uptime.mul_f64(COMPARED);
        let early = run.latency().level(1.0).filter(|_| is_time)?;
        self.before = None;
        let (before, after) = (late.latency, early.latency);
        let expected = (1.0 + slowdown.gain(late.age)) / (1.0 + slowdown.gain(early.age));
        let helped = before / after >= expected.powf(CURED);
        let pace = Slowdown::through(early, late).map_or(0.0, |line| line.gain(1.0));
        // After a long stop or a long silence, too much else may have changed.
        (run.now.mono - at <= uptime && expected > 1.0).then_some(Comparison {
            helped,
            before,
            after,
            uptime,
            pace,
        })
    }
}

fn is_notable(slow: &Slow, uptime: Duration) -> bool {
    let age = uptime.as_secs_f64();
    let gain = slow.slowdown.gain(age);
    (gain >= NOTABLE.0 && gain * slow.slowdown.fresh >= NOTABLE.1)
        || slow.due.is_some_and(|due| due <= 2.0 * age)
}

fn has_stayed_fast(run: &LiveRun, old: &Slowing) -> bool {
    let slow_by = old.uptime.max(run.history.relief.slow_by().unwrap_or_default());
    run.has_followed_latency(slow_by.saturating_mul(PATIENCE))
}

fn is_alike(slow: &Slow, old: &Slowing) -> bool {
    (slow.slowdown.doubles_after / old.doubles_after.as_secs_f64()).ln().abs() < REVISION.ln()
}

fn plan(cx: &Context, slow: &Slow) -> String {
    const DOUBT: &str = "restarts have not helped, so this may be load or a dependency";
    match (slow.due.map(show_due), cx.history.relief) {
        (Some(age), Relief::Doubted { .. }) => format!("{DOUBT}, and none comes before {age}"),
        (None, Relief::Doubted { .. }) => DOUBT.into(),
        (None, _) if cx.policy.is_master => {
            "to have its workers retired for that, set `max_age`, since they have no latency of their own".into()
        }
        (Some(age), _) => format!("a restart pays at {age}"),
        (None, _) => "set `slow_cost_rate` to have it restarted when that pays".into(),
    }
}
