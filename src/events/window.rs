//! Which runs are kept for the estimators.

use std::collections::VecDeque;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Outcome, PastRun};
use crate::units::seconds;

/// Past this many runs, one more barely moves an estimate.
pub const WINDOW: usize = 1000;
/// The room for runs under `min_age`, so that a crash loop cannot flush the window.
const EARLY_ROOM: usize = 100;
/// The latest failures stay, so that a thousand good restarts do not erase why they are made.
const KEPT_FAILURES: usize = 10;

/// The end of the latest evicted run of each kind, so that an import cannot bring any back.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Forgotten {
    failed: Option<Timestamp>,
    survived: Option<Timestamp>,
    early: Option<Timestamp>,
    /// `min_age` may have changed since.
    #[serde(rename = "longest_early_s", with = "seconds")]
    longest_early: Duration,
}

impl Forgotten {
    fn add(&mut self, run: &PastRun) {
        let latest = match (run.early, run.outcome) {
            // No import holds it, and its time is by another host's clock.
            _ if run.host().is_some() => return,
            (true, _) => {
                self.longest_early = self.longest_early.max(run.uptime);
                &mut self.early
            }
            (_, Outcome::Failed) => &mut self.failed,
            _ => &mut self.survived,
        };
        *latest = Some(run.ended).max(*latest);
    }

    pub(super) fn may_include(&self, run: &PastRun) -> bool {
        // The journal may put a run's end later than the daemon did, by the time it took to stop.
        let doubt = if run.unordered { Duration::ZERO } else { run.uptime / 2 };
        let moment = Some(run.ended.checked_sub(doubt).unwrap_or(Timestamp::MIN));
        let of_its_kind = if run.outcome == Outcome::Failed { self.failed } else { self.survived };
        let may_be_early = run.early || run.uptime <= self.longest_early;
        moment <= of_its_kind || (may_be_early && moment <= self.early)
    }
}

impl PastRun {
    /// Its place in the window.
    pub(super) fn place(&self) -> (bool, Timestamp) {
        (!self.unordered, self.ended)
    }

    fn teaches_failure(&self) -> bool {
        self.outcome == Outcome::Failed && !self.early
    }
}

/// Puts runs in their places. Those that are there keep their order, whatever the clock did.
pub(super) fn insert(runs: &mut VecDeque<PastRun>, new: &[PastRun], forgotten: &mut Forgotten) {
    for run in new {
        let before = runs.iter().rposition(|other| other.place() <= run.place());
        runs.insert(before.map_or(0, |at| at + 1), run.clone());
    }
    trim(runs, forgotten);
}

/// Evicts runs until the rest fit.
pub(super) fn trim(runs: &mut VecDeque<PastRun>, forgotten: &mut Forgotten) {
    evict(runs, |run| forgotten.add(run));
}

/// The same, for runs that are not in the log.
pub fn thin_out(runs: &mut VecDeque<PastRun>) {
    evict(runs, |_| {});
}

/// The oldest go first. The mark of a deploy passes to the next run that stays.
fn evict(runs: &mut VecDeque<PastRun>, mut evicted: impl FnMut(&PastRun)) {
    let surplus = runs.len().saturating_sub(WINDOW);
    if surplus == 0 {
        return;
    }
    let (early, failures) = runs.iter().fold((0, 0), |(early, failures), run| {
        (early + usize::from(run.early), failures + usize::from(run.teaches_failure()))
    });
    let mut crowding = usize::saturating_sub(early, EARLY_ROOM).min(surplus);
    let mut spare_failures = usize::saturating_sub(failures, KEPT_FAILURES);
    let (mut others, mut deployed) = (surplus - crowding, false);
    let spend = |left: &mut usize| std::mem::replace(left, left.saturating_sub(1)) > 0;
    // Only the front is disturbed, since this runs after every run of a replay.
    let mut passed = Vec::new();
    while (crowding + others > 0 || deployed)
        && let Some(mut run) = runs.pop_front()
    {
        let goes = (run.early && spend(&mut crowding))
            || ((!run.teaches_failure() || spend(&mut spare_failures)) && spend(&mut others));
        run.deployed |= deployed;
        deployed = goes && run.deployed;
        if goes { evicted(&run) } else { passed.push(run) }
    }
    passed.into_iter().rev().for_each(|run| runs.push_front(run));
}
