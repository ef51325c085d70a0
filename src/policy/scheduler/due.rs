//! When a run reaches its due age, on whichever clock that is counted.

use crate::events::{Due, Event, Gate, Reading};
use crate::policy::readings::{LiveRun, sample_life};
use crate::units::{Mono, from_seconds};

/// A run that is due this much sooner than any failure came has not aged: it started high.
const SOONEST_SHARE: f64 = 0.1;
/// So did one that begins this far along the way from the usual start to the due age.
const HIGH_START: f64 = 0.75;

/// By the estimator alone. For a reading, it is foreseen from the trend.
pub fn reached_at(run: &LiveRun) -> Option<Mono> {
    let decision = run.history.decision.as_ref()?;
    let due = run.due()?;
    let uptime = match due.clock.reading() {
        None if due.after_onset => run.open.aged?.as_secs_f64() + due.value,
        None => due.value,
        Some(Reading::Memory) if run.memory_is_stuck => return None,
        Some(_) if run.open.deferral(Gate::HighStart).is_some() => decision.fallback?,
        Some(reading) => match run.track(reading).and_then(|track| track.reaches(due.value)) {
            Some(uptime) => uptime.max(soonest(run)),
            None if run.value(reading).is_none() => decision.fallback?,
            None => return None,
        },
    };
    Some(run.open.since + from_seconds(uptime))
}

/// When it gets to where earlier runs have failed.
pub fn danger_at(run: &LiveRun) -> Option<Mono> {
    let due = run.due()?;
    let uptime = match due.clock.reading() {
        Some(reading) => from_seconds(run.track(reading)?.reaches(run.precedent.lowest_failure?)?),
        None => Some(run.precedent.youngest_failure).filter(|age| !age.is_zero())?,
    };
    Some(run.open.since + uptime)
}

/// A restart would only bring such a run back to where it is, again and again.
pub fn high_start(run: LiveRun) -> Option<Event> {
    let Due { clock, value: due, .. } = run.due()?;
    let (reading, life) = (clock.reading()?, sample_life(run.policy));
    let track = run.track(reading)?;
    let (uptime, value) = track.latest();
    // What comes before `min_age` may be a spike at start-up.
    if uptime + life < run.policy.rules.min_age || run.open.deferral(Gate::HighStart).is_some() {
        return None;
    }
    let (usual, soonest) = (run.precedent.usual_start, soonest(&run));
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
fn soonest(run: &LiveRun) -> f64 {
    SOONEST_SHARE * run.precedent.youngest_failure.as_secs_f64()
}
