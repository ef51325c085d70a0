//! What the stretch between two points adds to an attempt.
//!
//! The integrals are taken against the survival curves themselves, so an infinite density does no
//! harm: trapezoids between the knots of both laws, with one step of Richardson's extrapolation.

use super::{Detection, Job};
use crate::model::Law;

/// Time spent, and the chance to finish.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pub spent: f64,
    pub done: f64,
}

impl Tally {
    pub fn plus(self, weight: f64, other: Self) -> Self {
        Self { spent: self.spent + weight * other.spent, done: self.done + weight * other.done }
    }

    pub fn completion(self) -> f64 {
        // A smaller chance is lost in the rounding of the survival curves.
        if self.done > 1e-12 { self.spent / self.done } else { f64::INFINITY }
    }
}

/// One stretch, for an attempt that has not failed before it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Segment {
    pub tally: Tally,
    /// The chance of no failure in it.
    pub survival: f64,
}

/// One moment of a stretch.
#[derive(Clone, Copy)]
pub(super) struct Node {
    time: f64,
    healthy: f64,
    unfinished: f64,
}

pub(super) struct Segments<'a> {
    pub job: &'a Job,
    /// The deadline, or the time by which every job has finished.
    pub end: f64,
    /// Points after this change nothing.
    pub reach: f64,
    pub length_knots: Vec<f64>,
    lifetime_knots: Vec<f64>,
    /// Into how many parts the span between two knots is cut.
    parts: u32,
}

impl<'a> Segments<'a> {
    /// For the figures that are reported.
    pub fn exact(job: &'a Job) -> Self {
        Self::new(job, 0.0, 8)
    }

    /// For comparing points in a search.
    pub fn quick(job: &'a Job) -> Self {
        Self::new(job, 1e-4, 1)
    }

    /// Knots before a share `skipped` of a law has passed are left out.
    fn new(job: &'a Job, skipped: f64, parts: u32) -> Self {
        let knots = |law: &Law| {
            law.knots().filter(|age| *age > 0.0 && 1.0 - law.survival(*age) >= skipped).collect()
        };
        let until = |share: f64| {
            let time = job.length.knots().find(|time| job.length.survival(*time) < share);
            time.unwrap_or(1e300).min(job.deadline.unwrap_or(f64::INFINITY))
        };
        let (length_knots, lifetime_knots) = (knots(&job.length), knots(&job.lifetime));
        Self { job, end: until(1e-40), reach: until(1e-7), length_knots, lifetime_knots, parts }
    }

    pub fn node(&self, start: f64, time: f64) -> Node {
        let healthy = self.job.lifetime.survival(time - start);
        Node { time, healthy, unfinished: self.job.length.survival(time) }
    }

    fn trapezoid(&self, from: Node, to: Node) -> Tally {
        let mean = |of: &dyn Fn(Node) -> f64| (of(from) + of(to)) / 2.0;
        let recovery = |node: Node| self.job.recovery.after(node.time);
        let (span, finishing) = (to.time - from.time, from.unfinished - to.unfinished);
        let spent = match self.job.detection {
            Detection::Immediate => {
                span * mean(&|node| node.unfinished * node.healthy)
                    + (from.healthy - to.healthy) * mean(&|node| recovery(node) * node.unfinished)
            }
            Detection::AtPoints => {
                span * mean(&|node| node.unfinished)
                    + finishing * mean(&|node| recovery(node) * (1.0 - node.healthy))
            }
        };
        Tally { spent, done: finishing * mean(&|node| node.healthy) }
    }

    /// Carries the stretch that began at `start` on from `last` to `time`.
    pub fn extend(&self, start: f64, (sum, last): (Tally, Node), time: f64) -> (Tally, Node) {
        let (middle, next) = (self.node(start, last.time.midpoint(time)), self.node(start, time));
        let halves = self.trapezoid(last, middle).plus(1.0, self.trapezoid(middle, next));
        let piece = halves.plus(1.0 / 3.0, halves.plus(-1.0, self.trapezoid(last, next)));
        (sum.plus(1.0, Tally { spent: piece.spent.max(0.0), done: piece.done.max(0.0) }), next)
    }

    /// Ends a stretch with a point, or with the deadline.
    pub fn close(&self, (mut tally, last): (Tally, Node), is_deadline: bool) -> Segment {
        let recovery = self.job.recovery.after(last.time);
        let if_healthy = if is_deadline { recovery } else { self.job.downtime };
        let if_failed = if self.job.detection == Detection::AtPoints { recovery } else { 0.0 };
        tally.spent +=
            last.unfinished * (last.healthy * if_healthy + (1.0 - last.healthy) * if_failed);
        Segment { tally, survival: last.healthy }
    }

    fn integrate(&self, start: f64, end: f64) -> (Tally, Node) {
        let ages = self.lifetime_knots.iter().map(|age| start + age);
        let knots = ages.chain(self.length_knots.iter().copied());
        let mut cuts: Vec<f64> = knots.filter(|time| start < *time && *time < end).collect();
        cuts.push(end);
        cuts.sort_unstable_by(f64::total_cmp);
        cuts.into_iter().fold((Tally::default(), self.node(start, start)), |state, cut| {
            let step = (cut - state.1.time) / f64::from(self.parts);
            let times = (0..self.parts).rev().map(|left| cut - step * f64::from(left));
            times.fold(state, |state, time| self.extend(start, state, time))
        })
    }

    pub fn between(&self, start: f64, point: f64) -> Segment {
        self.close(self.integrate(start, point), false)
    }

    /// From the last point on.
    pub fn last(&self, start: f64) -> Tally {
        self.close(self.integrate(start, self.end.max(start)), true).tally
    }

    pub fn attempt(&self, points: &[f64]) -> Tally {
        let (mut sum, mut healthy, mut start) = (Tally::default(), 1.0, 0.0);
        for &point in points {
            let segment = self.between(start, point);
            sum = sum.plus(healthy, segment.tally);
            (healthy, start) = (healthy * segment.survival, point);
        }
        sum.plus(healthy, self.last(start))
    }
}
