//! The sudden falls of a reading that are more than noise, and more than the end of a spike.

use super::Level;
use crate::model::trend::quantile;

/// The samples before and after a fall that are looked at.
const REACH: usize = 16_384;
pub const WIDEST: usize = REACH / 2;
/// A fall by a smaller share is none.
const LEAST: f64 = 0.1;
/// A fall by this share is what a restart is expected to show.
pub const DEEP: f64 = 0.28;
/// The standard errors by which the mean must fall.
const SURE: f64 = 6.0;
/// Averaging smears a fall over up to this many samples.
const SMEAR: usize = 2;
/// Noise is measured among so many samples on either side.
const NEARBY: usize = 64;

#[derive(Clone, Copy, Debug)]
pub struct Fall {
    pub last: Level,
    pub first: Level,
    /// The floor of the reading before and after.
    pub from: f64,
    pub to: f64,
    /// Where it is one sample on, when a process has loaded.
    pub settled: f64,
    /// The seconds until it is nearly back, if that was seen.
    pub recovery: Option<f64>,
    /// It came back in one step, as after a reading that went wrong.
    pub rebounds: bool,
}

impl Fall {
    pub fn height(&self) -> f64 {
        self.from - self.to
    }

    pub fn depth(&self) -> f64 {
        self.height() / self.from
    }
}

#[derive(Clone, Copy)]
struct Noise {
    deviation: f64,
    /// The usual change from one reading to the next.
    step: f64,
    /// How often each value comes, where a graph has more points than there were readings.
    repeats: usize,
}

impl Noise {
    /// From second differences, in which neither a trend nor a rare jump shows.
    fn of(mut values: Vec<f64>) -> Self {
        let all = values.len();
        values.dedup();
        let bends = values.windows(3).map(|it| (it[0] - 2.0 * it[1] + it[2]).abs());
        let steps = values.windows(2).map(|it| (it[1] - it[0]).abs());
        match quantile(bends, 0.5).zip(quantile(steps, 0.5)).filter(|_| values.len() >= 10) {
            // The median bend of normal noise is 1.65 deviations.
            Some((bend, step)) => {
                Self { deviation: bend / 1.65, step, repeats: all / values.len() }
            }
            None => Self { deviation: 0.0, step: 0.0, repeats: 1 },
        }
    }
}

/// Goes through a graph with a window of it in memory.
pub struct Falls<I> {
    source: I,
    window: Vec<Level>,
    /// These two are places in the window: the next to look at, and the first since the last fall.
    at: usize,
    since: usize,
    /// The floor is the least of so many samples.
    width: usize,
    /// With the index of the sample at which it was measured.
    noise: Option<(usize, Noise)>,
}

impl<I: Iterator<Item = Level>> Falls<I> {
    pub fn new(source: I, width: usize) -> Self {
        Self { source, window: Vec::new(), at: 0, since: 0, width, noise: None }
    }

    fn slide(&mut self) {
        if self.at > 2 * REACH {
            self.window.drain(..REACH);
            (self.at, self.since) = (self.at - REACH, self.since.saturating_sub(REACH));
        }
        while self.window.len() <= self.at + REACH
            && let Some(level) = self.source.next()
        {
            self.window.push(level);
        }
    }

    fn value(&self, at: usize) -> f64 {
        self.window[at.min(self.window.len() - 1)].value
    }

    fn values(&self, from: usize, count: usize) -> impl DoubleEndedIterator<Item = f64> + Clone {
        self.window[from..self.window.len().min(from + count)].iter().map(|level| level.value)
    }

    /// That of the noisier side, since a heap that is nearly full has little room to vary.
    fn noise(&mut self) -> Noise {
        let index = self.window[self.at].index;
        if let Some((_, noise)) = self.noise.filter(|(at, _)| index - at < NEARBY / 4) {
            return noise;
        }
        let [before, after] = [self.at.saturating_sub(NEARBY), self.at]
            .map(|start| Noise::of(self.values(start, NEARBY).collect()));
        let noise = if before.deviation > after.deviation { before } else { after };
        let noise = Noise { step: before.step.max(after.step), ..noise };
        self.noise = Some((index, noise));
        noise
    }

