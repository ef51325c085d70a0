//! What a failure's cause and readings say of whether something ran out.

use crate::events::{EndKind, History, Outcome, PastRun, Reading, Summary};

/// Jumps, plateaus and shared limits are taken from so many runs.
pub const RECENT_RUNS: usize = 20;
/// A failure of no known cause is put down to a limit that it came this near.
const NEARLY_FULL: f32 = 0.95;
/// Some collectors give up with a quarter of the heap still free, since it is in the wrong part.
/// But a heap that high may also be waiting for its first full collection.
const CROWDED_HEAP: f32 = 0.7;
/// A heap with more room than this has not run out, however often it fails there.
const ROOMY_HEAP: f32 = 0.5;

/// A restart comes when this share of a limit is left, at the latest.
pub fn reserve(reading: Reading) -> f64 {
    match reading {
        // A collector needs room to work, and takes all the CPU before it gives up.
        Reading::Heap => 0.1,
        // The kernel counts a little that no reading shows, and slows a service before it kills it.
        _ => 0.03,
    }
}

/// Whether it failed at a known limit on `reading`, which it had climbed to.
pub fn hit_the_limit(run: &PastRun, reading: Reading) -> bool {
    failed_after_climb(run, reading).is_some_and(|summary| {
        if reading == Reading::Heap {
            return summary.at_limit
                || (is_over(summary, CROWDED_HEAP) && run.kind == EndKind::Oom);
        }
        // Version 0.1 did not log the limit.
        let is_full = summary.limit.is_none_or(|limit| summary.end >= NEARLY_FULL * limit);
        summary.at_limit && (was_for_lack_of(run, reading) || is_full)
    })
}

/// Whether one of these failures is enough to go by. A cache that fills looks like a leak, so a climb
/// alone is not: the cause has to fit too. A crash says little if there are more `others` like it.
pub fn is_plain_case(failures: &[&PastRun], others: usize, reading: Reading) -> bool {
    let is_telling = |run: &PastRun, summary: Summary| {
        let had_room =
            reading == Reading::Heap && summary.limit.is_some() && !is_over(summary, CROWDED_HEAP);
        let is_sign = (was_for_lack_of(run, reading) && summary.rise > 0.0)
            || (run.kind == EndKind::Crashed && summary.steady && others <= failures.len());
        is_sign && !had_room
    };
    let is_repeated = reading == Reading::Heap && short_of_heap(failures).count() > 1;
    is_repeated
        || failures.iter().any(|run| {
            let climb = failed_after_climb(run, reading).filter(Summary::has_grown_much);
            hit_the_limit(run, reading) || climb.is_some_and(|summary| is_telling(run, summary))
        })
}

fn is_over(summary: Summary, share: f32) -> bool {
    summary.limit.is_some_and(|limit| summary.end >= share * limit)
}

fn short_of_heap<'a>(failures: &[&'a PastRun]) -> impl Iterator<Item = &'a PastRun> {
    let all = failures.iter().copied();
    all.filter(|run| {
        failed_after_climb(run, Reading::Heap).is_some_and(|it| is_over(it, ROOMY_HEAP))
    })
}

/// A reading that had levelled off is no cause, unless the way that the run ended says so.
pub fn failed_after_climb(run: &PastRun, reading: Reading) -> Option<Summary> {
    let summary = run
        .readings
        .get(reading)
        .filter(|_| run.outcome == Outcome::Failed && reading.is_limited())?;
    (summary.has_climbed() && (summary.rise > 0.0 || was_for_lack_of(run, reading)))
        .then_some(summary)
}

fn was_for_lack_of(run: &PastRun, reading: Reading) -> bool {
    match run.kind {
        EndKind::Oom | EndKind::Watchdog => reading.is_size(),
        EndKind::UsedUp => run.readings.get(reading).is_some_and(|it| it.at_limit),
        _ => false,
    }
}

/// The limit in force, if `failures` give no reason to think that the real one is lower.
pub fn confirmed_limit(history: &History, failures: &[&PastRun], reading: Reading) -> Option<f64> {
    let limit = limit_in_force(history, reading)?;
    let share = |run: &PastRun| {
        let summary = run.readings.get(reading)?;
        Some(f64::from(summary.end / summary.limit?))
    };
    let shares = failures.iter().filter_map(|run| share(run));
    // A collector gives up at the same share of its limit each time.
    if reading == Reading::Heap {
        let lowest = short_of_heap(failures).filter_map(share).reduce(f64::min)?;
        return Some(lowest.min(1.0) * f64::from(limit));
    }
    let missed = Vec::from_iter(shares.filter(|share| *share < 1.0 - reserve(reading)));
    let highest = missed.iter().copied().fold(0.0, f64::max);
    let survivors = history.runs.iter().filter(|run| run.outcome != Outcome::Failed);
    let further = survivors.filter(|run| share(run) > Some(highest)).count();
    let are_at_limit =
        failures.iter().all(|run| run.readings.get(reading).is_some_and(|it| it.at_limit));
    // What the forecast would have missed was a rare jump, or chance, if more runs got further.
    let is_confirmed = (are_at_limit && missed.len() <= 1) || further > missed.len();
    is_confirmed.then_some(limit.into())
}

/// A shared limit moves, and the forecast follows it. So its lows must not set the level for later runs.
fn limit_in_force(history: &History, reading: Reading) -> Option<f32> {
    let latest = || history.runs.iter().rev().filter_map(|run| run.readings.get(reading));
    let shared = latest().take(RECENT_RUNS).filter(|it| it.shared).filter_map(|it| it.limit);
    latest().next().filter(|it| !it.shared).and_then(|it| it.limit).or(shared.reduce(f32::max))
}
