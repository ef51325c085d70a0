//! Whether a recorded reading leaks, and how fast, from its latest runs.
//!
//! This describes a whole graph after the fact. The daemon decides as it goes, with `trend`.

mod curve;
mod run;

use std::collections::VecDeque;
use std::mem::discriminant;

use curve::{DAY, quantile, span};

use super::outline::{Outline, Point};

const RUNS_KEPT: usize = 8;
/// A run weighs its length, and this much less for each that came after it: leaks get fixed.
const FADE: f64 = 0.7;
/// In less time than this, a flat line says nothing, and any climb may be a warm-up.
const BRIEF: f64 = 3_600.0;

/// What a reading does. Rates are per second.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    /// Too few samples, or too little time.
    TooShort,
    /// It has risen, but not steadily enough to tell.
    Unclear,
    /// It rises, but only for so long as a warm-up or the busy hours of a day may last.
    Rising {
        rate: f64,
    },
    Leak {
        rate: f64,
    },
    /// It has begun to climb, late in the run.
    Surge {
        rate: f64,
    },
    /// It still rises, but far more slowly than it did.
    Slowing {
        rate: f64,
    },
    /// It rose `from` a lower level, and the plateau since has `lasted` so many seconds.
    Levelled {
        from: f64,
        lasted: f64,
    },
    Flat,
}

impl Shape {
    pub fn rate(self) -> Option<f64> {
        match self {
            Self::Rising { rate } | Self::Leak { rate } => Some(rate),
            Self::Surge { rate } | Self::Slowing { rate } => Some(rate),
            Self::TooShort | Self::Unclear | Self::Levelled { .. } | Self::Flat => None,
        }
    }

    pub fn is_leak(self) -> bool {
        matches!(self, Self::Leak { .. } | Self::Surge { .. })
    }

    fn agrees_with(self, other: Self) -> bool {
        let settles = |shape| matches!(shape, Self::Slowing { .. } | Self::Levelled { .. });
        discriminant(&self) == discriminant(&other) || settles(self) && settles(other)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Growth {
    pub shape: Shape,
    /// The seconds of samples that show this shape.
    pub seen_for: f64,
    /// Where a run of this shape begins, after any jump at its start.
    start: f64,
    /// The usual level at the end of that run.
    pub level: f64,
    /// The top of the swings at the end of the latest run.
    pub peak: f64,
    /// The latest run has this shape too.
    is_current: bool,
}

impl Growth {
    /// The seconds until the latest run would reach `limit`.
    pub fn time_left(&self, limit: f64) -> Option<f64> {
        let from = match self.shape {
            // Nothing says when the climb will begin.
            Shape::Surge { .. } if !self.is_current => return None,
            // The warm-up may be still to come.
            Shape::Slowing { .. } if !self.is_current => self.peak.max(self.level),
            _ => self.peak,
        };
        Some((limit - from).max(0.0) / self.shape.rate()?)
    }

    /// The same for a fresh run, where it leaks all along.
    pub fn life(&self, limit: f64) -> Option<f64> {
        let Shape::Leak { rate } = self.shape else { return None };
        (self.start < limit).then(|| (limit - self.start) / rate)
    }
}

/// One reading of one process.
#[derive(Default)]
pub struct GrowthTracker {
    run: Outline,
    /// Those that were long enough to have a shape, newest first.
    runs: VecDeque<Vec<Point>>,
    /// The span and the peak of the latest run that had a sample.
    latest: Option<(f64, f64)>,
}

impl GrowthTracker {
    pub fn add(&mut self, uptime: f64, value: f64) {
        self.run.add((uptime, value));
    }

    pub fn end_run(&mut self) {
        let run = std::mem::take(&mut self.run);
        let means = run.means();
        if means.is_empty() {
            return;
        }
        let extremes = run.extremes().rev().take(2 * means.len().div_ceil(16));
        self.latest = Some((span(&means), quantile(extremes.map(|point| point.1), 0.9)));
        if means.len() >= run::FEWEST_POINTS {
            self.runs.truncate(RUNS_KEPT - 1);
            self.runs.push_front(means);
        }
    }

    /// What the ended runs show. `None` if there was no sample.
    pub fn growth(&self) -> Option<Growth> {
        let (seen_for, peak) = self.latest?;
        let judged = self.runs.iter().map(|points| Judged { shape: run::shape(points), points });
        let all: Vec<Judged> = judged.collect();
        let Some(mut runs) = new_leak(&all).or_else(|| majority(&all)) else {
            let (shape, start, level) = (Shape::TooShort, peak, peak);
            return Some(Growth { shape, seen_for, start, level, peak, is_current: true });
        };
        let is_current = span(all[0].points) == seen_for && all[0].shape.agrees_with(runs[0].shape);
        runs.sort_by(|a, b| f64::total_cmp(&a.rate(), &b.rate()));
        // The median over time, and not over runs, since those that leak fast are short.
        let (seen_for, mut passed) = (length(&runs), 0.0);
        let typical = runs.iter().find(|run| {
            passed += span(run.points);
            2.0 * passed >= seen_for
        })?;
        let shape = match typical.shape {
            Shape::Leak { rate } | Shape::Surge { rate } if !is_telling(&runs) => {
                Shape::Rising { rate }
            }
            Shape::Slowing { rate } if is_brief(&runs) => Shape::Rising { rate },
            Shape::Flat | Shape::Levelled { .. } if seen_for < BRIEF => Shape::TooShort,
            shape => shape,
        };
        let (start, level) = typical.ends();
        Some(Growth { shape, seen_for, start, level, peak, is_current })
    }
}

#[derive(Clone, Copy)]
struct Judged<'a> {
    shape: Shape,
    points: &'a [Point],
}

impl Judged<'_> {
    fn rate(&self) -> f64 {
        self.shape.rate().unwrap_or(0.0)
    }

