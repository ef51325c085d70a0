//! Which runs are kept for the estimators.

use std::collections::VecDeque;

use super::{Outcome, PastRun};

/// Past this many runs, one more barely moves an estimate.
pub const WINDOW: usize = 1000;
/// The room for runs under `min_age`, so that a crash loop cannot flush the window.
const EARLY_ROOM: usize = 100;
/// The latest failures stay, so that a thousand good restarts do not erase why they are made.
const KEPT_FAILURES: usize = 10;

/// Evicts runs until the rest fit.
pub(super) fn trim(runs: &mut VecDeque<PastRun>) {
    while runs.len() > WINDOW {
        let at = next_to_go(runs);
        if runs.remove(at).is_some_and(|run| run.deployed)
            && let Some(heir) = runs.get_mut(at)
        {
            heir.deployed = true;
        }
    }
}

/// Never the latest run, so there is always a later one to inherit the mark of a deploy.
fn next_to_go(runs: &VecDeque<PastRun>) -> usize {
    if runs.iter().filter(|run| run.early).count() > EARLY_ROOM {
        return runs.iter().position(|run| run.early).unwrap_or(0);
    }
    let teaches = |run: &PastRun| run.outcome == Outcome::Failed && !run.early;
    let spare_failures = runs.iter().filter(|run| teaches(run)).count() > KEPT_FAILURES;
    runs.iter().position(|run| spare_failures || !teaches(run)).unwrap_or(0)
}
