//! Which past runs an import adds.
//!
//! A run with a time is known by when it ran. One without draws a lot from its length, its outcome
//! and how many equals came before it. The lot stands in for its end, so the same row always has
//! the same place, and the "latest" of such runs are a fair sample that every import agrees on.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use jiff::Timestamp;

use super::window::{self, Forgotten, WINDOW};
use super::{History, Outcome, PastRun};

/// In seconds, how far two records of one moment may be apart.
const SLACK: f64 = 1.0;
/// In seconds, systemd's default limit on starting, during which a run may be said to begin.
const LONGEST_START: f64 = 90.0;

/// Draws the lots of one file.
#[derive(Default)]
pub struct Lots(HashMap<(Duration, bool), u64>);

impl Lots {
    /// A moment in the first minutes of 1970. It must be the same in every release.
    pub fn draw(&mut self, uptime: Duration, failed: bool) -> Timestamp {
        let equals = self.0.entry((uptime, failed)).or_default();
        *equals += 1;
        let lot = mix(mix(uptime.as_micros() as u64) ^ (*equals << 1 | u64::from(failed))) >> 24;
        Timestamp::UNIX_EPOCH + Duration::from_nanos(lot)
    }
}

/// One step of SplitMix64.
fn mix(seed: u64) -> u64 {
    let z = seed.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// Those of `runs` that an empty window would keep, oldest first.
pub fn shortlist(mut runs: Vec<PastRun>) -> Vec<PastRun> {
    runs.sort_by_key(PastRun::place);
    let mut timed = VecDeque::from(runs.split_off(runs.partition_point(|run| run.unordered)));
    window::thin_out(&mut timed);
    let mut kept = sample(runs, WINDOW - timed.len());
    kept.extend(timed);
    kept
}

/// Failures get no favour here, or they would look more common than they are.
fn sample(mut unordered: Vec<PastRun>, room: usize) -> Vec<PastRun> {
    unordered.sort_by_key(|run| (!run.early, run.ended));
    let mut kept = unordered.split_off(unordered.len().saturating_sub(room));
    kept.sort_by_key(PastRun::place);
    kept
}

/// What an import comes to.
pub struct Sifted {
    /// The runs to add, oldest first.
    pub fresh: Vec<PastRun>,
    /// How many the window holds already. Any others are too old for it.
    pub known: usize,
}

impl History {
    /// Sorts out a [`shortlist`].
    pub fn sift(&self, offered: Vec<PastRun>) -> Sifted {
        let all = offered.len();
        let mut fresh = self.without_known(offered);
        let known = all - fresh.len();
        fresh.retain(|run| !self.forgotten.may_include(run));

        let together = || self.runs.iter().chain(&fresh);
        let room = WINDOW.saturating_sub(together().filter(|run| !run.unordered).count());
        let drawn = sample(together().filter(|run| run.unordered).cloned().collect(), room);
        fresh.retain(|run| !run.unordered || drawn.contains(run));

        let mut after = self.runs.clone();
        window::insert(&mut after, &fresh, &mut Forgotten::default());
        fresh.retain(|run| after.contains(run));
        Sifted { fresh, known }
    }

    /// Each known run accounts for one offered run at most, the closest pairs first.
    fn without_known(&self, offered: Vec<PastRun>) -> Vec<PastRun> {
        let open = self.members.values().filter_map(|state| state.run.as_ref()?.began);
        let known: Vec<Trace> =
            self.own_runs().map(Trace::of).chain(open.map(Trace::open_since)).collect();
        let mut pairs = Vec::new();
        for (new, trace) in offered.iter().map(Trace::of).enumerate() {
            let near = |(old, other): (usize, &Trace)| Some((other.distance(&trace)?, old, new));
            pairs.extend(known.iter().enumerate().filter_map(near));
        }
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut taken = vec![false; known.len()];
        let mut offered: Vec<Option<PastRun>> = offered.into_iter().map(Some).collect();
        for (_, old, new) in pairs {
            taken[old] = taken[old] || offered[new].take().is_some();
        }
        offered.into_iter().flatten().collect()
    }
}

/// When a run ran, in seconds since 1970.
struct Trace {
    start: f64,
    end: f64,
    unordered: bool,
    imported: bool,
    /// Nobody saw its end.
    open: bool,
}

fn seconds(time: Timestamp) -> f64 {
    time.duration_since(Timestamp::UNIX_EPOCH).as_secs_f64()
}

impl Trace {
    fn of(run: &PastRun) -> Self {
        let end = seconds(run.ended);
        let start = run.began.map_or(end - run.uptime.as_secs_f64(), seconds);
        let open = run.began.is_some() && run.outcome == Outcome::Stopped;
        Self { start, end, unordered: run.unordered, imported: run.imported, open }
    }

    fn open_since(began: Timestamp) -> Self {
        Self {
            start: seconds(began),
            end: f64::INFINITY,
            unordered: false,
            imported: false,
            open: true,
        }
    }

    /// How far `new` is from this run, if they may be one and the same.
    fn distance(&self, new: &Self) -> Option<f64> {
        let (starts, ends) = ((self.start - new.start).abs(), (self.end - new.end).abs());
        let longer = (self.end - self.start).max(new.end - new.start);
        let is_same = if self.unordered || new.unordered {
            self.unordered == new.unordered && starts + ends == 0.0
        } else if new.end < self.start || new.start > self.end {
            false
        } else if self.open {
            let slack = SLACK + ((new.end - new.start) / 10.0).min(LONGEST_START);
            return (starts <= slack).then_some(starts);
        } else if self.imported {
            // Runs from several hosts overlap, so only rounding is forgiven.
            starts.max(ends) <= SLACK.max((longer / 100.0).min(LONGEST_START))
        } else {
            starts <= SLACK || self.end.min(new.end) - self.start.max(new.start) > longer / 2.0
        };
        is_same.then_some(starts + ends)
    }
}

#[cfg(test)]
mod tests;
