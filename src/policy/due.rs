//! When a run reaches its due age, on whichever clock that is counted.

use super::process::Process;
use crate::events::{Due, Event, Gate, OpenRun, Outcome, Reading};
use crate::units::{Mono, from_seconds};

/// A run that is due this much sooner than any failure came has not aged: it started high.
const SOONEST_SHARE: f64 = 0.1;
/// So did one that begins this far along the way from the usual start to the due age.
const HIGH_START: f64 = 0.75;

impl Process<'_> {
    /// By the estimator alone. For a reading, it is foreseen from the trend.
    pub(super) fn reaches_due_age(&self, member: &str, run: &OpenRun) -> Option<Mono> {
        let decision = self.history.decision.as_ref()?;
        let due = decision.due?;
        let uptime = match due.clock.reading() {
            None if due.after_onset => run.aged?.as_secs_f64() + due.value,
            None => due.value,
            Some(_) if run.deferral(Gate::HighStart).is_some() => decision.fallback?,
            Some(reading) => {
                match self.track(member, reading).and_then(|track| track.reaches(due.value)) {
                    Some(uptime) => uptime.max(self.soonest()),
                    None if self.value(member, reading).is_none() => decision.fallback?,
                    None => return None,
                }
            }
        };
        Some(run.since + from_seconds(uptime))
    }

    /// A restart would only bring such a run back to where it is, again and again.
    pub(super) fn look_for_high_start(&mut self, member: &str) {
        let Some(Due { clock, value: due, .. }) =
            self.history.decision.as_ref().and_then(|decision| decision.due)
        else {
            return;
        };
        let (Some(reading), Some(run)) = (clock.reading(), self.run(member)) else { return };
        let Some(track) = self.track(member, reading) else { return };
        let (uptime, value) = track.latest();
        // What comes before `min_age` may be a spike at start-up.
        let is_judged = uptime + self.patience() >= self.policy.rules.min_age;
        if !is_judged || run.deferral(Gate::HighStart).is_some() {
            return;
        }
        let usual = self.usual_start(reading);
        let was_seen_young = track.first_at() <= self.soonest().max(self.patience());
        let began_high = was_seen_young
            && !self.policy.monitoring.is_total(reading)
            && track.baseline() >= usual + HIGH_START * (due - usual);
        let came_at_once = value >= due && track.reaches(due).is_some_and(|at| at < self.soonest());
        if (began_high && value >= usual + HIGH_START * (due - usual)) || came_at_once {
            let reason = format!(
                "it is at {} from the start, and due at {}: a restart would not help, so this run goes by uptime",
                reading.show(value),
                reading.show(due),
            );
            self.record(member, Event::Deferred { gate: Gate::HighStart, reason, until: None });
        }
    }

    /// In seconds of uptime.
    fn soonest(&self) -> f64 {
        let failures =
            self.history.runs.iter().filter(|run| run.outcome == Outcome::Failed && !run.early);
        failures
            .map(|run| run.uptime)
            .min()
            .map_or(0.0, |youngest| SOONEST_SHARE * youngest.as_secs_f64())
    }

    /// Where the runs that failed began.
    fn usual_start(&self, reading: Reading) -> f64 {
        let failures = self.history.runs.iter().filter(|run| run.outcome == Outcome::Failed);
        let starts = failures
            .filter_map(|run| run.readings.get(reading))
            .map(|summary| f64::from(summary.start));
        starts.reduce(f64::min).unwrap_or(0.0)
    }
}
