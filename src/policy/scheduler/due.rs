//! When a run reaches its due age, on whichever clock that is counted.

use crate::events::{Due, Event, Gate, History, Outcome, Reading};
use crate::policy::readings::{LiveRun, sample_life};
use crate::units::{Mono, from_seconds};

/// A run that is due this much sooner than any failure came has not aged: it started high.
const SOONEST_SHARE: f64 = 0.1;
/// So did one that begins this far along the way from the usual start to the due age.
const HIGH_START: f64 = 0.75;

/// By the estimator alone. For a reading, it is foreseen from the trend.
pub fn reached_at(run: &LiveRun) -> Option<Mono> {
    let decision = run.history.decision.as_ref()?;
    let due = decision.due?;
    let uptime = match due.clock.reading() {
        None if due.after_onset => run.open.aged?.as_secs_f64() + due.value,
        None => due.value,
        Some(_) if run.open.deferral(Gate::HighStart).is_some() => decision.fallback?,
        Some(reading) => match run.track(reading).and_then(|track| track.reaches(due.value)) {
            Some(uptime) => uptime.max(soonest(run.history)),
            None if run.value(reading).is_none() => decision.fallback?,
            None => return None,
        },
    };
    Some(run.open.since + from_seconds(uptime))
}

/// A restart would only bring such a run back to where it is, again and again.
pub fn high_start(run: LiveRun) -> Option<Event> {
    let Due { clock, value: due, .. } = run.history.decision.as_ref()?.due?;
    let (reading, life) = (clock.reading()?, sample_life(run.policy));
    let track = run.track(reading)?;
    let (uptime, value) = track.latest();
    // What comes before `min_age` may be a spike at start-up.
    if uptime + life < run.policy.rules.min_age || run.open.deferral(Gate::HighStart).is_some() {
        return None;
    }
    let (usual, soonest) = (usual_start(run.history, reading), soonest(run.history));
    let high = usual + HIGH_START * (due - usual);
    let began_high = track.first_at() <= soonest.max(life)
        && !run.policy.monitoring.is_total(reading)
        && track.baseline() >= high;
    let came_at_once = value >= due && track.reaches(due).is_some_and(|at| at < soonest);
    ((began_high && value >= high) || came_at_once).then(|| {
        let reason = format!(
            "it is at {} from the start, and due at {}: a restart would not help, so this run goes by uptime",
            reading.show(value),
            reading.show(due),
        );
        Event::Deferred { gate: Gate::HighStart, reason, until: None }
    })
}

/// In seconds of uptime.
fn soonest(history: &History) -> f64 {
    let failures = history.runs.iter().filter(|run| run.outcome == Outcome::Failed && !run.early);
    let youngest = failures.map(|run| run.uptime).min();
    youngest.map_or(0.0, |youngest| SOONEST_SHARE * youngest.as_secs_f64())
}

/// Where the runs that failed began.
fn usual_start(history: &History, reading: Reading) -> f64 {
    let failures = history.runs.iter().filter(|run| run.outcome == Outcome::Failed);
    let starts = failures.filter_map(|run| run.readings.get(reading));
    starts.map(|summary| f64::from(summary.start)).reduce(f64::min).unwrap_or(0.0)
}
