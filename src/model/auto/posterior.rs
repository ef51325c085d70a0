//! Weighs every shape at every scale against the runs, and averages their survival curves.
//!
//! The age axis hangs on the longest run, so the time unit does not matter.

use super::shapes::{ABOVE, BELOW, NODE_STEP, Shape};
use crate::model::Sample;

/// The axis runs from 1/4,400 of the longest run to 16 times it.
const YOUNGER: usize = 120;
const OLDER: usize = 40;
const NODES: usize = YOUNGER + OLDER + 1;
/// Scales run from 1/67 of the longest run to 18,000 times it.
const SMALLER: usize = ABOVE - OLDER;
const SCALES: usize = SMALLER + BELOW - YOUNGER;
/// A hypothesis this far behind the best, in log weight, is left out of the average.
const NEGLIGIBLE: f32 = 10.0;

/// The prior of a scale falls as this power of it: a lifetime that no run has neared is less likely.
const SCALE_TILT: f64 = 0.07;

pub struct Posterior {
    /// Ages, with the chance that the next run outlives each.
    pub survival: Vec<(f64, f64)>,
    /// The chance that the risk of failure rises with age, from even odds.
    pub wears: f64,
    /// The log likelihood of the runs, over all shapes and scales, up to a constant.
    pub log_evidence: f64,
}

/// The sample must hold a failure, and a run longer than zero.
pub fn weigh(sample: &Sample, shapes: &[Shape]) -> Posterior {
    let longest = sample.longest();
    let (failed, censored) = bin(sample, longest);
    let scores: Vec<[f32; SCALES]> =
        shapes.iter().map(|shape| score(shape, &failed, &censored)).collect();
    let best = scores
        .iter()
        .flatten()
        .fold(f32::MIN, |best, score| if *score > best { *score } else { best });
    let (mut sum, mut total) = ([0.0f32; NODES], 0.0);
    // The weight of the ageless and the wearing shapes, before and after the runs.
    let (mut before, mut after) = ([0.0f32; 2], [f32::MIN_POSITIVE; 2]);
    for (shape, scores) in shapes.iter().zip(&scores) {
        before[usize::from(shape.wears)] += shape.log_prior.exp();
        for (scale, score) in
            scores.iter().enumerate().filter(|(_, score)| best - **score < NEGLIGIBLE)
        {
            let weight = (score - best).exp();
            add_scaled(&mut sum, &shape.survival[scale..], weight);
            total += weight;
            after[usize::from(shape.wears)] += weight;
        }
    }
    let age = |node: usize| longest * ((OLDER as f64 - node as f64) * NODE_STEP).exp();
    let survival = (0..NODES).rev().map(|node| (age(node), f64::from(sum[node] / total))).collect();
    let [ageless, wearing] = [0, 1].map(|kind| f64::from(after[kind]) / f64::from(before[kind]));
    Posterior {
        survival,
        log_evidence: f64::from(best + total.ln()),
        wears: wearing / (wearing + ageless),
    }
}

/// Shares each run between the two nodes around it. Node 0 is the oldest.
fn bin(sample: &Sample, longest: f64) -> ([f32; NODES], [f32; NODES]) {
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
    (failed.map(|count| count as f32), censored.map(|count| count as f32))
}

/// The log weight of one shape at each scale.
fn score(shape: &Shape, failed: &[f32; NODES], censored: &[f32; NODES]) -> [f32; SCALES] {
    let tilt = (SCALE_TILT * NODE_STEP) as f32;
    let mut scores = std::array::from_fn(|scale| shape.log_prior - tilt * scale as f32);
    for (counts, table) in [(failed, &shape.log_mass), (censored, &shape.log_survival)] {
        for (node, count) in counts.iter().enumerate().filter(|(_, count)| **count > 0.0) {
            add_scaled(&mut scores, &table[node..], *count);
        }
    }
    scores
}

/// Nearly all the time goes here. Indexing keeps it quick in a debug build too.
fn add_scaled<const N: usize>(sum: &mut [f32; N], terms: &[f32], factor: f32) {
    let (terms, mut index) = (&terms[..N], 0);
    while index < N {
        sum[index] += factor * terms[index];
        index += 1;
    }
}
