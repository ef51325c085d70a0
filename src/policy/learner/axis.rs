//! The same runs on another clock.
//!
//! A reading is counted from where runs usually start, and scaled to the seconds that it takes on
//! average. So every estimator works on it unchanged, and costs stay per unit of wall time.

use crate::events::{Clock, Due, PastRun, Summary};
use crate::model::trend::median;

/// A level that grows by less than this share is flat, and no clock.
const LEAST_GROWTH: f64 = 0.1;

/// How ages in seconds stand for a clock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Axis {
    pub clock: Clock,
    pub after_onset: bool,
    zero: f64,
    seconds_each: f64,
}

impl Axis {
    pub const UPTIME: Self =
        Self { clock: Clock::Uptime, after_onset: false, zero: 0.0, seconds_each: 1.0 };
    pub(super) const AFTER_ONSET: Self = Self { after_onset: true, ..Self::UPTIME };

    /// `None` until a run with this reading has `failed`, and where the reading does not grow.
    pub(super) fn of(
        clock: Clock,
        runs: &[&PastRun],
        failed: impl Fn(&PastRun) -> bool,
    ) -> Option<Self> {
        let reading = clock.reading()?;
        let middle = |of: fn(Summary) -> f32| {
            let failures = runs.iter().filter(|run| failed(run));
            let values =
                failures.filter_map(|run| Some(f64::from(of(run.readings.get(reading)?))));
            median(&mut Vec::from_iter(values))
        };
        let (zero, usual_end) = (middle(|summary| summary.start)?, middle(|summary| summary.end)?);
        let unscaled = Self { clock, zero, ..Self::UPTIME };
        let (seconds, growth) = runs
            .iter()
            .filter_map(|run| Some((run.uptime.as_secs_f64(), unscaled.age_of(run)?)))
            .fold((0.0, 0.0), |sum, run| (sum.0 + run.0, sum.1 + run.1));
        let seconds_each = seconds / growth;
        (usual_end > zero * (1.0 + LEAST_GROWTH) && seconds_each.is_normal())
            .then_some(Self { seconds_each, ..unscaled })
    }

    /// The clock's value at `age`.
    pub fn value(&self, age: f64) -> f64 {
        self.zero + age / self.seconds_each
    }

    pub fn due(&self, age: f64) -> Due {
        Due { clock: self.clock, value: self.value(age), after_onset: self.after_onset }
    }

    /// The age at which the clock shows `value`.
    pub(super) fn age(&self, value: f64) -> f64 {
        (value - self.zero).max(0.0) * self.seconds_each
    }

    /// The age at which a run ended, if that is known.
    pub(super) fn age_of(&self, run: &PastRun) -> Option<f64> {
        match self.clock.reading() {
            Some(reading) => Some(self.age(run.readings.get(reading)?.end.into())),
            None if self.after_onset => Some(run.uptime.saturating_sub(run.robust?).as_secs_f64()),
            None => Some(run.uptime.as_secs_f64()),
        }
    }

    /// How fast the reading rose late in a run, against its mean pace in that run.
    pub(super) fn pace(&self, run: &PastRun) -> Option<f64> {
        let rise = f64::from(run.readings.get(self.clock.reading()?)?.rise) * self.seconds_each;
        Some((rise * run.uptime.as_secs_f64() / self.age_of(run)?).max(0.0))
    }
}
