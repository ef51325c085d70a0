//! Which falls of a reading are restarts, where nothing else tells.
//!
//! A restart gives back all that the run had gained. A garbage collection gives back only the
//! garbage, and comes again soon; a cache that is flushed gives back a part.

use super::falls::{DEEP, Fall, Falls, WIDEST, least};
use super::{Found, Graph, Level, Restart, Sign};
use crate::history::series::point::Field;
use crate::model::trend::quantile;
use crate::units::HOUR;

/// Enough falls to tell whether they are collections.
const GLANCE: usize = 2_000;

pub(super) fn by_drop(graph: &Graph, share: f64) -> Found {
    let mut before = None::<Level>;
    let restarts = graph.levels().filter_map(|(first, _)| {
        let last = before.replace(first)?;
        (first.value <= (1.0 - share) * last.value).then_some(Restart { last, first, began: None })
    });
    Found { restarts: restarts.collect(), sign: Sign::Drop(share), width: 1, passed_over: 0 }
}

pub(super) fn restarts(graph: &Graph) -> Found {
    let mut width = 1;
    // The floor under small collections may have the teeth of full ones.
    let falls = loop {
        let mut all = Falls::new(graph.levels().map(|(level, _)| level), width);
        let mut falls = Vec::from_iter(all.by_ref().take(GLANCE));
        match width_of_collections(graph, &falls, width) {
            Some(wider) if width < WIDEST => width = wider.max(2 * width).min(WIDEST),
            Some(_) => break Vec::new(),
            None => {
                falls.extend(all);
                break falls;
            }
        }
    };
    let verdicts = which_are_restarts(graph, &falls, width);
    let with = |wanted: bool| falls.iter().zip(&verdicts).filter(move |it| *it.1 == wanted);
    let restart =
        |(fall, _): (&Fall, _)| Restart { last: fall.last, first: fall.first, began: None };
    Found {
        restarts: with(true).map(restart).collect(),
        sign: Sign::Shape,
        width,
        passed_over: with(false).filter(|(fall, _)| fall.depth() >= DEEP).count(),
    }
}

fn median(falls: &[Fall], of: impl Fn(&Fall) -> f64) -> f64 {
    quantile(falls.iter().map(of), 0.5).unwrap_or(f64::NAN)
}

fn gaps(falls: &[Fall], of: impl Fn(&Fall) -> f64 + Clone) -> impl Iterator<Item = f64> + Clone {
    falls.windows(2).map(move |pair| of(&pair[1]) - of(&pair[0]))
}

/// If these falls are the teeth of a collector, the samples that span one.
fn width_of_collections(graph: &Graph, falls: &[Fall], width: usize) -> Option<usize> {
    let is_heap = graph.survey.main == Field::Heap;
    if falls.len() < if is_heap { 3 } else { 6 } {
        return None;
    }
    let spacing = quantile(gaps(falls, |fall| fall.first.time), 0.5)?;
    let samples = gaps(falls, |fall| fall.first.index as f64);
    let (usual, long) = (quantile(samples.clone(), 0.5)?, quantile(samples, 0.9)?);
    let is_at_limit = graph.survey.limit.is_some_and(|it| median(falls, |it| it.from) > 0.85 * it);
    let empties = median(falls, Fall::depth) >= 0.75;
    // A service that crashes again and again one afternoon is no collector.
    let is_constant =
        falls.len() == GLANCE || 5.0 * usual * falls.len() as f64 > graph.survey.samples as f64;
    let longest = match () {
        // A heap fills up to its limit before each collection, but its floor only before a crash.
        () if is_at_limit && width > 1 => 0.0,
        () if is_heap => 12.0 * HOUR,
        () if empties && (graph.kind.is_resident || is_at_limit) => 0.0,
        () if empties => 0.5 * HOUR,
        () => 3.0 * HOUR,
    };
    let is_frequent = spacing < longest && is_constant;
    (is_frequent || floor_climbs(falls)).then(|| (1.5 * long.min(3.0 * usual)) as usize + 1)
}