    /// The levels at its start and at its end.
    fn ends(&self) -> (f64, f64) {
        let (points, all) = (self.points, self.points.len());
        (curve::level(&points[..all.div_ceil(32)]), curve::level(&points[all - all.div_ceil(16)..]))
    }
}

/// The runs that leak, if the latest clearly do. Any deploy can bring a leak.
fn new_leak<'a>(all: &[Judged<'a>]) -> Option<Vec<Judged<'a>>> {
    let streak = all.iter().take_while(|run| run.shape.is_leak()).count();
    let leaking: Vec<Judged> = all.iter().filter(|run| run.shape.is_leak()).copied().collect();
    majority(&leaking).filter(|_| is_telling(&all[..streak]))
}

/// The runs of the shape that has most weight. `all` come newest first.
fn majority<'a>(all: &[Judged<'a>]) -> Option<Vec<Judged<'a>>> {
    let votes = |shape: &Shape| -> f64 {
        let voters = all.iter().zip(0..).filter(|(run, _)| run.shape.agrees_with(*shape));
        let weights = voters.map(|(run, age)| curve::covered(run.points) * FADE.powi(age));
        if *shape == Shape::Unclear { 0.0 } else { weights.sum() }
    };
    let winner = all.iter().map(|run| run.shape).max_by(|a, b| votes(a).total_cmp(&votes(b)))?;
    Some(all.iter().filter(|run| run.shape.agrees_with(winner)).copied().collect())
}

fn length(runs: &[Judged]) -> f64 {
    runs.iter().map(|run| span(run.points)).sum()
}

/// Load comes and goes with the day, but it does not repeat itself in run after run.
fn is_brief(runs: &[Judged]) -> bool {
    length(runs) < 1.5 * DAY && runs.len() < 3
}

/// Whether a rise in these runs is more than a warm-up or a busy day would bring.
fn is_telling(runs: &[Judged]) -> bool {
    let has_tripled = runs.iter().map(Judged::ends).any(|(start, end)| end > 3.0 * start);
    !is_brief(runs) || length(runs) >= BRIEF && has_tripled
}

#[cfg(test)]
mod tests;
