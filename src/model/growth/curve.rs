//! Robust measures of a curve, which is a list of points in order of time.

use crate::model::outline::Point;
use crate::model::trend;

pub const DAY: f64 = 86_400.0;
/// A rise is judged on the medians of this many parts, which evens out collections and spikes.
pub const PARTS: usize = 6;
/// Student's t for a line through those medians. Noise passes it about one time in a hundred.
const SIGNIFICANT: f64 = 3.75;

/// The value that `share` of the others lie under. NaN if there is none.
pub fn quantile(values: impl Iterator<Item = f64>, share: f64) -> f64 {
    trend::quantile(values, share).unwrap_or(f64::NAN)
}

pub fn level(curve: &[Point]) -> f64 {
    quantile(curve.iter().map(|point| point.1), 0.5)
}

pub fn span(curve: &[Point]) -> f64 {
    curve.last().zip(curve.first()).map_or(0.0, |(last, first)| last.0 - first.0)
}

/// The span, less its gaps.
pub fn covered(curve: &[Point]) -> f64 {
    let usual = quantile(curve.windows(2).map(span), 0.5);
    curve.windows(2).map(|pair| span(pair).min(2.0 * usual)).sum()
}

/// The points in the last `length` of time.
pub fn last(curve: &[Point], length: f64) -> &[Point] {
    let from = curve.last().map_or(0.0, |end| end.0 - length);
    &curve[curve.partition_point(|point| point.0 < from)..]
}

/// Sen's slope, over pairs that are a third of the curve apart: closer ones would mostly lie on
/// one stair, or on one tooth of a saw.
pub fn slope(curve: &[Point]) -> f64 {
    let apart = curve.len().div_ceil(3);
    let slopes = curve.iter().enumerate().flat_map(|(index, from)| {
        curve.iter().skip(index + apart).map(move |to| (to.1 - from.1) / (to.0 - from.0))
    });
    quantile(slopes, 0.5)
}

/// The slope, if the curve clearly rises, and not in one step alone.
pub fn rise(curve: &[Point]) -> Option<f64> {
    if curve.len() < PARTS {
        return None;
    }
    let part = |index, of| &curve[index * curve.len() / of..(index + 1) * curve.len() / of];
    let [early, middle, late] = [0, 1, 2].map(|index| level(part(index, 3)));
    let is_spread = (middle - early).min(late - middle) > (late - early) / 8.0;
    let medians: [Point; PARTS] = std::array::from_fn(|index| {
        let part = part(index, PARTS);
        (part[part.len() / 2].0, level(part))
    });
    let fit = correlation(&medians);
    let is_clear =
        fit * (PARTS as f64 - 2.0).sqrt() > SIGNIFICANT * (1.0 - fit * fit).max(0.0).sqrt();
    (is_spread && is_clear).then(|| slope(curve)).filter(|slope| *slope > 0.0)
}

fn correlation(points: &[Point]) -> f64 {
    let mean =
        |of: &dyn Fn(&Point) -> f64| points.iter().map(of).sum::<f64>() / points.len() as f64;
    let (x, y) = (mean(&|it| it.0), mean(&|it| it.1));
    let spreads = mean(&|it| (it.0 - x).powi(2)) * mean(&|it| (it.1 - y).powi(2));
    mean(&|it| (it.0 - x) * (it.1 - y)) / spreads.sqrt()
}

/// How far the curve goes up and comes down again. A climb of any shape has no swing.
pub fn swing(curve: &[Point]) -> f64 {
    fn falls(values: impl Iterator<Item = f64>) -> f64 {
        let falls = values.scan(f64::MIN, |top, value| {
            *top = top.max(value);
            Some(*top - value)
        });
        quantile(falls, 0.8)
    }
    // One spike spoils the first measure, and one dip the second.
    falls(curve.iter().map(|point| point.1)).min(falls(curve.iter().rev().map(|point| -point.1)))
}

/// A curve from which a daily or weekly cycle has been taken.
pub struct Evened {
    pub curve: Vec<Point>,
    /// How much one period differs from the next, where there were too few for that to even out.
    pub doubt: f64,
}

/// The moving average over the longest cycle that the curve shows, if it shows one.
pub fn without_cycle(curve: &[Point]) -> Option<Evened> {
    let scatter = |lag| {
        let later = last(curve, span(curve) - lag).iter();
        let changes = later.map(move |(time, value)| value - at(curve, time - lag));
        quantile(changes.clone(), 0.9) - quantile(changes, 0.1)
    };
    let repeats = |period: &f64| {
        span(curve) >= 1.5 * period && scatter(*period) < 0.6 * scatter(period / 2.0)
    };
    let period = [7.0 * DAY, DAY].into_iter().find(repeats)?;
    // A whole number of probes in each day, and in each week.
    const PROBES: u32 = 168;
    let averaged = last(curve, span(curve) - period).iter().map(|(end, _)| {
        let probes = (0..PROBES).map(|back| end - period * f64::from(back) / f64::from(PROBES));
        (end - period / 2.0, probes.map(|time| at(curve, time)).sum::<f64>() / f64::from(PROBES))
    });
    let doubt = if span(curve) < 6.0 * period { scatter(period) } else { 0.0 };
    Some(Evened { curve: averaged.collect(), doubt }).filter(|it| it.curve.len() >= 2 * PARTS)
}

/// The value at any time, on the straight line between its neighbours.
fn at(curve: &[Point], time: f64) -> f64 {
    let (before, after) = curve.split_at(curve.partition_point(|point| point.0 < time));
    match (before.last(), after.first()) {
        (Some(from), Some(to)) => from.1 + (to.1 - from.1) * (time - from.0) / (to.0 - from.0),
        (from, to) => from.or(to).map_or(f64::NAN, |point| point.1),
    }
}