/// Whether each fall lands a little above the last, so that something outlives them all.
fn floor_climbs(falls: &[Fall]) -> bool {
    let floors = falls.iter().map(|fall| fall.to);
    let spread = quantile(floors.clone(), 0.95).zip(quantile(floors, 0.05)).map(|(a, b)| a - b);
    let (spread, steps) = (spread.unwrap_or(0.0), gaps(falls, |fall| fall.to));
    let rises = steps.clone().filter(|step| *step > 0.0).count();
    falls.len() >= 6
        && 4 * rises >= 3 * (falls.len() - 1)
        && spread >= 0.4 * median(falls, Fall::height)
        // In many small steps, and not in the one jump of a new version.
        && quantile(steps, 0.5).is_some_and(|step| 3.0 * step <= spread && 2.0 * step * rises as f64 >= spread)
}

fn which_are_restarts(graph: &Graph, falls: &[Fall], width: usize) -> Vec<bool> {
    let opening = Vec::from_iter(graph.levels().take(width.max(2)).map(|(level, _)| level.value));
    let opening_low = least(opening.iter().copied());
    let opening_settled =
        if width == 1 { opening.iter().copied().fold(0.0, f64::max) } else { opening_low };
    let is_interrupted = |fall: &Fall| {
        let smeared = (fall.first.index - fall.last.index) as f64;
        fall.first.time - fall.last.time > (smeared + 1.5) * graph.survey.every
    };
    // A dip that is over at once is a restart only if a start is known to look like that.
    let lasts = |fall: &Fall| {
        let is_like_start = (opening_low - fall.to).abs() < 0.15 * fall.height()
            && opening_settled > fall.to + 0.5 * fall.height();
        !fall.rebounds || is_interrupted(fall) || is_like_start
    };
    // The lowest that a process settles at after each fall, or after one still to come.
    let mut lowest = vec![f64::INFINITY; falls.len() + 1];
    for (at, fall) in falls.iter().enumerate().rev() {
        lowest[at] = lowest[at + 1].min(if lasts(fall) { fall.settled } else { f64::INFINITY });
    }
    let mut fresh = opening_settled.min(lowest[0]);
    let mut verdicts = Vec::from_iter(falls.iter().enumerate().map(|(at, fall)| {
        let gives_back = |share: f64| fall.height() >= share * (fall.from - fresh);
        let is_at_limit = graph.survey.limit.is_some_and(|limit| fall.last.value > 0.95 * limit);
        // A new version may start higher than the old one did.
        let starts_higher = fall.depth() >= 0.5 && lowest[at + 1] > fall.to - 0.15 * fall.height();
        let is_restart = lasts(fall)
            && match fall.depth() {
                DEEP.. if gives_back(0.7) || is_at_limit => true,
                DEEP.. if starts_higher && (fall.depth() >= 0.6 || repeats_later(falls, at)) => {
                    true
                }
                0.2.. => is_interrupted(fall) && gives_back(0.5),
                _ => false,
            };
        fresh = if is_restart { fall.settled } else { fresh };
        is_restart
    }));
    add_shallow(falls, &mut verdicts, opening_settled);
    verdicts
}

/// Whether the next fall lands at the same level, after a run of some length.
fn repeats_later(falls: &[Fall], at: usize) -> bool {
    let (fall, next) = (&falls[at], falls.get(at + 1));
    at > 0 && next.is_some_and(|next| (next.to - fall.to).abs() < 0.1 * fall.height())
}

/// A run that gained little has little to give back. Such falls count if they keep landing on the
/// lowest level there is, and that is where runs begin.
fn add_shallow(falls: &[Fall], verdicts: &mut [bool], opening: f64) {
    let is_shallow =
        |at: &usize| !verdicts[*at] && falls[*at].depth() < DEEP && !falls[*at].rebounds;
    let shallow = Vec::from_iter((0..falls.len()).filter(is_shallow));
    let sure = falls.iter().zip(&*verdicts).filter(|it| *it.1).map(|(fall, _)| fall.to);
    let known = quantile(sure, 0.5);
    let low = known.unwrap_or(least(shallow.iter().map(|at| falls[*at].to)).min(opening));
    let is_fresh = |at: &usize| {
        let fall = &falls[*at];
        let is_slow_to_return = fall.recovery.is_none_or(|seconds| seconds >= 8.0 * HOUR);
        fall.to <= low + 0.3 * fall.height() && (known.is_some() || is_slow_to_return)
    };
    let fresh = Vec::from_iter(shallow.iter().copied().filter(is_fresh));
    if 3 * fresh.len() >= 2 * shallow.len() && (known.is_some() || fresh.len() >= 2) {
        fresh.into_iter().for_each(|at| verdicts[at] = true);
    }
}
