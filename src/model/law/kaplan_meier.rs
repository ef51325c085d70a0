//! The law that past runs show: their Kaplan–Meier curve, made fit to draw from.

use crate::model::Sample;

/// Each failure is spread over this share of its age, just before it. Were ages repeated exactly,
/// a restart at the very age of a crash would always win the race.
const SPREAD: f64 = 0.01;

/// Straight between its corners. Runs that outlast the longest one seen fail at the sample's
/// overall rate: nothing is known of their aging, so none is assumed.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct KaplanMeier {
    /// Age and survival, from `(0, 1)` on.
    corners: Vec<(f64, f64)>,
    last: (f64, f64),
    tail_mean: f64,
}

impl KaplanMeier {
    /// `None` without a failure, or without any uptime.
    pub fn of(sample: &Sample) -> Option<Self> {
        let mut corners = vec![(0.0, 1.0)];
        let (mut previous, mut survival, mut uptime) = (0.0_f64, 1.0, 0.0);
        for step in sample.steps() {
            uptime += step.at_risk as f64 * (step.age - previous);
            if step.failures > 0 {
                corners.push((previous.max(step.age * (1.0 - SPREAD)), survival));
                survival *= 1.0 - step.failures as f64 / step.at_risk as f64;
                corners.push((step.age, survival));
            }
            previous = step.age;
        }
        let last = (previous, survival);
        corners.push(last);
        corners.dedup();
        let tail_mean = uptime / sample.failures() as f64;
        tail_mean.is_normal().then_some(Self { corners, last, tail_mean })
    }

    /// The share of runs that outlast the longest one seen.
    pub fn unseen_share(&self) -> f64 {
        self.last.1
    }

    pub(super) fn corners(&self) -> impl Iterator<Item = f64> {
        self.corners.iter().map(|corner| corner.0)
    }

    /// The corners on both sides of the point where `before` stops holding. `None` in the tail.
    fn piece(&self, before: impl Fn(&(f64, f64)) -> bool) -> Option<((f64, f64), (f64, f64))> {
        let next = self.corners.partition_point(before);
        Some((self.corners[next.checked_sub(1)?], *self.corners.get(next)?))
    }

    pub(super) fn survival(&self, age: f64) -> f64 {
        match self.piece(|corner| corner.0 <= age) {
            Some((from, to)) => from.1 + (to.1 - from.1) * (age - from.0) / (to.0 - from.0),
            None => self.last.1 * ((self.last.0 - age) / self.tail_mean).exp(),
        }
    }

    pub(super) fn density(&self, age: f64) -> f64 {
        match self.piece(|corner| corner.0 <= age) {
            Some((from, to)) => (from.1 - to.1) / (to.0 - from.0),
            None => self.survival(age) / self.tail_mean,
        }
    }

    pub(super) fn age_at(&self, survival: f64) -> f64 {
        match self.piece(|corner| corner.1 >= survival) {
            Some((from, to)) => from.0 + (to.0 - from.0) * (from.1 - survival) / (from.1 - to.1),
            None => self.last.0 + self.tail_mean * (self.last.1 / survival).ln(),
        }
    }
}
