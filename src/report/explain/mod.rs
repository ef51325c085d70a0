//! What `explain` knows of a process. The fields are its JSON.

mod changes;
mod observed;
mod text;

pub use observed::Observed;
use serde::Serialize;

use super::Status;
use super::shared::due_age;
use crate::config::{Mode, Objective, Policy};
use crate::events::{Answer, Clock, Decision, Gate, History, Outcome, Slowing};
use crate::policy::{Assessment, LatestReadings, assess_history};
use crate::units::Now;

const FAILURES_LISTED: usize = 5;
const CURVE_POINTS: u32 = 64;

#[derive(Serialize)]
pub struct Explanation {
    process: String,
    /// A running daemon watches it.
    watched: bool,
    /// The one in force.
    decision: Decision,
    evidence: Evidence,
    /// Of a pool, that of the member which slows fastest.
    slowing: Option<Slowing>,
    objective: Objective,
    failure_cost: f64,
    restart_cost: f64,
    /// What the ages of the answers and the curve are counted in. Their rates are per second.
    clock: Clock,
    after_onset: bool,
    ttt: Answer,
    npi: Answer,
    chosen: Answer,
    never_rate: Option<f64>,
    curve: Vec<Point>,
    holds: Vec<Hold>,
    changes: Vec<changes::Change>,
    observed: Option<Observed>,
    notes: Vec<String>,
    #[serde(skip)]
    assessment: Assessment,
    #[serde(skip)]
    statuses: Vec<Status>,
}

#[derive(Serialize)]
struct Evidence {
    failed: usize,
    rejuvenated: usize,
    stopped: usize,
    under_min_age: usize,
    /// How many of the runs were on other hosts.
    from_fleet: usize,
    /// Newest first, where the order is known.
    latest_failures_s: Vec<f64>,
    /// That the risk of failure rises with age.
    aging_chance: Option<f64>,
}

#[derive(Serialize)]
struct Point {
    age: f64,
    rate: f64,
}

#[derive(Serialize)]
struct Hold {
    /// None for what is not a gate: the lack of a daemon.
    gate: Option<Gate>,
    reason: String,
}

impl Explanation {
    /// `now` is `None` when no daemon runs. `is_assumed` when `policy` is only the default one.
    pub fn new(
        name: &str,
        history: &History,
        (policy, is_assumed): (&Policy, bool),
        observed: Option<Observed>,
        now: Option<Now>,
    ) -> Self {
        let assessment = assess_history(history, policy);
        let logged = history.decision.as_ref().filter(|_| is_assumed || now.is_some());
        let decision = logged.unwrap_or(&assessment.decision).clone();
        let mut notes = Vec::from_iter(is_assumed.then(|| {
            "No configuration file names this process, so the working below assumes the default settings.".into()
        }));
        if decision.due.map(|due| due.show()) != assessment.decision.due.map(|due| due.show()) {
            let reason = &assessment.decision.reason;
            notes.push(format!(
                "The daemon decided with other settings. Those below give \"{reason}\"."
            ));
        }
        let statuses = Status::of(name, history, now);
        let (axis, due) = (assessment.axis, assessment.decision.due);
        let due = due.filter(|due| (due.clock, due.after_onset) == (axis.clock, axis.after_onset));
        let mut this = Self {
            process: name.into(),
            watched: now.is_some(),
            decision,
            evidence: evidence(history, policy, &assessment),
            slowing: statuses
                .iter()
                .filter_map(|it| it.slowing.clone())
                .min_by_key(|it| it.doubles_after),
            objective: policy.rules.objective,
            failure_cost: assessment.costs.failure,
            restart_cost: assessment.costs.restart,
            clock: axis.clock,
            after_onset: axis.after_onset,
            ttt: assessment.decision.ttt,
            npi: assessment.decision.npi,
            chosen: Answer {
                verdict: assessment.decision.verdict,
                age: due.map(|due| due.value),
                rate: None,
            },
            never_rate: assessment.auto.never.map(|never| never.rate),
            curve: Vec::new(),
            holds: holds(history, policy, &statuses, now),
            changes: changes::changes(history, policy, &assessment),
            observed,
            notes,
            assessment,
            statuses,
        };
        this.chosen.rate = this.chosen_age().map_or(this.never_rate, |age| this.rate_at(age));
        let ages =
            (1..=CURVE_POINTS).map(|n| this.horizon() * f64::from(n) / f64::from(CURVE_POINTS));
        this.curve = Vec::from_iter(
            ages.filter_map(|age| Some(Point { age: axis.value(age), rate: this.rate_at(age)? })),
        );
        this
    }

    /// The log has no readings of the live runs, so they come from the daemon.
    pub fn add_readings(&mut self, mut readings: LatestReadings) {
        for status in &mut self.statuses {
            status.readings = readings.remove(&status.member).unwrap_or_default();
        }
    }

    /// Along the axis, as are the ages below.
    fn chosen_age(&self) -> Option<f64> {
        due_age(&self.assessment)
    }

    fn rate_at(&self, age: f64) -> Option<f64> {
        let point = self.assessment.auto.at(age)?;
        let rate = self.assessment.costs.rate(point.survival, point.exposure.min(age));
        rate.is_finite().then_some(rate)
    }

    /// The curve reaches past the choice and most failures, but not out to one freak run.
    fn horizon(&self) -> f64 {
        let points = &self.assessment.ttt.points;
        let most = points.iter().find(|point| point.survival <= 0.1).or(points.last());
        1.5 * most.map_or(0.0, |point| point.age).max(self.chosen_age().unwrap_or(0.0))
    }
}

fn evidence(history: &History, policy: &Policy, assessment: &Assessment) -> Evidence {
    let ended = |outcome| history.runs.iter().filter(move |run| run.outcome == outcome);
    let latest = ended(Outcome::Failed).rev().take(FAILURES_LISTED);
    Evidence {
        failed: ended(Outcome::Failed).count(),
        rejuvenated: ended(Outcome::Rejuvenated).count(),
        stopped: ended(Outcome::Stopped).count(),
        under_min_age: history.runs.iter().filter(|run| run.uptime < policy.min_age()).count(),
        from_fleet: history.runs.len() - history.own_runs().count(),
        latest_failures_s: latest.map(|run| run.uptime.as_secs_f64()).collect(),
        aging_chance: assessment.decision.aging_chance,
    }
}

fn holds(history: &History, policy: &Policy, statuses: &[Status], now: Option<Now>) -> Vec<Hold> {
    let observes = if now.is_some() { history.observe } else { policy.mode == Mode::Observe };
    let standing = [
        (None, now.is_none().then(|| "no daemon is watching it".into())),
        (
            Some(Gate::Observe),
            observes.then(|| "the mode is observe: to restart, set mode = \"act\"".into()),
        ),
        (Some(Gate::Paused), statuses.first().and_then(Status::pause_note)),
    ];
    let standing =
        standing.into_iter().filter_map(|(gate, reason)| Some(Hold { gate, reason: reason? }));
    let of_runs = statuses.iter().filter_map(|status| {
        let (run, age) = (history.members.get(&status.member)?.run.as_ref()?, status.uptime_s?);
        let held = run.holds(age).find(|held| !matches!(held.gate, Gate::Observe | Gate::Paused));
        let held = held.map(|held| (held.gate, held.reason.clone()));
        let (gate, reason) = held.or_else(|| Some((Gate::Window, status.window_note()?)))?;
        Some(Hold { gate: Some(gate), reason: format!("{}: {reason}", status.who()) })
    });
    standing.chain(of_runs).collect()
}
