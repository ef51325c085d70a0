//! Which clock explains the failures, and which of them. The rest are a risk of their own.

use super::axis::Axis;
use super::exhaustion::{failed_after_climb, hit_the_limit, is_plain_case};
use crate::events::{Clock, Outcome, PastRun, Reading, Summary};
use crate::model::{Run, Sample, fitted, log_evidence, log_evidence_of_others};

/// The log likelihood ratio by which a clock has to beat uptime: about 20 to 1.
const BAR: f64 = 3.0;
/// One failure fits every clock alike, so there the cause is the evidence.
const BAR_FOR_A_PLAIN_CASE: f64 = -1.0;
/// Failures below each of these shares of the highest are tried as chance.
const CUTS: [f32; 4] = [0.0, 0.7, 0.87, 0.95];
/// Failures above this share of the highest came at the same level.
const SAME_LEVEL: f32 = 0.9;
/// Bounds on how much one failure can count by how fast the clock then ran against its mean pace.
const PACE: (f64, f64) = (0.01, 1.5);

/// A clock, and the failures that are put down to it.
#[derive(Clone, Copy)]
pub struct Explanation {
    pub axis: Axis,
    pub failures: Failures,
    /// The log likelihood ratios against uptime, less the bar, and against mere chance.
    lead: f64,
    pub over_chance: f64,
}

/// Those that came at a reading's limit, or at this level of it or higher.
#[derive(Clone, Copy)]
pub struct Failures {
    pub reading: Reading,
    lowest: f32,
}

impl Failures {
    pub fn include(&self, run: &PastRun) -> bool {
        candidate(run, self.reading).is_some_and(|summary| summary.end >= self.lowest)
            || hit_the_limit(run, self.reading)
    }
}

/// `None` when uptime explains the failures as well.
pub fn explain(runs: &[&PastRun]) -> Option<Explanation> {
    // Among equals the first wins. Under a collector, memory levels off before the heap is full.
    let resources = [Clock::Heap, Clock::Memory, Clock::Fds];
    let resource = best(resources.into_iter().filter_map(|clock| best_on(clock, runs)));
    match resource {
        Some(proven) if proven.lead == f64::INFINITY => resource,
        // A collector thrashes when memory is short, so CPU time may only be a symptom of that.
        Some(_) => best(resource.into_iter().chain(best_on(Clock::Counter, runs))),
        None => best([Clock::Counter, Clock::Cpu].into_iter().filter_map(|it| best_on(it, runs))),
    }
}

fn best(all: impl Iterator<Item = Explanation>) -> Option<Explanation> {
    all.reduce(|best, next| if next.lead > best.lead { next } else { best })
}

/// The best explanation on one clock, if it beats uptime or needs no proof.
fn best_on(clock: Clock, runs: &[&PastRun]) -> Option<Explanation> {
    let reading = clock.reading()?;
    let runs = Vec::from_iter(runs.iter().copied().filter(|it| it.readings.get(reading).is_some()));
    let in_doubt = runs.iter().filter(|run| !hit_the_limit(run, reading));
    let levels = Vec::from_iter(in_doubt.filter_map(|run| Some(candidate(run, reading)?.end)));
    let from = |lowest| {
        let failures = Failures { reading, lowest };
        let axis = Axis::of(clock, &runs, |run| failures.include(run))?;
        Some(Explanation { axis, failures, lead: f64::INFINITY, over_chance: f64::INFINITY })
    };
    if levels.is_empty() {
        return from(f32::INFINITY);
    }
    let highest =
        runs.iter().filter_map(|run| Some(candidate(run, reading)?.end)).reduce(f32::max)?;
    let lowest = |cut: &f32| {
        levels.iter().copied().filter(|it| *it >= cut * highest).fold(f32::INFINITY, f32::min)
    };
    let cuts = if reading.is_limited() { &CUTS[..] } else { &CUTS[..1] };
    let mut cuts = Vec::from_iter(cuts.iter().map(lowest));
    cuts.dedup();
    let on_uptime = log_evidence(&Sample::new(runs.iter().map(|run| Run {
        age: run.uptime.as_secs_f64(),
        failed: run.outcome == Outcome::Failed,
    })))?;
    let weighed = cuts.into_iter().filter_map(from).filter_map(|explanation| {
        let (evidence, bar) = evidence_for(&explanation, &runs)?;
        let (lead, over_chance) =
            (evidence - on_uptime.of_any_law - bar, evidence - on_uptime.of_chance);
        Some(Explanation { lead, over_chance, ..explanation })
    });
    best(weighed).filter(|it| it.lead > 0.0 || runs.iter().any(|run| hit_the_limit(run, reading)))
}

/// The reading of a failed run, if it could be the cause.
fn candidate(run: &PastRun, reading: Reading) -> Option<Summary> {
    match reading.is_limited() {
        true => failed_after_climb(run, reading),
        false => run.readings.get(reading).filter(|_| run.outcome == Outcome::Failed),
    }
}

/// How well it explains *when* the failures came, and the bar that it has to pass.
///
/// A failure's likelihood in time is its likelihood on the clock times the pace of the clock. A flat
/// curve, or the flat top of a sawtooth, has every failure at one value but no pace, and so loses.
fn evidence_for(explanation: &Explanation, runs: &[&PastRun]) -> Option<(f64, f64)> {
    let Explanation { axis, failures: its_own @ Failures { reading, .. }, .. } = *explanation;
    let failures = runs.iter().copied().filter(|run| run.outcome == Outcome::Failed);
    let (covered, others): (Vec<_>, Vec<_>) = failures.partition(|run| its_own.include(run));
    // CPU time that came in a last burst is a symptom, as when a collector thrashes.
    let steady = covered.iter().filter(|run| run.readings.get(reading).is_some_and(|it| it.steady));
    if reading == Reading::Cpu && 2 * steady.count() <= covered.len() {
        return None;
    }
    let paces = covered.iter().filter_map(|run| axis.pace(run));
    let paces: f64 = paces.map(|pace| pace.clamp(PACE.0, PACE.1).ln()).sum();
    let on_clock =
        log_evidence(&Sample::new(runs.iter().filter_map(|run| {
            Some(Run { age: axis.age_of(run)?, failed: its_own.include(run) })
        })))?;
    let uptime = |run: &&PastRun| run.uptime.as_secs_f64();
    let by_chance =
        log_evidence_of_others(others.iter().map(uptime), runs.iter().map(uptime).sum());
    Some((on_clock.of_any_law + paces + by_chance, bar(&covered, reading, others.len())))
}

fn bar(failures: &[&PastRun], reading: Reading, others: usize) -> f64 {
    let levels = || failures.iter().filter_map(|run| Some(run.readings.get(reading)?.end));
    let highest = levels().fold(0.0, f32::max);
    match failures {
        [_] if is_plain_case(failures, others, reading) => BAR_FOR_A_PLAIN_CASE,
        [_, _, ..] if reading.is_limited() => {
            // A leak at a constant rate fits uptime too, but only the reading will show a fix.
            let is_a_wall = others == 0 && levels().all(|level| level >= SAME_LEVEL * highest);
            fitted::bar_for_a_climb() * if is_a_wall { failures.len() as f64 } else { 1.0 }
        }
        _ => BAR,
    }
}
