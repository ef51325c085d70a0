//! From the decision and a run's samples to a moment: spread over a pool, and moved into a window.
//!
//! It is worked out afresh from the run's start at every step, so it cannot drift.

pub mod announce;
pub mod due;
mod forecast;
mod jumps;
pub mod slowness;
pub mod timing;
mod window;

use std::time::Duration;

use forecast::Forecast;
use jiff::Timestamp;
use slowness::Slow;
use timing::{Ground, Timing, idle_wait, time_for_a_restart};
use window::Windows;

use super::learner::Curve;
use super::readings::LiveRun;
use crate::events::Clock;
use crate::units::{Mono, from_seconds};

/// A pool's restarts are spread over at least this share of the due age.
const SPREAD_SHARE: f64 = 0.1;
/// The wall clock may be stepped at any time, so a wait for it is taken in pieces.
pub const WALL_CLOCK_TRUST: Duration = Duration::from_secs(600);

pub struct Scheduler<'a> {
    curve: Option<&'a Curve>,
    /// When the runs of a fleet's other hosts began, the youngest first.
    elsewhere: &'a [Timestamp],
    at_once: u32,
    /// How many restarts one after another it takes to go through the pool.
    turns: u32,
}

impl<'a> Scheduler<'a> {
    /// For a pool with so many members `here`. Of all its members, `at_once` may be restarted together.
    pub fn new(
        curve: Option<&'a Curve>,
        here: usize,
        elsewhere: &'a [Timestamp],
        at_once: usize,
    ) -> Self {
        let size = (here + elsewhere.len()).max(1);
        let at_once = at_once.clamp(1, size) as u32;
        Self { curve, elsewhere, at_once, turns: (size as u32).div_ceil(at_once) }
    }

    /// A timing for each of `runs`, which come oldest first. Each says whether it may move the
    /// others' restarts: a run of a crash loop would move them, and move them back.
    pub fn timings(&self, runs: &[Option<(LiveRun, bool)>]) -> Vec<Option<Timing>> {
        let (mut next, mut elsewhere) = (None, self.elsewhere);
        let youngest_first = runs.iter().rev().map(|run| {
            let (run, takes_a_turn) = run.as_ref()?;
            let mut timing = on_time(run)?;
            if *takes_a_turn {
                next = self.pass_younger(run, &timing, &mut elsewhere, next);
                next.inspect(|next| self.make_room(run, &mut timing, *next));
                next = Some(timing.at);
            }
            if let Some(calendar) = &run.policy.restarting.calendar {
                let whole_pool = time_for_a_restart(run.history).saturating_mul(self.turns);
                Windows::new(calendar, run, whole_pool).fit(&mut timing, self.curve);
            }
            Some(timing)
        });
        let mut timings: Vec<_> = youngest_first.collect();
        timings.reverse();
        timings
    }

    /// Takes the runs that are younger than `run` off `elsewhere`, and returns when the oldest of
    /// them is restarted. They are taken to be due at the same age, and to make room in the same way.
    fn pass_younger(
        &self,
        run: &LiveRun,
        timing: &Timing,
        elsewhere: &mut &[Timestamp],
        next: Option<Mono>,
    ) -> Option<Mono> {
        let Some(began) = run.open.began else { return next };
        let (younger, older) = elsewhere.split_at(elsewhere.partition_point(|it| *it > began));
        *elsewhere = older;
        let gap = self.gap(run, timing);
        younger.iter().fold(next, |next, other| {
            let due = timing.due + other.duration_since(began).unsigned_abs();
            Some(next.map_or(due, |next| due.min(next - gap)))
        })
    }

    /// The time to leave between two restarts.
    fn gap(&self, run: &LiveRun, timing: &Timing) -> Duration {
        let age = timing.due - run.open.since;
        let gap = age.mul_f64(SPREAD_SHARE) / self.turns;
        gap.max(time_for_a_restart(run.history)).min(age / self.turns) / self.at_once
    }

    /// Brings a restart forward until there is time for it before the `next`.
    fn make_room(&self, run: &LiveRun, timing: &mut Timing, next: Mono) {
        let at = (next - self.gap(run, timing)).max(run.earliest());
        if at < timing.at {
            timing.at = at;
            timing.moved = Some("brought forward, so that the members take turns".into());
        }
    }
}

/// The soonest of the due age, `max_age`, the forecasts, and the age at which slowness calls for it.
fn on_time(run: &LiveRun) -> Option<Timing> {
    let (since, decision) = (run.open.since, run.history.decision.as_ref()?);
    let max_age = run.policy.rules.max_age.map(|age| since + from_seconds(age));
    let learned = due::reached_at(run);
    let decided = learned.into_iter().chain(decision.latest.map(|age| since + from_seconds(age)));
    let mut calls = Vec::from_iter(decided.map(|at| (at, Ground::Decision)));
    calls.extend(max_age.map(|at| (at, Ground::MaxAge)));
    if let Some(Slow { slowdown, due: Some(age) }) = Slow::of(run) {
        calls.push((since + from_seconds(age), Ground::Slowness(slowdown)));
    }
    let mut last_chance = max_age;
    let forecasts = Forecast::all(run);
    let runs_out =
        forecasts.first().map(|it| it.hits_at).into_iter().chain(due::danger_at(run)).min();
    for forecast in forecasts.iter().filter(|forecast| forecast.acts) {
        if forecast.is_trusted || forecast.is_near {
            let wait = idle_wait(run.policy).min((forecast.deadline - since) / 4);
            let at = forecast.deadline - wait;
            calls.push((at, Ground::Forecast(forecast.approach)));
            last_chance = last_chance.into_iter().chain([forecast.deadline]).min();
        }
    }
    let (due, ground) = calls.into_iter().min_by_key(|(at, _)| *at)?;
    let due = due.max(run.earliest());
    let by_uptime = decision.due.filter(|due| due.clock == Clock::Uptime && !due.after_onset);
    let is_as_decided = by_uptime.is_some() && learned.is_some_and(|learned| learned <= due);
    let moved = (!is_as_decided).then(|| ground.outlook());
    Some(Timing { due, at: due, moved, is_estimate: !is_as_decided, last_chance, runs_out, ground })
}
