//! Crashes and restarts, counted over the same time for every policy.
//!
//! Runs that are cut short fill less time than the recording, which would flatter a policy that
//! restarts early. So its counts are scaled up to the recorded time.

use std::iter::Sum;
use std::time::Duration;

use serde::Serialize;

use super::RunResult;
use crate::history::series::End;
use crate::units::DAY;

/// What happens in as much time as was recorded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Tally {
    #[serde(rename = "failures")]
    pub crashes: usize,
    pub restarts: usize,
    /// How many of the recorded crashes themselves still happen.
    #[serde(skip)]
    pub let_happen: usize,
}

impl Tally {
    pub fn as_recorded(runs: &[RunResult]) -> Self {
        Self::with_cuts(runs, |_, _| None)
    }

    pub fn of_policy(runs: &[RunResult]) -> Self {
        Self::with_cuts(runs, |run, _| Some(run.restart.as_ref()?.at.as_secs_f64()))
    }

    /// A timer that fires every 24 hours, however old the run is. The first run is older than its
    /// uptime by `unseen`.
    pub fn nightly(runs: &[RunResult], mut unseen: Duration) -> Self {
        // Rounding must not bring a second restart right after the first.
        let until_night = |elapsed: f64| (((elapsed + 1.0) / DAY).floor() + 1.0) * DAY - elapsed;
        let tally = Self::with_cuts(runs, |_, elapsed| {
            Some((until_night(elapsed) - std::mem::take(&mut unseen).as_secs_f64()).max(0.0))
        });
        let recorded: f64 = runs.iter().map(|run| run.uptime.as_secs_f64()).sum();
        let nights = if recorded < DAY { 0 } else { (recorded / DAY).round() as usize };
        Self { restarts: nights, ..tally }
    }

    /// `cut` is given a run and the time before it, and says at what age it is restarted.
    fn with_cuts(runs: &[RunResult], mut cut: impl FnMut(&RunResult, f64) -> Option<f64>) -> Self {
        let (mut recorded, mut elapsed, mut crashes, mut restarts) = (0.0, 0.0, 0, 0);
        for run in runs {
            let uptime = run.uptime.as_secs_f64();
            let cut = cut(run, elapsed).filter(|age| *age < uptime);
            recorded += uptime;
            elapsed += cut.unwrap_or(uptime);
            // A run that the daemon has restarted cannot be let go on any longer.
            restarts += usize::from(cut.is_some() || run.end == Some(End::Rejuvenated));
            crashes += usize::from(cut.is_none() && run.end.is_some_and(End::is_failure));
        }
        let scale = if elapsed > 0.0 { recorded / elapsed } else { 1.0 };
        let scaled = |count: usize| (count as f64 * scale).round() as usize;
        Self { crashes: scaled(crashes), restarts: scaled(restarts), let_happen: crashes }
    }
}

impl Sum for Tally {
    fn sum<All: Iterator<Item = Self>>(all: All) -> Self {
        all.fold(Self::default(), |sum, one| Self {
            crashes: sum.crashes.saturating_add(one.crashes),
            restarts: sum.restarts.saturating_add(one.restarts),
            let_happen: sum.let_happen + one.let_happen,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::PlannedRestart;
    use super::*;

    fn crash(hours: u64, restarted_at: Option<u64>) -> RunResult {
        let time = |hours| Duration::from_secs(hours * 3600);
        let restart = restarted_at.map(|at| PlannedRestart {
            at: time(at),
            reason: String::new(),
            readings: Vec::new(),
        });
        RunResult {
            uptime: time(hours),
            end: Some(End::Oom),
            restart,
            kept: None,
            decision: None,
            aging_chance: None,
            slowing: None,
        }
    }

    #[test]
    fn cutting_runs_short_does_not_shorten_the_time_that_is_counted() {
        let runs = [crash(10, None), crash(45, Some(5)), crash(45, Some(5))];
        assert_eq!(Tally::as_recorded(&runs), Tally { crashes: 3, restarts: 0, let_happen: 3 });
        assert_eq!(Tally::of_policy(&runs), Tally { crashes: 5, restarts: 10, let_happen: 1 });
    }

    #[test]
    fn a_nightly_restart_prevents_only_the_crashes_that_take_over_a_day() {
        let nightly = |hours| Tally::nightly(&vec![crash(hours, None); 24], Duration::ZERO);
        assert_eq!((nightly(40).crashes, nightly(40).restarts), (0, 40));
        assert_eq!((nightly(5).crashes, nightly(5).restarts), (21, 5));
    }
}
