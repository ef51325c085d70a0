//! What a failure's cause and readings say of whether something ran out.

use crate::events::{EndKind, History, Outcome, PastRun, Reading, Summary};

/// A restart comes when this share of a limit is left, at the latest. The kernel counts a little
/// that no reading shows, and slows a service down before it kills it.
pub const RESERVE: f64 = 0.03;
/// A failure of no known cause is put down to a limit that it came this near.
const NEARLY_FULL: f32 = 0.95;

/// Whether it failed at a known limit on `reading`, which it had climbed to.
pub fn hit_the_limit(run: &PastRun, reading: Reading) -> bool {
    failed_after_climb(run, reading).is_some_and(|summary| {
        // Version 0.1 did not log the limit.
        let is_full = summary.limit.is_none_or(|limit| summary.end >= NEARLY_FULL * limit);
        summary.at_limit && (was_for_memory(run, reading) || is_full)
    })
}

/// Whether one of these failures is enough to go by. A cache that fills looks like a leak, so a climb
/// alone is not: the cause has to fit too. A crash says little if there are more `others` like it.
pub fn is_plain_case(failures: &[&PastRun], others: usize, reading: Reading) -> bool {
    let is_telling = |run: &PastRun, summary: Summary| {
        (was_for_memory(run, reading) && summary.rise > 0.0)
            || (run.kind == EndKind::Crashed && summary.steady && others <= failures.len())
    };
    failures.iter().any(|run| {
        let climb = failed_after_climb(run, reading).filter(Summary::has_grown_much);
        hit_the_limit(run, reading) || climb.is_some_and(|summary| is_telling(run, summary))
    })
}

/// A reading that had levelled off is no cause, unless the kernel says so.
pub fn failed_after_climb(run: &PastRun, reading: Reading) -> Option<Summary> {
    let summary = run
        .readings
        .get(reading)
        .filter(|_| run.outcome == Outcome::Failed && Reading::LIMITED.contains(&reading))?;
    (summary.has_climbed() && (summary.rise > 0.0 || was_for_memory(run, reading)))
        .then_some(summary)
}

fn was_for_memory(run: &PastRun, reading: Reading) -> bool {
    reading == Reading::Memory && matches!(run.kind, EndKind::Oom | EndKind::Watchdog)
}

/// The limit in force, if `failures` give no reason to think that the real one is lower.
pub fn confirmed_limit(history: &History, failures: &[&PastRun], reading: Reading) -> Option<f64> {
    let limit = history.runs.iter().rev().find_map(|run| run.readings.get(reading))?.limit?;
    let share = |run: &PastRun| {
        let summary = run.readings.get(reading)?;
        Some(f64::from(summary.end / summary.limit?))
    };
    let shares = failures.iter().filter_map(|run| share(run));
    let missed = Vec::from_iter(shares.filter(|share| *share < 1.0 - RESERVE));
    let highest = missed.iter().copied().fold(0.0, f64::max);
    let survivors = history.runs.iter().filter(|run| run.outcome != Outcome::Failed);
    let further = survivors.filter(|run| share(run) > Some(highest)).count();
    let are_at_limit =
        failures.iter().all(|run| run.readings.get(reading).is_some_and(|it| it.at_limit));
    // What the forecast would have missed was a rare jump, or chance, if more runs got further.
    let is_confirmed = (are_at_limit && missed.len() <= 1) || further > missed.len();
    is_confirmed.then_some(limit.into())
}
