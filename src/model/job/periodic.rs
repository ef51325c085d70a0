//! The best points at one common spacing.

use super::Count;
use super::segment::{Segments, Tally};
use crate::model::least;

pub(super) fn search(segments: &Segments, count: Count) -> Vec<f64> {
    let widest = match count {
        Count::Exactly(0) => return Vec::new(),
        Count::Exactly(points) => segments.reach.min(segments.end / points as f64),
        Count::Best { .. } => segments.reach,
    };
    let shortest = segments.job.lifetime.mean().min(segments.job.length.mean()).min(widest);
    let narrowest = shortest / (20.0 * count.most().max(1) as f64);
    let completion = |log: &f64| {
        let completions = by_number(segments, log.exp(), count);
        match count {
            Count::Exactly(points) => completions.get(points).copied().unwrap_or(f64::INFINITY),
            Count::Best { .. } => completions.into_iter().fold(f64::INFINITY, f64::min),
        }
    };
    // A job of nearly fixed length has a local optimum for each number of points that fit in it,
    // so the first scan is a close one.
    let (mut low, mut high) = (narrowest.ln(), (widest * (1.0 - 1e-6)).ln());
    let mut best = high;
    for steps in [200, 16, 8, 8, 8, 8] {
        let step = (high - low) / f64::from(steps);
        let scan = (0..=steps).map(|index| low + step * f64::from(index));
        let found = least(scan.map(|log| (log, completion(&log))), |tried| tried.1);
        best = found.map_or(best, |tried| tried.0);
        (low, high) = (low.max(best - step), high.min(best + step));
    }
    let spacing = best.exp();
    let points = count.pick(&by_number(segments, spacing, count));
    (1..=points).map(|index| spacing * index as f64).collect()
}

/// The completion time with 0, 1, 2… points, for as many as fit.
fn by_number(segments: &Segments, spacing: f64, count: Count) -> Vec<f64> {
    let (mut sum, mut healthy, mut completions) = (Tally::default(), 1.0, Vec::new());
    let (fewest, until) = match count {
        Count::Exactly(points) => (points, segments.end),
        Count::Best { .. } => (0, segments.reach),
    };
    let starts = (0..=count.most()).map(|index| spacing * index as f64);
    for start in starts.take_while(|start| *start < until) {
        let last = if completions.len() < fewest { Tally::default() } else { segments.last(start) };
        completions.push(sum.plus(healthy, last).completion());
        let segment = segments.between(start, start + spacing);
        (sum, healthy) = (sum.plus(healthy, segment.tally), healthy * segment.survival);
    }
    completions
}
