//! Moves a restart into the window that costs least.

use std::time::Duration;

use super::timing::{Timing, idle_wait};
use crate::config::Calendar;
use crate::events::Clock;
use crate::policy::learner::Curve;
use crate::policy::readings::LiveRun;
use crate::units::Mono;

/// A restart begins at least this long before its window closes.
const LEAST_LEAD: Duration = Duration::from_secs(60);
/// Within this share of the cost the later window wins, since a longer run teaches more.
const NEAR_TIE: f64 = 0.01;

/// The windows, as one run meets them.
pub struct Windows<'a> {
    calendar: &'a Calendar,
    run: &'a LiveRun<'a>,
    lead: Duration,
}

impl<'a> Windows<'a> {
    /// The restarts that have to fit into one window take `needed`.
    pub fn new(calendar: &'a Calendar, run: &'a LiveRun, needed: Duration) -> Self {
        Self { calendar, run, lead: needed.max(LEAST_LEAD) }
    }

    pub fn fit(&self, timing: &mut Timing, curve: Option<&Curve>) {
        let (now, limit) = (self.run.now, timing.last_chance);
        timing.last_chance = limit.map(|at| self.last_start(at, self.lead).unwrap_or(at));
        let from = timing.at.max(now.mono);
        let Some(after) = now.wall_at(from).and_then(|at| self.calendar.next_open(at)) else {
            return;
        };
        let before = self.last_start(timing.at, self.lead + idle_wait(self.run.policy));
        let after = now.mono_at(after);
        let (at, why) = match before {
            Some(before) if before == timing.at => return,
            _ if after == from && timing.at > now.mono => return,
            Some(before) if limit.is_some_and(|limit| after > limit) => {
                (before, "the last window that is in time")
            }
            Some(before)
                if curve.is_some_and(|it| self.is_cheaper(it, before, timing.due, after)) =>
            {
                (before, "the window before the due age, as waiting for the next would cost more")
            }
            _ if after == from => return,
            _ => (after, "the first window after the due age"),
        };
        (timing.at, timing.moved) = (at, Some(format!("moved to {why}")));
    }

    /// The latest moment up to `by` that leaves `lead` before its window closes, if that window
    /// is still to be had.
    fn last_start(&self, by: Mono, lead: Duration) -> Option<Mono> {
        let now = self.run.now;
        let window = self.calendar.last_opened(now.wall_at(by)?, lead)?;
        let (opens, closes) = (now.mono_at(window.start), now.mono_at(window.end));
        let start = (closes - lead).min(by).max(opens).max(self.run.earliest());
        (start.max(now.mono) < closes).then_some(start)
    }

    /// With no failure to go by, or in a trial of longer runs, there is no curve, and later wins.
    fn is_cheaper(&self, curve: &Curve, sooner: Mono, due: Mono, later: Mono) -> bool {
        let (Curve { auto, axis }, run) = (curve, self.run.open);
        let zero = run.since + run.aged.filter(|_| axis.after_onset).unwrap_or_default();
        // On a reading, this run ages at its own pace.
        let age = auto.age.filter(|_| axis.clock != Clock::Uptime);
        let pace = age.map_or(1.0, |age| age / (due - zero).as_secs_f64());
        let rate = |at: Mono| Some(auto.at(pace * (at - zero).as_secs_f64())?.rate);
        let rates = rate(sooner).zip(rate(later));
        rates.is_some_and(|(sooner, later)| sooner * (1.0 + NEAR_TIE) < later)
    }
}
