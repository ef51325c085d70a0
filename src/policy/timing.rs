//! From the due age to a moment for each run: spread over a pool, and moved into a window.
//!
//! It is worked out afresh from the run's start at every step, so it cannot drift.

use std::time::Duration;

use jiff::Timestamp;

use super::axis::Axis;
use super::process::Process;
use crate::config::Calendar;
use crate::events::{Clock, OpenRun};
use crate::model::Auto;
use crate::units::{Mono, from_seconds};

/// A pool's restarts are spread over at least this share of the due age.
const SPREAD_SHARE: f64 = 0.1;
/// A restart is given this many times as long as the last one took.
const TIME_MARGIN: u32 = 2;
/// A restart begins at least this long before its window closes.
const LEAST_LEAD: Duration = Duration::from_secs(60);
/// Within this share of the cost the later window wins, since a longer run teaches more.
const NEAR_TIE: f64 = 0.01;
/// The wall clock may be stepped at any time, so a wait for it is taken in pieces.
const WALL_CLOCK_TRUST: Duration = Duration::from_secs(600);

/// The cost of each age.
pub(super) struct Curve {
    pub auto: Auto,
    pub axis: Axis,
}

#[derive(Clone)]
pub(super) struct Timing {
    /// When the run reaches its due age.
    pub due: Mono,
    /// When it is to be restarted.
    pub at: Mono,
    /// Why `at` is not `due`.
    pub moved: Option<String>,
    /// `due` follows a reading, and so moves with each sample.
    pub is_estimate: bool,
    /// From then on, `max_age` or a limit overrides the budget and the wait for idle.
    pub last_chance: Option<Mono>,
    pub reason: String,
}

