//! Whether latency grows with a run's age, how fast, and the age at which a restart then pays.

use super::trend::{Trend, median, quantile};

/// When there are this many stretches, each two become one.
const STRETCHES: usize = 24;
const FEWEST: usize = 6;
/// A rise came at once if a step misses the points by under this share of what a line does.
const STEP: f64 = 0.7;
/// A line from two noisy levels may begin near zero, or under it.
const MOST_EARLY_RISE: f64 = 4.0;
/// No point counts as further from the line than this many times the usual one.
const OUTLIER: f64 = 4.0;
/// A stretch was no busier than another if it had up to this many times its load.
const SAME_LOAD: f64 = 1.05;
/// Load explains the rise unless this share of all pairs of stretches are no busier in the later.
const LEAST_PAIRS: f64 = 0.2;

/// Latency over one run, in bounded memory.
#[derive(Clone, Debug, Default)]
pub struct LatencyTracker {
    /// The last may be incomplete.
    stretches: Vec<Stretch>,
    /// A stretch holds two to this power samples.
    doublings: u8,
    /// The time and the work done at the latest sample.
    latest: Option<(f64, f64)>,
    /// As of the last complete stretch.
    slowdown: Option<Slowdown>,
    is_rising: bool,
}

/// Sums over its samples. Logarithms keep one long pause from counting as a slow stretch.
#[derive(Clone, Copy, Debug, Default)]
struct Stretch {
    samples: u32,
    times: f64,
    logs: f64,
    work: f32,
    /// The time in which `work` was counted.
    counted: f32,
}

/// Latency that has risen in about a straight line.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slowdown {
    /// Where the line begins.
    pub fresh: f64,
    pub doubles_after: f64,
    /// In standard deviations: noise alone passes 2 one time in fifty, and 3 one in a thousand.
    pub score: f64,
}

impl Slowdown {
    /// By what share of `fresh` it has risen at `age`.
    pub fn gain(&self, age: f64) -> f64 {
        age / self.doubles_after
    }

    /// The line through a run's `early` level and a `late` one, if it rises.
    pub fn through(early: Level, late: Level) -> Option<Self> {
        let slope = (late.latency - early.latency) / (late.age - early.age);
        let fresh = (early.latency - slope * early.age).max(early.latency / MOST_EARLY_RISE);
        let line = Self { fresh, doubles_after: fresh / slope, score: 0.0 };
        (slope > 0.0 && late.age > early.age && line.doubles_after.is_normal()).then_some(line)
    }
}

/// The usual latency in a part of a run, and the age in the middle of that part.
#[derive(Clone, Copy, Debug)]
pub struct Level {
    pub age: f64,
    pub latency: f64,
}

/// A cycle of length T costs `restart` + `rate` × T² / 2D, which for each unit of time is least here.
pub fn best_age(restart: f64, rate: f64, doubles_after: f64) -> f64 {
    (2.0 * restart * doubles_after / rate).sqrt()
}

impl LatencyTracker {
    /// `work` is how much the run has done so far, if that is counted.
    pub fn add(&mut self, time: f64, latency: f64, work: Option<f64>) {
        if latency <= 0.0 {
            return;
        }
        let mut sample =
            Stretch { samples: 1, times: time, logs: latency.ln(), ..Stretch::default() };
        if let Some(((then, before), work)) = self.latest.zip(work) {
            (sample.work, sample.counted) = ((work - before) as f32, (time - then) as f32);
        }
        self.latest = work.map(|work| (time, work));
        let size = 1_u64 << self.doublings;
        match self.stretches.last_mut().filter(|last| u64::from(last.samples) < size) {
            Some(last) => *last = last.and(sample),
            None => self.stretches.push(sample),
        }
        if self.stretches.last().is_some_and(|last| u64::from(last.samples) == size) {
            let points = self.stretches.iter().map(|it| (it.time() as f32, it.latency() as f32));
            let trend = Trend::of(&Vec::from_iter(points));
            let rising = trend.filter(|it| it.slope > 0.0 && self.stretches.len() >= FEWEST / 2);
            self.is_rising = rising.is_some();
            self.slowdown = rising.and_then(|trend| fit(&self.stretches, trend));
            if self.stretches.len() == STRETCHES {
                self.stretches =
                    self.stretches.chunks_exact(2).map(|two| two[0].and(two[1])).collect();
                self.doublings += 1;
            }
        }
    }

    pub fn slowdown(&self) -> Option<Slowdown> {
        self.slowdown
    }

    /// Whether it has risen at all, be that chance or not.
    pub fn is_rising(&self) -> bool {
        self.is_rising
    }

    /// In this last share of the run, once there are a few samples.
    pub fn level(&self, share: f64) -> Option<Level> {
        let count = ((share * self.stretches.len() as f64) as usize).max(FEWEST / 2);
        let last = &self.stretches[self.stretches.len().checked_sub(count)?..];
        let middle = |of: fn(&Stretch) -> f64| median(&mut Vec::from_iter(last.iter().map(of)));
        Some(Level { age: middle(Stretch::time)?, latency: middle(Stretch::latency)? })
    }
}

impl Stretch {
    fn and(self, other: Self) -> Self {
        Self {
            samples: self.samples.saturating_add(other.samples),
            times: self.times + other.times,
            logs: self.logs + other.logs,
            work: self.work + other.work,
            counted: self.counted + other.counted,
        }
    }

