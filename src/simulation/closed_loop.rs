//! A policy that learns from runs which its own restarts cut short.

use std::collections::VecDeque;
use std::time::Duration;

use jiff::Timestamp;

use crate::config::Rules;
use crate::events::{Outcome, PastRun, thin_out};
use crate::model::Run;
use crate::policy::{Evidence, assess};

/// The due age of each run, when `decide` sees only how the earlier ones ended.
pub(super) fn drive(
    lifetimes: &[f64],
    min_age: f64,
    mut decide: impl FnMut(Vec<Run>) -> Option<f64>,
) -> Vec<Option<f64>> {
    let mut seen = RunWindow::default();
    let due_ages = lifetimes.iter().map(|&lifetime| {
        let due = decide(seen.runs());
        let run = match due {
            Some(due) if lifetime >= due => Run::censored(due),
            _ => Run::failed(lifetime),
        };
        seen.add(run, min_age);
        due
    });
    due_ages.collect()
}

/// The due age that a daemon with these rules, and no knowledge at first, gives each run.
pub fn replay(lifetimes: &[f64], rules: &Rules) -> Vec<Option<f64>> {
    drive(lifetimes, rules.min_age, |runs| {
        let mut evidence = Evidence::of_runs(runs, rules);
        evidence.ordered = true;
        assess(&evidence, rules).decision.due.map(|due| due.value)
    })
}

/// The daemon's bounded window. It stores durations, which would round ages in other units, so
/// here it only chooses which runs stay, and a run's number stands in for the time that it ended.
#[derive(Default)]
struct RunWindow {
    all: Vec<Run>,
    window: VecDeque<PastRun>,
}

impl RunWindow {
    fn add(&mut self, run: Run, min_age: f64) {
        let ended = Timestamp::UNIX_EPOCH + Duration::from_secs(self.all.len() as u64);
        let outcome = if run.failed { Outcome::Failed } else { Outcome::Rejuvenated };
        let early = run.age < min_age;
        self.window.push_back(PastRun { early, ..PastRun::new(ended, Duration::ZERO, outcome) });
        self.all.push(run);
        thin_out(&mut self.window);
    }

    fn runs(&self) -> Vec<Run> {
        self.window.iter().map(|run| self.all[run.ended.as_second() as usize]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_policy_sees_its_own_restarts_and_no_more_than_the_window() {
        let mut lifetimes = vec![9.0; 1200];
        lifetimes[..2].copy_from_slice(&[1e-9, 2.0]);
        let mut last = Vec::new();
        drive(&lifetimes, 0.0, |runs| {
            last = runs;
            Some(2.0)
        });
        assert_eq!(last.len(), 1000);
        assert_eq!(last[0], Run::failed(1e-9));
        assert!(last[1..].iter().all(|run| *run == Run::censored(2.0)));
    }
}