impl Process<'_> {
    /// A timing for each of `members`, which come oldest run first.
    pub(super) fn timings(&mut self, members: &[String]) -> Vec<Option<Timing>> {
        let mut timings: Vec<_> = members.iter().map(|member| self.on_time(member)).collect();
        self.spread(members, &mut timings);
        if let Some(calendar) = &self.policy.restarting.calendar {
            self.wake_at(self.now.mono + WALL_CLOCK_TRUST);
            for (member, timing) in members.iter().zip(&mut timings) {
                if let (Some(run), Some(timing)) = (self.run(member), timing) {
                    self.move_into_window(calendar, run, timing);
                }
            }
        }
        timings
    }

    /// The soonest of the due age, `max_age` and the forecasts.
    fn on_time(&self, member: &str) -> Option<Timing> {
        let (run, decision) = (self.run(member)?, self.history.decision.as_ref()?);
        let max_age = self.policy.rules.max_age.map(|age| run.since + from_seconds(age));
        let learned = self.reaches_due_age(member, run);
        let mut calls = Vec::from_iter(learned.map(|at| (at, decision.reason.clone())));
        calls.extend(
            decision.latest.map(|age| (run.since + from_seconds(age), decision.reason.clone())),
        );
        calls.extend(max_age.map(|at| (at, "it has reached max_age".into())));
        let mut last_chance = max_age;
        for forecast in self.forecasts(member, run).iter().filter(|forecast| forecast.acts) {
            let is_near = (forecast.deadline - self.now.mono).as_secs_f64() <= self.patience();
            if forecast.is_trusted || is_near {
                let idle_wait = self.idle_wait().min((forecast.deadline - run.since) / 4);
                calls
                    .push((Mono(forecast.deadline.0.saturating_sub(idle_wait)), forecast.reason()));
                last_chance = last_chance.into_iter().chain([forecast.deadline]).min();
            }
        }
        let (due, reason) = calls.into_iter().min_by_key(|(at, _)| *at)?;
        let due = due.max(self.earliest(run));
        let by_uptime = decision.due.filter(|due| due.clock == Clock::Uptime && !due.after_onset);
        let is_as_decided = by_uptime.is_some() && learned.is_some_and(|learned| learned <= due);
        let moved = (!is_as_decided).then(|| "as things stand".into());
        Some(Timing { due, at: due, moved, is_estimate: !is_as_decided, last_chance, reason })
    }

    fn idle_wait(&self) -> Duration {
        self.policy.restarting.idle.as_ref().map_or(Duration::ZERO, |idle| idle.max_wait)
    }

    pub(super) fn earliest(&self, run: &OpenRun) -> Mono {
        run.since + run.grace.max(self.policy.min_age())
    }

    /// Brings runs forward until there is time for each restart before the next is due.
    fn spread(&self, members: &[String], timings: &mut [Option<Timing>]) {
        let turns = self.turns();
        let mut next: Option<Mono> = None;
        for (member, timing) in members.iter().zip(timings).rev() {
            let (Some(run), Some(timing)) = (self.run(member), timing) else { continue };
            // Each run of a crash loop would move the others' restarts, and move them back.
            let is_looping = self.members.get(member).is_some_and(|state| state.failed_starts > 1);
            if is_looping && self.now.mono - run.since < self.lasting() {
                continue;
            }
            let age = timing.due - run.since;
            let gap = age.mul_f64(SPREAD_SHARE) / turns;
            let gap = gap.max(self.time_for_one()).min(age / turns) / self.at_once();
            if let Some(at) =
                next.map(|next| Mono(next.0.saturating_sub(gap)).max(self.earliest(run)))
                && at < timing.at
            {
                timing.at = at;
                timing.moved = Some("brought forward, so that the members take turns".into());
            }
            next = Some(timing.at);
        }
    }

    fn at_once(&self) -> u32 {
        self.policy.restarting.max_down.min(self.host.limit).clamp(1, self.members.len().max(1))
            as u32
    }

    /// How many restarts one after another it takes to go through the pool.
    fn turns(&self) -> u32 {
        (self.members.len().max(1) as u32).div_ceil(self.at_once())
    }

    pub(super) fn time_for_one(&self) -> Duration {
        self.history.restart_time.unwrap_or_default().saturating_mul(TIME_MARGIN)
    }

    fn move_into_window(&self, calendar: &Calendar, run: &OpenRun, timing: &mut Timing) {
        let lead = LEAST_LEAD.max(self.time_for_one().saturating_mul(self.turns()));
        let is_too_late = |at: Mono, limit: Option<Mono>| limit.is_some_and(|limit| at > limit);
        let limit = timing.last_chance;
        timing.last_chance = limit.map(|at| self.last_start(calendar, run, at, lead).unwrap_or(at));
        let from = timing.at.max(self.now.mono);
        let Some(after) = self.wall_at(from).and_then(|at| calendar.next_open(at)) else { return };
        let before = self.last_start(calendar, run, timing.at, lead + self.idle_wait());
        let after = self.mono_at(after);
        let (at, why) = match before {
            Some(before) if before == timing.at => return,
            _ if after == from && timing.at > self.now.mono => return,
            Some(before) if is_too_late(after, limit) => {
                (before, "the last window that is in time")
            }
            Some(before) if self.is_cheaper(run, before, timing.due, after) => {
                (before, "the window before the due age, as waiting for the next would cost more")
            }
            _ if after == from => return,
            _ => (after, "the first window after the due age"),
        };
        (timing.at, timing.moved) = (at, Some(format!("moved to {why}")));
    }

    /// The latest moment up to `by` that leaves `lead` before its window closes, if that window
    /// is still to be had.
    fn last_start(
        &self,
        calendar: &Calendar,
        run: &OpenRun,
        by: Mono,
        lead: Duration,
    ) -> Option<Mono> {
        let window = calendar.last_opened(self.wall_at(by)?, lead)?;
        let (opens, closes) = (self.mono_at(window.start), self.mono_at(window.end));
        let start = Mono(closes.0.saturating_sub(lead)).min(by).max(opens).max(self.earliest(run));
        (start.max(self.now.mono) < closes).then_some(start)
    }

    /// With no failure to go by, or in a trial of longer runs, the later age wins.
    fn is_cheaper(&self, run: &OpenRun, sooner: Mono, due: Mono, later: Mono) -> bool {
        let Some(Curve { auto, axis }) = self.curve.as_deref() else { return false };
        let zero =
            if axis.after_onset { run.since + run.aged.unwrap_or_default() } else { run.since };
        // On a reading, this run ages at its own pace.
        let pace = auto
            .age
            .filter(|_| axis.clock != Clock::Uptime)
            .map_or(1.0, |age| age / (due - zero).as_secs_f64());
        let rate = |at: Mono| Some(auto.at(pace * (at - zero).as_secs_f64())?.rate);
        rate(sooner)
            .zip(rate(later))
            .is_some_and(|(sooner, later)| sooner * (1.0 + NEAR_TIE) < later)
    }

    fn wall_at(&self, at: Mono) -> Option<Timestamp> {
        let wall = self.now.wall.checked_add(at - self.now.mono).ok()?;
        wall.checked_sub(self.now.mono - at).ok()
    }

    pub(super) fn mono_at(&self, at: Timestamp) -> Mono {
        let ahead = at.duration_since(self.now.wall);
        if ahead.is_negative() {
            Mono(self.now.mono.0.saturating_sub(ahead.unsigned_abs()))
        } else {
            self.now.mono + ahead.unsigned_abs()
        }
    }
}
