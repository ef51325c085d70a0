//! What the scheduler needs of past runs at every sample. It is worked out with each decision.

use std::time::Duration;

use super::exhaustion::{RECENT_RUNS, hit_the_limit};
use crate::events::{Decision, EndKind, History, Outcome, PastRun, Reading};

#[derive(Default)]
pub struct Precedent {
    pub youngest_failure: Duration,
    /// Where the runs that failed began, on the clock of the decision.
    pub usual_start: f64,
    /// The lowest level past the due one at which any of them ended.
    pub lowest_failure: Option<f64>,
    /// The limit on memory of the latest run that failed.
    pub limit_at_failure: Option<f32>,
    /// In the order of `Reading::LIMITED`.
    limited: [OfReading; Reading::LIMITED.len()],
}

#[derive(Default)]
pub struct OfReading {
    pub has_failed_at_limit: bool,
    /// The largest of each run.
    pub jumps: Spread,
    /// The uptime and the top of each run that levelled off, and was none the worse.
    pub plateaus: Vec<(Duration, f64)>,
}

#[derive(Clone, Copy, Default)]
pub struct Spread {
    pub count: usize,
    pub mean: f64,
    pub deviation: f64,
}

impl Precedent {
    pub fn new(history: &History, decision: &Decision) -> Self {
        let failures = || history.runs.iter().filter(|run| run.outcome == Outcome::Failed);
        let reading = decision.due.and_then(|due| due.clock.reading());
        let starts = failures().filter_map(|run| Some(run.readings.get(reading?)?.start));
        let ends = failures().filter_map(|run| Some(f64::from(run.readings.get(reading?)?.end)));
        // A lower one had another cause.
        let ends = ends.filter(|end| decision.due.is_some_and(|due| *end >= due.value));
        let youngest = failures().filter(|run| !run.early).map(|run| run.uptime).min();
        Self {
            youngest_failure: youngest.unwrap_or_default(),
            usual_start: starts.reduce(f32::min).unwrap_or(0.0).into(),
            lowest_failure: ends.reduce(f64::min),
            limit_at_failure: failures()
                .rev()
                .find_map(|it| it.readings.get(Reading::Memory)?.limit),
            limited: Reading::LIMITED.map(|reading| OfReading::new(history, reading)),
        }
    }

    pub fn of(&self, reading: Reading) -> Option<&OfReading> {
        self.limited.get(reading.limited_index()?)
    }
}

impl OfReading {
    fn new(history: &History, reading: Reading) -> Self {
        let recent = || history.runs.iter().rev().take(RECENT_RUNS);
        let jumps = recent().filter_map(|run| run.readings.get(reading)?.jump.map(f64::from));
        let has_run_out = recent().any(|run| run.kind == EndKind::Oom);
        let plateau = |run: &PastRun| {
            let summary = run.readings.get(reading).filter(|it| it.rise == 0.0)?;
            (!has_run_out && run.outcome != Outcome::Rejuvenated)
                .then_some((run.uptime, summary.end.into()))
        };
        Self {
            has_failed_at_limit: has_failed_at_limit(history, reading),
            jumps: Spread::of(&Vec::from_iter(jumps)),
            plateaus: recent().filter_map(plateau).collect(),
        }
    }
}

impl Spread {
    fn of(values: &[f64]) -> Self {
        let count = values.len();
        let mean = values.iter().sum::<f64>() / count as f64;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        Self { count, mean, deviation: (squares / (count as f64 - 1.0)).sqrt() }
    }
}

pub fn has_failed_at_limit(history: &History, reading: Reading) -> bool {
    (reading == Reading::Memory && history.worker_ran_out)
        || history.runs.iter().any(|run| {
            let is_at_limit = run.readings.get(reading).is_some_and(|end| end.at_limit);
            (run.outcome == Outcome::Failed && is_at_limit) || hit_the_limit(run, reading)
        })
}
