//! The learner in a world that changes. It reads the runs in order, keeps those that describe
//! the service as it is now, asks [`auto`] about them, and knows when to try beyond its answer.

mod change;
mod crash_loop;
mod trial;

pub use trial::Trial;

use super::{Auto, Costs, Run, Sample, auto};

/// A run is young up to this many times `min_age`: an hour, by default.
const YOUNG: f64 = 12.0;

/// Runs and what happened between them. Every index is into `runs`, and may be its length.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Timeline {
    /// Oldest first. None is under `min_age`.
    pub runs: Vec<Run>,
    /// This many at the front came in no known order.
    pub unordered: usize,
    /// The first run of each new version, ascending.
    pub deploys: Vec<usize>,
    /// The run that followed each failure under `min_age`, ascending.
    pub early_failures: Vec<usize>,
}

pub struct Learned {
    /// The runs that were learned from.
    pub sample: Sample,
    pub auto: Auto,
    /// An age beyond `auto`'s, and why it is tried.
    pub trial: Option<(f64, Trial)>,
    /// The failures all came young, or far sooner than they used to.
    pub may_be_outage: bool,
    /// Runs left out for being part of a crash loop.
    pub in_crash_loops: usize,
    /// Runs left out because the service has changed since.
    pub outdated: usize,
}

/// What is known of the service beside its runs.
pub struct Setting {
    pub min_age: f64,
    pub initial_age: Option<f64>,
    /// Restarts on this clock go on after the cause is fixed. Those at a level of memory just stop.
    pub hides_a_fix: bool,
}

impl Learned {
    /// Gives up all that is done to learn more.
    pub fn play_safe(&mut self) {
        (self.trial, self.auto.age) = (None, self.auto.cheapest_age);
    }
}

pub fn learn(timeline: &Timeline, costs: &Costs, setting: &Setting) -> Learned {
    let young = YOUNG * setting.min_age;
    let calm = timeline.select(&crash_loop::calm_runs(timeline, young));
    let floor = trial::outgrown(&calm, costs);
    let current = change::current_runs(&calm, floor);
    let kept = calm.select(&current);
    let sample = Sample::new(kept.runs.iter().copied());
    let auto = auto(&sample, costs);
    let set_aside = calm.runs.iter().zip(&current).filter(|(_, current)| !**current);
    let context = trial::Context {
        young,
        initial_age: setting.initial_age,
        hides_a_fix: setting.hides_a_fix,
        had_crash_loop: calm.runs.len() < timeline.runs.len(),
        longest_before: set_aside.map(|(run, _)| run.age).fold(0.0, f64::max),
    };
    Learned {
        trial: trial::next(&kept, &auto, costs, &context),
        may_be_outage: sample
            .failure_span()
            .is_some_and(|(_, oldest)| context.suggests_outage(oldest)),
        in_crash_loops: timeline.runs.len() - calm.runs.len(),
        outdated: calm.runs.len() - kept.runs.len(),
        sample,
        auto,
    }
}

impl Timeline {
    /// The runs whose flag is set. What came before a dropped run comes before the next kept one.
    fn select(&self, keep: &[bool]) -> Self {
        let mut kept_before = vec![0];
        let mut runs = Vec::with_capacity(self.runs.len());
        for (run, keep) in self.runs.iter().zip(keep) {
            runs.extend(keep.then_some(*run));
            kept_before.push(runs.len());
        }
        let moved = |index: &usize| kept_before.get(*index).copied().unwrap_or(runs.len());
        Self {
            unordered: moved(&self.unordered),
            deploys: self.deploys.iter().map(moved).collect(),
            early_failures: self.early_failures.iter().map(moved).collect(),
            runs,
        }
    }

    fn opens_a_version(&self, index: usize) -> bool {
        self.deploys.binary_search(&index).is_ok()
    }
}
