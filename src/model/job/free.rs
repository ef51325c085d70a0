//! The best points, wherever they lie.
//!
//! A ratio cannot be minimised stretch by stretch, but `spent - price × done` can, and setting the
//! price to the ratio found converges on the least ratio (Dinkelbach's method). Dynamic programming
//! on a grid finds the best region; the same on a narrowing corridor then frees it of the grid.

use super::Count;
use super::segment::{Segment, Segments, Tally};

/// The best path onward from one place: what it adds up to, and the index of the next point.
type BestPath = (Tally, usize);

pub(super) fn search(segments: &Segments, count: Count) -> Vec<f64> {
    if count.most() == 0 {
        return Vec::new();
    }
    polish(segments, on_grid(segments, count))
}

/// The cheapest of the next stretches, each given with its index and the best path onward after it.
fn cheapest(price: f64, choices: impl Iterator<Item = (usize, Segment, Tally)>) -> BestPath {
    let mut best = (f64::INFINITY, (Tally { spent: f64::INFINITY, done: 0.0 }, 0));
    for (index, segment, rest) in choices {
        let tally = segment.tally.plus(segment.survival, rest);
        let cost = tally.spent - price * tally.done;
        if cost < best.0 {
            best = (cost, (tally, index));
        }
    }
    best.1
}

/// Times from 0 on, closest where jobs are still running and where they finish.
fn grid(segments: &Segments, size: usize) -> Vec<f64> {
    let inner = segments.length_knots.iter().copied().filter(|time| *time < segments.reach);
    let knots: Vec<f64> = [0.0].into_iter().chain(inner).chain([segments.reach]).collect();
    let unfinished = |time| segments.job.length.survival(time);
    let running = |span: &[f64]| (span[1] - span[0]) * unfinished(span[0]).powf(0.25);
    let total: f64 = knots.windows(2).map(running).sum();
    let weight =
        |span: &[f64]| running(span) / total + 0.2 * (unfinished(span[0]) - unfinished(span[1]));
    let step = knots.windows(2).map(weight).sum::<f64>() / size as f64;
    let (mut times, mut passed) = (Vec::new(), 0.0);
    for span in knots.windows(2) {
        let weight = weight(span);
        while times.len() < size && step * (times.len() as f64) < passed + weight {
            let share = (step * times.len() as f64 - passed) / weight;
            times.push(span[0] + share * (span[1] - span[0]));
        }
        passed += weight;
    }
    times
}

fn on_grid(segments: &Segments, count: Count) -> Vec<f64> {
    let times = grid(segments, (5 * count.most()).max(240));
    if times.len() <= count.most() {
        return Vec::new();
    }
    let onward = |(from, &start): (usize, &f64)| {
        let mut state = (Tally::default(), segments.node(start, start));
        let ends = times[from + 1..].iter().map(|&time| {
            state = segments.extend(start, state, time);
            segments.close(state, false)
        });
        ends.collect::<Vec<_>>()
    };
    let stretches: Vec<_> = times.iter().enumerate().map(onward).collect();
    // By the number of points left, then by place.
    let mut paths: Vec<Vec<BestPath>> =
        vec![times.iter().map(|time| (segments.last(*time), 0)).collect()];
    let (mut price, mut completions) = (1e15 * segments.reach, Vec::new());
    for _ in 0..30 {
        paths.truncate(1);
        for left in 0..count.most() {
            let rest = &paths[left];
            let from = |from: usize| {
                let choices = (from + 1..).zip(&stretches[from]).zip(&rest[from + 1..]);
                cheapest(price, choices.map(|((to, segment), path)| (to, *segment, path.0)))
            };
            paths.push((0..rest.len() - 1).map(from).collect());
        }
        completions = paths.iter().map(|paths| paths[0].0.completion()).collect();
        let found = completions[count.pick(&completions)];
        if found >= price * (1.0 - 1e-4) {
            break;
        }
        price = found;
    }
    let mut place = 0;
    let path = paths[1..=count.pick(&completions)].iter().rev().map(|paths| {
        place = paths.get(place).map_or(0, |path| path.1);
        times[place]
    });
    path.collect()
}

fn polish(segments: &Segments, mut points: Vec<f64>) -> Vec<f64> {
    let (mut price, mut width) = (segments.attempt(&points).completion(), 0.25);
    for _ in 0..200 {
        if width < 5e-4 || !price.is_finite() {
            break;
        }
        let (moved, completion) = best_in_corridor(segments, &points, width, price);
        if completion > price * (1.0 - 1e-9) {
            width /= 3.0;
        }
        if completion < price {
            (points, price) = (moved, completion);
        }
    }
    points
}

/// Lets every point stay, or move either way by the share `width` of the gap to its nearer
/// neighbour. The share is under a half, so points keep their order.
fn best_in_corridor(
    segments: &Segments,
    points: &[f64],
    width: f64,
    price: f64,
) -> (Vec<f64>, f64) {
    let fenced = [&[0.0], points, &[segments.end]].concat();
    let around = |near: &[f64]| {
        let step = width * (near[1] - near[0]).min(near[2] - near[1]);
        vec![near[1], near[1] - step, near[1] + step]
    };
    let places: Vec<Vec<f64>> =
        [vec![0.0]].into_iter().chain(fenced.windows(3).map(around)).collect();
    let mut rest: Vec<BestPath> =
        places[points.len()].iter().map(|time| (segments.last(*time), 0)).collect();
    let mut paths = Vec::new();
    for pair in places.windows(2).rev() {
        let from = |&start: &f64| {
            let stretches = pair[1].iter().map(|point| segments.between(start, *point));
            let choices = stretches.zip(&rest).enumerate();
            cheapest(price, choices.map(|(to, (segment, path))| (to, segment, path.0)))
        };
        rest = pair[0].iter().map(from).collect();
        paths.push(rest.clone());
    }
    let mut place = 0;
    let path = paths.iter().rev().zip(&places[1..]).map(|(paths, times)| {
        place = paths[place].1;
        times[place]
    });
    (path.collect(), rest[0].0.completion())
}
