//! When to try runs beyond the learned age.
//!
//! Restarts hide a mended leak, so only a longer run can show it. A trial lengthens each run
//! until one fails, and so costs one failure at most. It begins after a number of clean runs in a
//! row, which is smaller the more reason there is to doubt the age.

use super::Timeline;
use crate::model::{Auto, Costs};

/// Each run of a trial is this much longer than the longest before it: tenfold in 11 runs.
const STEP: f64 = 1.25;
/// Rapid restarts do harm of their own, so a trial leaves them faster.
const STRIDE: f64 = 2.0;
/// A run this many times older than every earlier failure shows that they no longer apply.
const OUTGROWN: f64 = 2.0;
/// Aging does not get this many times faster overnight. An outage does that.
const SUDDEN_DROP: f64 = 8.0;

/// The waits before a trial, in runs for each restart that one failure is worth. A trial that
/// fails adds about the inverse of its wait to the cost.
const WAIT_AFTER_ONE_FAILURE: f64 = 10.0;
const WAIT_AFTER_MORE: f64 = 25.0;
const LONGEST_WAIT_AFTER_DEPLOY: f64 = 16.0;
/// In runs. It is well inside the window that the daemon keeps.
const LONGEST_WAIT: f64 = 500.0;

/// Why a longer run is tried.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trial {
    /// A new version may have mended the cause.
    Deploy,
    /// The failures may have been an outage, or bad luck at a young age.
    Outage,
    /// This many runs in a row have not failed.
    Quiet(usize),
    /// A schedule is in use, and no failure supports it.
    Unproven,
}

/// What is known beyond the current runs.
pub struct Context {
    pub young: f64,
    pub initial_age: Option<f64>,
    pub had_crash_loop: bool,
    /// The longest run that was set aside.
    pub longest_before: f64,
    pub hides_a_fix: bool,
}

impl Context {
    pub fn suggests_outage(&self, age: f64) -> bool {
        age < self.young || age * SUDDEN_DROP < self.longest_before
    }
}

pub fn next(
    timeline: &Timeline,
    auto: &Auto,
    costs: &Costs,
    context: &Context,
) -> Option<(f64, Trial)> {
    let runs = &timeline.runs;
    let longest_from = |from: usize| runs[from..].iter().map(|run| run.age).fold(0.0, f64::max);
    let Some(age) = auto.age else { return unproven(longest_from(0), auto, context) };
    let last_failure = runs.iter().rposition(|run| run.failed)?;
    let streak_from = (last_failure + 1).max(timeline.unordered).min(runs.len());
    let streak = runs.len() - streak_from;
    let failures = runs.iter().filter(|run| run.failed).count();
    let may_be_outage = age * SUDDEN_DROP < context.longest_before
        || (age < context.young && (context.had_crash_loop || failures == 1));
    // The wait grows with the time that this has lasted, so a lasting change costs few failures.
    let (step, trial) = if may_be_outage && streak >= 3 + runs.len() / 10 {
        (STRIDE, Trial::Outage)
    } else if context.hides_a_fix
        && timeline.deploys.last().is_some_and(|deploy| *deploy > last_failure)
        && streak >= wait_after_deploy(timeline, costs)
    {
        (STEP, Trial::Deploy)
    } else if streak >= quiet_wait(failures, costs) {
        (STEP, Trial::Quiet(streak))
    } else {
        return None;
    };
    Some((step * longest_from(streak_from).max(age), trial))
}

/// A timer that somebody relies on is let out step by step, until most runs end before it.
fn unproven(longest: f64, auto: &Auto, context: &Context) -> Option<(f64, Trial)> {
    let age = STEP * longest;
    let has_moved = context.initial_age.is_some_and(|initial| longest >= initial);
    let most_reach_it = auto.at(age).is_none_or(|point| point.survival > 0.5);
    (has_moved && most_reach_it).then_some((age, Trial::Unproven))
}

/// The first run that counts, once a trial has gone far past the failures before it.
pub fn outgrown(timeline: &Timeline, costs: &Costs) -> usize {
    let (mut floor, mut failures, mut oldest_failure, mut streak_from) = (0, 0, 0.0, 0);
    // Where a change could have come, and the oldest failure before that.
    let mut turn: Option<(usize, f64)> = None;
    for (index, run) in timeline.runs.iter().enumerate() {
        let streak_start = streak_from.max(timeline.unordered);
        if failures > 0 && timeline.opens_a_version(index) {
            turn = Some((index, oldest_failure));
        } else if failures > 0
            && turn.is_none()
            && index >= streak_start + quiet_wait(failures, costs)
        {
            turn = Some((streak_start, oldest_failure));
        }
        if let Some((at, _)) = turn.take_if(|(_, oldest)| run.age > OUTGROWN * *oldest) {
            (floor, failures, oldest_failure) = (at, 0, 0.0);
        }
        if run.failed {
            (failures, streak_from, turn) = (failures + 1, index + 1, None);
            oldest_failure = run.age.max(oldest_failure);
        }
    }
    floor
}

fn quiet_wait(failures: usize, costs: &Costs) -> usize {
    in_runs(if failures == 1 { WAIT_AFTER_ONE_FAILURE } else { WAIT_AFTER_MORE }, costs)
}

/// No wait at first. It doubles each time that the failures came back after a deploy.
fn wait_after_deploy(timeline: &Timeline, costs: &Costs) -> usize {
    let failures = timeline.runs.iter().enumerate().filter(|(_, run)| run.failed);
    let versions: Vec<usize> =
        failures.map(|(at, _)| timeline.deploys.partition_point(|deploy| *deploy <= at)).collect();
    match versions.windows(2).filter(|pair| pair[0] != pair[1]).count() {
        0 => 0,
        futile => in_runs((futile as f64 - 1.0).exp2().min(LONGEST_WAIT_AFTER_DEPLOY), costs),
    }
}

fn in_runs(wait: f64, costs: &Costs) -> usize {
    (wait * (costs.failure / costs.restart).max(1.0)).min(LONGEST_WAIT) as usize
}
