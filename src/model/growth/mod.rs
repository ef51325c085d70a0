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
    pub start: f64,
    /// The usual level at the end of that run.
    pub level: f64,
    /// The top of the swings at the end of the latest run.
    pub peak: f64,
}

/// One reading of one process.
#[derive(Default)]
pub struct Course {
    run: Outline,
    /// Those that were long enough to have a shape, newest first.
    runs: VecDeque<Vec<Point>>,
    /// The span and the peak of the latest run that had a sample.
    latest: Option<(f64, f64)>,
}

impl Course {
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

    /// The shape that has most weight among the ended runs. `None` if there was no sample.
    pub fn growth(&self) -> Option<Growth> {
        let (seen_for, peak) = self.latest?;
        let Some(runs) = self.majority() else {
            return Some(Growth {
                shape: Shape::TooShort,
                seen_for,
                start: peak,
                level: peak,
                peak,
            });
        };
        let Judged { shape, points, .. } = *runs.get(runs.len() / 2)?;
        let seen_for = runs.iter().map(|run| span(run.points)).sum();
        let start = curve::level(&points[..points.len().div_ceil(32)]);
        let level = curve::level(&points[points.len() - points.len().div_ceil(16)..]);
        // Load comes and goes with the day, but it does not repeat with each run, or triple memory.
        let is_brief = seen_for < 1.5 * DAY && runs.len() < 3;
        let is_telling = !is_brief || seen_for >= BRIEF && level > 3.0 * start;
        let shape = match shape {
            Shape::Leak { rate } | Shape::Surge { rate } if !is_telling => Shape::Rising { rate },
            Shape::Slowing { rate } if is_brief => Shape::Rising { rate },
            Shape::Flat | Shape::Levelled { .. } if seen_for < BRIEF => Shape::TooShort,
            shape => shape,
        };
        Some(Growth { shape, seen_for, start, level, peak })
    }

    /// The runs of that shape, by their rate, or else by age.
    fn majority(&self) -> Option<Vec<Judged<'_>>> {
        let judged = self.runs.iter().zip(0..).map(|(points, age)| Judged {
            shape: run::shape(points),
            weight: span(points) * FADE.powi(age),
            points,
        });
        let all: Vec<Judged> = judged.collect();
        let like = |one: Judged| all.iter().filter(move |run| run.shape.agrees_with(one.shape));
        let votes = |run: &Judged| match run.shape {
            Shape::Unclear => 0.0,
            _ => like(*run).map(|run| run.weight).sum(),
        };
        let winner = all.iter().max_by(|a, b| f64::total_cmp(&votes(a), &votes(b)))?;
        let mut runs: Vec<Judged> = like(*winner).copied().collect();
        runs.sort_by(|a, b| {
            a.shape.rate().unwrap_or(0.0).total_cmp(&b.shape.rate().unwrap_or(0.0))
        });
        Some(runs)
    }
}

#[derive(Clone, Copy)]
struct Judged<'a> {
    shape: Shape,
    weight: f64,
    points: &'a [Point],
}

#[cfg(test)]
mod tests;