    /// The fall that begins at this sample, and the place at which it ends.
    fn fall(&mut self) -> Option<(Fall, usize)> {
        let (at, before) = (self.at, self.value(self.at - 1));
        // One sample at the very end may be a line that was still being written.
        if self.value(at) > 0.93 * before || at + 1 == self.window.len() {
            return None;
        }
        let noise = self.noise();
        let needed = 2.0 * (SURE * noise.deviation / (DEEP * before)).powi(2);
        let width = self.width.max((needed.round().min(32.0) as usize) * noise.repeats).max(1);
        let start = at.checked_sub(width).filter(|start| *start >= self.since)?;
        let earlier = self.values(start, at - start);
        if earlier.clone().rev().any(|value| 0.97 * value < self.value(at)) {
            return None;
        }
        let bottom = if width == 1 { self.bottom()? } else { at };
        let later = self.values(bottom, width);
        let (mut from, to) = (least(earlier.clone()), least(later.clone()));
        let error = noise.deviation * (2.0 * noise.repeats as f64 / width as f64).sqrt();
        // At a great width, the fall of the floor may be still to come.
        let is_here = self.value(bottom) <= from - 0.3 * (from - to);
        if !is_here || mean(earlier) - mean(later) < SURE * error {
            return None;
        }
        // A sample seldom catches the very bottom of a tooth, so the floor wavers by a step or two.
        if self.width > 1 && from - to < 3.0 * noise.step || self.is_usual_slope(from, to) {
            return None;
        }
        if let Some(base) = self.base_of_spike(from, to, bottom - at, noise.repeats) {
            from = Some(base).filter(|base| to < (1.0 - DEEP) * base)?;
        }
        if to > (1.0 - LEAST) * from {
            return None;
        }
        let (last, first, height) = (self.window[at - 1], self.window[bottom], from - to);
        let back = self.values(bottom, REACH).position(|value| value >= from - 0.2 * height);
        let back = back.filter(|back| *back > 0 && self.width == 1).map(|back| bottom + back);
        let fall = Fall {
            last,
            first,
            from,
            to,
            settled: if width == 1 { to.max(self.value(bottom + 1)) } else { to },
            recovery: back.map(|back| self.window[back].time - first.time),
            rebounds: back.is_some_and(|back| {
                back - bottom <= 30 * noise.repeats
                    && self.values(bottom, back - bottom).all(|value| value <= to + 0.4 * height)
            }),
        };
        Some((fall, bottom))
    }

    /// Where the descent ends. `None` if it is a slope, such as that of the load at night.
    fn bottom(&self) -> Option<usize> {
        let top = self.value(self.at - 1);
        let goes_on = |at: &usize| {
            let (here, next) = (self.value(*at), self.value(at + 1));
            next < 0.93 * here && here - next > 0.15 * (top - here)
        };
        let bottom = (self.at..=self.at + SMEAR).find(|at| !goes_on(at))?;
        let lead_in = self.value(self.at.saturating_sub(2)) - top;
        (lead_in < 0.4 * (top - self.value(bottom))).then_some(bottom)
    }

    /// Whether this is a gap in the graph, and the run has gone down as far before with no fall.
    fn is_usual_slope(&self, from: f64, to: f64) -> bool {
        let gap = |at: usize| self.window[at].time - self.window[at.saturating_sub(1)].time;
        let margin = 0.25 * (from - to);
        let run = self.values(self.since, self.at - self.since);
        gap(self.at) > 3.0 * gap(self.at - 1)
            && run.skip_while(|value| *value < from - margin).any(|value| value <= to + margin)
    }

    /// The level from which the reading jumped up, if it rose as suddenly as it now falls.
    fn base_of_spike(&self, from: f64, to: f64, smear: usize, repeats: usize) -> Option<f64> {
        let height = from - to;
        let is_low = |at: &usize| self.value(*at) <= to + 0.25 * height;
        let low = (self.since..self.at).rev().find(is_low)?;
        // A process that starts jumps up too.
        if low < self.since + 2 * repeats {
            return None;
        }
        let has_risen = |steps: usize, share: f64| {
            let up = (low + steps).min(self.at - 1);
            let held = least(self.values(up, (self.at - up).min(self.width)));
            held - self.value(low) >= share * height
        };
        (has_risen(1, 0.6) || has_risen((2 + smear) * repeats, 0.8)).then(|| self.value(low))
    }
}

impl<I: Iterator<Item = Level>> Iterator for Falls<I> {
    type Item = Fall;

    fn next(&mut self) -> Option<Fall> {
        loop {
            self.at += 1;
            self.slide();
            self.window.get(self.at)?;
            if let Some((fall, bottom)) = self.fall() {
                (self.at, self.since) = (bottom, bottom);
                return Some(fall);
            }
        }
    }
}

pub fn least(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(f64::INFINITY, f64::min)
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}
