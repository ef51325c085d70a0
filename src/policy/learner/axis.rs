//! The same runs on other clocks, and the choice among those.
//!
//! A reading is counted from where runs usually start, and scaled to the seconds that it takes on
//! average. So every estimator works on it unchanged, and costs stay per unit of wall time.

use super::evidence::Evidence;
use crate::config::{Monitoring, Rules};
use crate::events::{Clock, Due, History, Outcome, PastRun, Reading, Summary};
use crate::model::trend::median;
use crate::model::{Run, Sample, log_evidence};

/// The log likelihood ratio by which a clock has to beat uptime: about 20 to 1.
const BAR: f64 = 3.0;
/// The same after one, two and three failures, where each ended a steady climb of a resource that
/// can run out. One failure fits every clock alike, so there the climb itself is the evidence.
const BARS_FOR_A_CLIMB: [f64; 3] = [-1.0, 1.0, 2.5];
/// A climb ends at least this many times as high as it began.
const CLIMB: f32 = 1.5;
/// A level that grows by less than this share is flat, and no clock.
const LEAST_GROWTH: f64 = 0.1;
/// Bounds on how much one failure can count by how fast the clock then ran against its mean pace.
const PACE: (f64, f64) = (0.01, 1.5);

/// How ages in seconds stand for a clock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Axis {
    pub clock: Clock,
    pub after_onset: bool,
    zero: f64,
    seconds_each: f64,
}

impl Axis {
    pub const UPTIME: Self =
        Self { clock: Clock::Uptime, after_onset: false, zero: 0.0, seconds_each: 1.0 };

    /// The clock's value at `age`.
    pub fn value(&self, age: f64) -> f64 {
        self.zero + age / self.seconds_each
    }

    pub fn due(&self, age: f64) -> Due {
        Due { clock: self.clock, value: self.value(age), after_onset: self.after_onset }
    }

    fn age(&self, summary: Summary) -> f64 {
        (f64::from(summary.end) - self.zero).max(0.0) * self.seconds_each
    }
}

/// The runs on a clock other than plain uptime.
pub struct OtherClock {
    pub axis: Axis,
    pub evidence: Evidence,
    /// The policy names it.
    pub is_forced: bool,
}

/// `None` when uptime is the clock to use.
pub fn other_clock(
    history: &History,
    rules: &Rules,
    monitoring: &Monitoring,
) -> Option<OtherClock> {
    let runs: Vec<&PastRun> =
        history.runs.iter().filter(|run| run.uptime.as_secs_f64() >= rules.min_age).collect();
    if monitoring.onset.is_some() {
        let aged_for = |run: &PastRun| Some(run.uptime.saturating_sub(run.robust?).as_secs_f64());
        let mut evidence = Evidence::by(history, rules, aged_for);
        let robust: Vec<f64> =
            runs.iter().filter_map(|run| Some(run.robust?.as_secs_f64())).collect();
        evidence.measured.robust = super::evidence::mean(robust.into_iter());
        return Some(OtherClock {
            axis: Axis { after_onset: true, ..Axis::UPTIME },
            evidence,
            is_forced: true,
        });
    }
    let axis = match monitoring.clock {
        Some(clock) => axis_of(clock, &runs)?,
        None => {
            let clocks = [Clock::Memory, Clock::Fds, Clock::Counter, Clock::Cpu];
            let leads = clocks.into_iter().filter_map(|clock| {
                let axis = axis_of(clock, &runs)?;
                Some((axis, lead_over_uptime(&axis, &runs)?))
            });
            leads
                .filter(|(_, lead)| *lead > 0.0)
                .reduce(|best, next| if next.1 > best.1 { next } else { best })?
                .0
        }
    };
    let reading = axis.clock.reading()?;
    let evidence = Evidence::by(history, rules, |run| Some(axis.age(run.readings.get(reading)?)));
    Some(OtherClock { axis, evidence, is_forced: monitoring.clock.is_some() })
}

fn measured<'a>(
    runs: &'a [&PastRun],
    reading: Reading,
) -> impl Iterator<Item = (&'a PastRun, Summary)> {
    runs.iter().filter_map(move |run| Some((*run, run.readings.get(reading)?)))
}

/// `None` until a run with this reading has failed, and where the reading does not grow.
fn axis_of(clock: Clock, runs: &[&PastRun]) -> Option<Axis> {
    let reading = clock.reading()?;
    let failures = || measured(runs, reading).filter(|(run, _)| run.outcome == Outcome::Failed);
    let middle = |of: fn(Summary) -> f32| {
        median(&mut failures().map(|(_, summary)| f64::from(of(summary))).collect::<Vec<_>>())
    };
    let (zero, usual_end) = (middle(|summary| summary.start)?, middle(|summary| summary.end)?);
    let unscaled = Axis { clock, after_onset: false, zero, seconds_each: 1.0 };
    let (seconds, growth) =
        measured(runs, reading).fold((0.0, 0.0), |(seconds, growth), (run, summary)| {
            (seconds + run.uptime.as_secs_f64(), growth + unscaled.age(summary))
        });
    let seconds_each = seconds / growth;
    (usual_end > zero * (1.0 + LEAST_GROWTH) && seconds_each.is_normal())
        .then_some(Axis { seconds_each, ..unscaled })
}

/// How far the clock is past its bar, in explaining *when* the failures came.
///
/// A failure's likelihood in time is its likelihood on the clock times the pace of the clock. A flat
/// curve, or the flat top of a sawtooth, has every failure at one value but no pace, and so loses.
fn lead_over_uptime(axis: &Axis, runs: &[&PastRun]) -> Option<f64> {
    let reading = axis.clock.reading()?;
    let evidence = |age: &dyn Fn(&PastRun, Summary) -> f64| {
        let runs = measured(runs, reading).map(|(run, summary)| Run {
            age: age(run, summary),
            failed: run.outcome == Outcome::Failed,
        });
        log_evidence(&Sample::new(runs))
    };
    let failures: Vec<_> =
        measured(runs, reading).filter(|(run, _)| run.outcome == Outcome::Failed).collect();
    let paces = failures.iter().map(|(run, summary)| {
        let pace = f64::from(summary.rise) * axis.seconds_each * run.uptime.as_secs_f64()
            / axis.age(*summary);
        if pace.is_nan() { PACE.0 } else { pace.clamp(PACE.0, PACE.1) }.ln()
    });
    let paces: f64 = paces.sum();
    let climbed =
        |(_, summary): &(_, Summary)| summary.steady && summary.end >= CLIMB * summary.start;
    let is_climb = matches!(reading, Reading::Memory | Reading::Fds)
        && failures.iter().all(climbed)
        && failures.len() == runs.iter().filter(|run| run.outcome == Outcome::Failed).count();
    let bar =
        BARS_FOR_A_CLIMB.get(failures.len().checked_sub(1)?).filter(|_| is_climb).unwrap_or(&BAR);
    let on_clock = evidence(&|_, summary| axis.age(summary))?;
    Some(on_clock + paces - evidence(&|run, _| run.uptime.as_secs_f64())? - bar)
}