    fn time(&self) -> f64 {
        self.times / f64::from(self.samples)
    }

    fn latency(&self) -> f64 {
        (self.logs / f64::from(self.samples)).exp()
    }

    fn load(&self) -> Option<f64> {
        (self.counted > 0.0).then(|| f64::from(self.work / self.counted))
    }
}

fn fit(stretches: &[Stretch], trend: Trend) -> Option<Slowdown> {
    let values = Vec::from_iter(stretches.iter().map(Stretch::latency));
    let line = |at: &Stretch| trend.intercept + trend.slope * at.time();
    let misses = Vec::from_iter(stretches.iter().map(|it| it.latency() - line(it)));
    // What has come back down by itself needs no restart.
    let lately = median(&mut misses[misses.len() - FEWEST / 2..].to_vec())?;
    let has_eased = -lately > trend.slope * stretches.last()?.time() / 2.0;
    let is_step = miss_of_best_step(&values) < STEP * misses.iter().map(|it| it.abs()).sum::<f64>();
    // A line through a curve that bends upwards may begin below zero.
    let fresh = trend.intercept.max(values.iter().copied().reduce(f64::min)? / 2.0);
    let gain = line(stretches.last()?) - line(stretches.first()?);
    let score = trend.score.min(score_against_wandering(gain, &misses));
    let slowdown = Slowdown { fresh, doubles_after: fresh / trend.slope, score };
    let is_age = stretches.len() >= FEWEST && !(has_eased || is_step || follows_load(stretches));
    (is_age && slowdown.doubles_after.is_normal()).then_some(slowdown)
}

/// Latency that wanders has fewer independent points than it seems to, and makes trends by chance.
/// So this is a line's t-score, with its points counted down by their autocorrelation.
fn score_against_wandering(gain: f64, misses: &[f64]) -> f64 {
    // A warm-up is no noise.
    let bound = OUTLIER * quantile(misses.iter().map(|it| it.abs()), 0.5).unwrap_or_default();
    let misses = Vec::from_iter(misses.iter().map(|it| it.min(bound).max(-bound)));
    let (count, squares) = (misses.len() as f64, misses.iter().map(|it| it * it).sum::<f64>());
    if squares == 0.0 {
        return f64::INFINITY;
    }
    let alike = (misses.windows(2).map(|two| two[0] * two[1]).sum::<f64>() / squares).max(0.0);
    let independent = count * (1.0 - alike) / (1.0 + alike);
    gain / (squares / (count - 2.0)).sqrt() * (independent / 12.0).sqrt()
}

fn miss_of_best_step(values: &[f64]) -> f64 {
    let miss = |part: &[f64]| {
        let level = median(&mut part.to_vec()).unwrap_or_default();
        part.iter().map(|value| (value - level).abs()).sum::<f64>()
    };
    let splits = (1..values.len()).map(|at| miss(&values[..at]) + miss(&values[at..]));
    splits.fold(f64::INFINITY, f64::min)
}

/// It is age only if a later stretch is usually slower even when it is no busier.
fn follows_load(stretches: &[Stretch]) -> bool {
    let known = Vec::from_iter(stretches.iter().filter_map(|it| Some((it.load()?, it.latency()))));
    let pairs = known
        .iter()
        .enumerate()
        .flat_map(|(at, later)| known[..at].iter().map(move |it| (it, later)));
    let no_busier = pairs.clone().filter(|(earlier, later)| later.0 <= SAME_LOAD * earlier.0);
    let slower = no_busier.clone().filter(|(earlier, later)| later.1 > earlier.1).count();
    let (all, no_busier) = (pairs.count() as f64, no_busier.count());
    known.len() >= FEWEST && ((no_busier as f64) < LEAST_PAIRS * all || 5 * slower < 3 * no_busier)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn slowdown(latency: impl Fn(f64) -> f64, load: impl Fn(f64) -> f64) -> Option<Slowdown> {
        let (mut tracker, mut work) = (LatencyTracker::default(), 0.0);
        for time in (0..3000).map(f64::from) {
            work += load(time);
            let noise = 1.0 + (time * 7.3).sin() / 5.0;
            tracker.add(time, latency(time) * noise, Some(work));
        }
        assert!(tracker.stretches.len() <= STRETCHES);
        tracker.slowdown().filter(|it| it.score >= 3.0)
    }

    #[test]
    fn a_line_is_found_under_a_warm_up_noise_and_pauses() {
        let latency = |time: f64| match time {
            ..50.0 => 1.0,
            _ if time % 400.0 == 0.0 => 30.0,
            _ => 0.02 * (1.0 + time / 5000.0),
        };
        let found = slowdown(latency, |time| 40.0 + (time / 100.0).sin() * 9.0).unwrap();
        assert!((found.fresh - 0.02).abs() < 0.002, "{found:?}");
        assert!((found.doubles_after - 5000.0).abs() < 1000.0, "{found:?}");
    }

    #[test]
    fn a_step_a_spell_that_is_over_and_rising_load_are_no_slowdown() {
        for at in [600.0, 1500.0, 2400.0] {
            assert_eq!(slowdown(|time| if time < at { 0.02 } else { 0.05 }, |_| 1.0), None);
        }
        assert_eq!(slowdown(|time| 0.02 + time % 2600.0 / 1e5, |_| 1.0), None);
        let load = |time| 10.0 + time / 100.0;
        assert_eq!(slowdown(|time| 0.001 * load(time), load), None);
    }
}
