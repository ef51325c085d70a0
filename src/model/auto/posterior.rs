//! Weighs every shape at every scale against the runs, and averages their survival curves.
//!
//! The age axis hangs on the longest run, so the time unit does not matter.

use super::shapes::{ABOVE, BELOW, NODE_STEP, Shape};
use crate::model::{Sample, fitted};

/// The axis runs from 1/4,400 of the longest run to 16 times it.
const YOUNGER: usize = 120;
const OLDER: usize = 40;
const NODES: usize = YOUNGER + OLDER + 1;
/// Scales run from 1/67 of the longest run to 18,000 times it.
const SMALLER: usize = ABOVE - OLDER;
const SCALES: usize = SMALLER + BELOW - YOUNGER;
/// A hypothesis this far behind the best, in log weight, is left out of the average.
const NEGLIGIBLE: f32 = 10.0;

pub struct Posterior {
    /// Ages, with the chance that the next run outlives each.
    pub survival: Vec<(f64, f64)>,
    /// The chance that the risk of failure rises with age, from even odds.
    pub wears: f64,
}

/// The log likelihood of the runs, up to a constant. It compares only for the same runs.
#[derive(Clone, Copy)]
pub struct LogEvidence {
    /// Over all shapes and scales.
    pub of_any_law: f64,
    /// Over those in which the risk does not rise with age.
    pub of_chance: f64,
}

/// The log weight of each shape at each scale.
pub struct Scores<'a> {
    shapes: &'a [Shape],
    scores: Vec<ShapeScores>,
    best: f32,
    longest: f64,
}

struct ShapeScores {
    first_scale: usize,
    scores: Vec<f32>,
}

struct Bins {
    failed: Vec<(usize, f32)>,
    censored: Vec<(usize, f32)>,
}

impl<'a> Scores<'a> {
    /// The sample must hold a failure, and a run longer than zero.
    pub fn new(sample: &Sample, shapes: &'a [Shape]) -> Self {
        let longest = sample.longest();
        let (bins, mut best) = (bin(sample, longest), f32::MIN);
        let scores = Vec::from_iter(shapes.iter().map(|shape| {
            let found = score(shape, &bins, best - NEGLIGIBLE);
            best = found.scores.iter().copied().fold(best, f32::max);
            found
        }));
        Self { shapes, scores, best, longest }
    }

    pub fn posterior(&self) -> Posterior {
        let mut sum = [0.0f32; NODES];
        let (before, after) = self.weigh(|shape, scale, weight| {
            add_scaled(&mut sum, &shape.survival[scale..], weight);
        });
        let age = |node: usize| self.longest * ((OLDER as f64 - node as f64) * NODE_STEP).exp();
        let survival = |node: usize| f64::from(sum[node]) / (after[0] + after[1]);
        let [ageless, wearing] = [0, 1].map(|kind| after[kind] / before[kind]);
        Posterior {
            survival: (0..NODES).rev().map(|node| (age(node), survival(node))).collect(),
            wears: wearing / (wearing + ageless),
        }
    }

    pub fn log_evidence(&self) -> LogEvidence {
        let (before, after) = self.weigh(|_, _, _| {});
        let log = |likelihood: f64| f64::from(self.best) + likelihood.ln();
        LogEvidence {
            of_any_law: log((after[0] + after[1]) / (before[0] + before[1])),
            of_chance: log(after[0] / before[0]),
        }
    }

    /// Returns the weight of the ageless and of the wearing shapes, before and after the runs.
    fn weigh(&self, mut each: impl FnMut(&Shape, usize, f32)) -> ([f64; 2], [f64; 2]) {
        let (mut before, mut after) = ([0.0f32; 2], [f32::MIN_POSITIVE; 2]);
        for (shape, ShapeScores { first_scale, scores }) in self.shapes.iter().zip(&self.scores) {
            before[usize::from(shape.wears)] += shape.log_prior.exp();
            for (scale, score) in (*first_scale..).zip(scores) {
                if self.best - score < NEGLIGIBLE {
                    let weight = (score - self.best).exp();
                    each(shape, scale, weight);
                    after[usize::from(shape.wears)] += weight;
                }
            }
        }
        (before.map(f64::from), after.map(f64::from))
    }
}

/// Shares each run between the two nodes around it. Node 0 is the oldest.
fn bin(sample: &Sample, longest: f64) -> Bins {
    let (mut failed, mut censored) = ([0.0; NODES], [0.0; NODES]);
    for step in sample.steps() {
        let place = (OLDER as f64 + (longest / step.age).ln() / NODE_STEP).min((NODES - 1) as f64);
        let node = (place as usize).min(NODES - 2);
        let share = place - node as f64;
        for (bins, count) in [(&mut failed, step.failures), (&mut censored, step.censored)] {
            bins[node] += count as f64 * (1.0 - share);
            bins[node + 1] += count as f64 * share;
        }
    }
    Bins { failed: occupied(failed), censored: occupied(censored) }
}

/// The nodes that hold runs, with how many.
fn occupied(bins: [f64; NODES]) -> Vec<(usize, f32)> {
    (0..NODES).filter(|node| bins[*node] > 0.0).map(|node| (node, bins[node] as f32)).collect()
}

/// The log weight of one shape at each scale. Every run lowers it, so a scale that has fallen to
/// `hopeless` is given up.
fn score(shape: &Shape, bins: &Bins, hopeless: f32) -> ShapeScores {
    let tilt = (fitted::scale_tilt() * NODE_STEP) as f32;
    let mut all: [f32; SCALES] = std::array::from_fn(|scale| shape.log_prior - tilt * scale as f32);
    let (mut from, mut to) = (0, SCALES);
    for (counts, table) in [(&bins.failed, &shape.log_mass), (&bins.censored, &shape.log_survival)]
    {
        for (node, count) in counts {
            add_scaled(&mut all[from..to], &table[node + from..], *count);
            while from < to && all[from] <= hopeless {
                from += 1;
            }
            while from < to && all[to - 1] <= hopeless {
                to -= 1;
            }
        }
    }
    ShapeScores { first_scale: from, scores: all[from..to].to_vec() }
}

/// Nearly all the time goes here. Indexing keeps it quick in a debug build too.
fn add_scaled(sum: &mut [f32], terms: &[f32], factor: f32) {
    let (count, mut index) = (sum.len(), 0);
    let terms = &terms[..count];
    while index < count {
        sum[index] += factor * terms[index];
        index += 1;
    }
}
