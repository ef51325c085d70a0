//! The shape of one reading over one run.

use super::Shape;
use super::curve::{self, DAY, PARTS, last, level, rise, slope, span};
use crate::model::outline::Point;

/// A warm-up may take the first quarter of a run, and the rest must fill every part.
pub const FEWEST_POINTS: usize = PARTS * 4 / 3;
/// A rise under this share of the level is no leak. Within a day, the bar is lower in proportion.
const NEGLIGIBLE: f64 = 0.01;
/// A climb of this share of the level is worth a word, even if it is over.
const NOTABLE: f64 = 0.05;
/// Growth has slowed at this share of its earlier pace. That of a square root stays above it.
const SLOWED: f64 = 0.4;
/// After a far larger warm-up, a daily gain under this share of the level is nearly a plateau.
const CREEPING: f64 = 0.05;
/// A late climb is this many times as fast as the run's trend. Busy hours stay under it.
const SURGE: f64 = 4.0;

pub fn shape(points: &[Point]) -> Shape {
    if points.len() < FEWEST_POINTS {
        return Shape::TooShort;
    }
    if let Some(rate) = surge(points) {
        return Shape::Surge { rate };
    }
    let evened = curve::without_cycle(points);
    let (curve, doubt) = evened.as_ref().map_or((points, 0.0), |it| (&it.curve, it.doubt));
    let (from, top) = (curve[0].1, level(&curve[curve.len() - (curve.len() / 24).max(3)..]));
    let swing = curve::swing(curve).max(doubt);
    let matters = |part: &[Point], rate: f64| {
        rate * span(part) > (NEGLIGIBLE * top * (span(part) / DAY).min(1.0)).max(doubt)
    };
    let after_warm_up = &curve[curve.len() / 4..];
    let has_climbed = top - from > (NOTABLE * top).max(2.0 * swing);
    let creep = creep(curve, top);
    if has_climbed && let Some(tail) = plateau(curve, top, swing).or(creep) {
        let rate = slope(tail);
        // The moving average ends half a period early.
        let lasted = span(tail) + (span(points) - span(curve)) / 2.0;
        return match matters(tail, rate) && rate * span(tail) > swing {
            true => Shape::Slowing { rate: creep.map_or(rate, slope).max(rate) },
            false => Shape::Levelled { from, lasted },
        };
    }
    match rise(after_warm_up).filter(|rate| matters(after_warm_up, *rate)) {
        Some(rate) => pace(curve, rate),
        None if has_climbed => Shape::Unclear,
        None if slope(after_warm_up) * span(curve) > (NOTABLE * top).max(swing) => Shape::Unclear,
        None => Shape::Flat,
    }
}

/// The shape of a curve that rises at `rate` after its warm-up.
fn pace(curve: &[Point], rate: f64) -> Shape {
    let (first, second) = curve.split_at(curve.len() / 2);
    let (early, late, whole) = (slope(first), slope(second), slope(curve));
    // A few points cannot tell a change of pace from a dip, nor a few hours from the busy ones.
    let (is_dense, is_long) = (second.len() >= 2 * PARTS, span(second) >= DAY);
    match rise(second).filter(|_| is_dense) {
        Some(_) if late < SLOWED * early => Shape::Slowing { rate: late },
        Some(_) if is_long && early < SLOWED * late => Shape::Leak { rate: late },
        // With no sign of a warm-up, the whole run gives the better figure.
        _ if (whole - rate).abs() < rate / 3.0 => Shape::Leak { rate: whole },
        _ => Shape::Leak { rate },
    }
}

/// The rate of a climb at the end that is far faster, and goes well higher, than all before it.
fn surge(points: &[Point]) -> Option<f64> {
    let climbs = [2.0, 4.0, 8.0, 16.0, 32.0].into_iter().filter_map(|part| {
        let tail = last(points, span(points) / part);
        let before = &points[..points.len() - tail.len()];
        let (rate, (end, value)) = (rise(tail)?, *tail.last()?);
        rise(&tail[tail.len().saturating_sub(PARTS.max(tail.len() / 2))..])?;
        let until_yesterday = &points[..points.partition_point(|point| point.0 <= end - DAY)];
        let same_hours = if span(tail) < DAY { last(until_yesterday, span(tail)) } else { before };
        let usual_rate = slope(before).max(slope(same_hours));
        let usual_top = curve::quantile(before.iter().map(|point| point.1), 0.98);
        let margin = (2.0 * NOTABLE * usual_top).max(2.0 * curve::swing(before));
        (rate > SURGE * usual_rate && value > usual_top + margin).then_some(rate)
    });
    climbs.reduce(f64::max)
}

/// The later part of a curve that has climbed to `top`, if it adds little to that climb.
fn creep(curve: &[Point], top: f64) -> Option<&[Point]> {
    let tail = last(curve, span(curve) * 2.0 / 3.0);
    let (rate, climb) = (slope(tail), top - curve[0].1);
    let is_near_top = top - level(&tail[..tail.len().div_ceil(3)]) < climb / 3.0;
    (is_near_top && rate * span(tail) < climb / 3.0 && rate * DAY < CREEPING * top).then_some(tail)
}

/// The end of a curve that has climbed to `top`, if it has stayed there far longer than at any
/// height on the way. Stairs rest about as long on each.
fn plateau(curve: &[Point], top: f64, swing: f64) -> Option<&[Point]> {
    const BANDS: usize = 20;
    let climb = top - curve[0].1;
    let height = (climb / BANDS as f64).max(swing);
    let mut stays = [0.0; BANDS];
    for pair in curve.windows(2) {
        let depth = (top - pair[0].1) / height;
        // The time before the climb began is no rest on the way.
        if depth < 1.0 || depth < climb / height - 1.0 {
            stays[(depth as usize).min(BANDS - 1)] += span(pair);
        }
    }
    let [stay, rests @ ..] = stays;
    let tail = last(curve, stay);
    let is_long = stay > span(curve) / 6.0 && rests.iter().all(|rest| stay > 2.0 * rest);
    let is_level = slope(tail) < SLOWED * climb / span(curve);
    (is_long && is_level && tail.len() >= PARTS / 2).then_some(tail)
}
