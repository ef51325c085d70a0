//! Finds where the service changed.
//!
//! If a stretch of runs shares one law, its Nelson–Aalen hazard says how many failures each part
//! should have. A cut goes where the two sides depart most from that, by the Poisson likelihood
//! ratio. Earlier stretches that agree with the latest still count, so an outage or a deploy that
//! was rolled back erases nothing.

use std::ops::Range;

use super::Timeline;

/// The log likelihood ratio that a cut needs after a few failures...
const CUT: f64 = 6.0;
/// ...and at a deploy, where a change is expected.
const CUT_AT_DEPLOY: f64 = 3.5;
/// More failures give chance more tries. The bar rises with the log of their number over this.
const FEW_FAILURES: f64 = 5.0;
/// Two stretches agree while their ratio is under this.
const AGREEMENT: f64 = 2.0;
/// Bounds the work. The latest stretch is always looked at first.
const MOST_CUTS: usize = 8;

/// For each run, whether it describes the service as it is now. None before `floor` does.
pub fn current_runs(timeline: &Timeline, floor: usize) -> Vec<bool> {
    let all = floor..timeline.runs.len();
    let mut current: Vec<bool> = (0..all.end).map(|index| index >= floor).collect();
    if timeline.unordered >= all.end {
        return current;
    }
    let mut by_age: Vec<usize> = all.clone().collect();
    by_age.sort_unstable_by(|a, b| timeline.runs[*a].age.total_cmp(&timeline.runs[*b].age));
    let finder = ChangeDetector { timeline, by_age };
    let stretches = finder.stretches(all);
    let Some((latest, earlier)) = stretches.split_last() else { return current };
    for (index, stretch) in earlier.iter().enumerate() {
        // The cut between the last two has already told them apart.
        if index + 1 == earlier.len() || !finder.agree(stretch, latest) {
            current[stretch.clone()].fill(false);
        }
    }
    current
}

struct ChangeDetector<'a> {
    timeline: &'a Timeline,
    by_age: Vec<usize>,
}

#[derive(Clone, Copy, Default)]
struct Tally {
    observed: f64,
    expected: f64,
}

impl ChangeDetector<'_> {
    /// Oldest first.
    fn stretches(&self, all: Range<usize>) -> Vec<Range<usize>> {
        let (mut open, mut settled) = (vec![all], Vec::new());
        while let Some(stretch) = open.pop() {
            let may_cut = open.len() + settled.len() < MOST_CUTS;
            match may_cut.then(|| self.cut(&stretch)).flatten() {
                Some(at) => open.extend([stretch.start..at, at..stretch.end]),
                None => settled.insert(0, stretch),
            }
        }
        settled
    }

    fn cut(&self, stretch: &Range<usize>) -> Option<usize> {
        let (expected, failures) = self.expected(|index| stretch.contains(&index));
        let bar = CUT + (1.0 + failures / FEW_FAILURES).ln();
        let deploys = self.timeline.deploys.iter().filter(|index| stretch.contains(index)).count();
        let bar_at_deploy = bar.min(bar - CUT + CUT_AT_DEPLOY + (deploys as f64).ln());
        let (mut later, mut best) = (Tally::default(), (0.0, None));
        for at in (self.timeline.unordered.max(stretch.start + 1)..stretch.end).rev() {
            later.add(self.timeline.runs[at].failed, expected[at]);
            let bar = if self.timeline.opens_a_version(at) { bar_at_deploy } else { bar };
            // One unlucky run is never a change.
            let is_one_run = at + 1 == stretch.end
                || (later.observed == 1.0 && later.expected < 1.0)
                || (failures - later.observed == 1.0 && failures - later.expected < 1.0);
            if !is_one_run && later.ratio(failures) - bar > best.0 {
                best = (later.ratio(failures) - bar, Some(at));
            }
        }
        best.1
    }

    fn agree(&self, earlier: &Range<usize>, latest: &Range<usize>) -> bool {
        let (expected, failures) =
            self.expected(|index| earlier.contains(&index) || latest.contains(&index));
        let mut tally = Tally::default();
        latest.clone().for_each(|at| tally.add(self.timeline.runs[at].failed, expected[at]));
        tally.ratio(failures) < AGREEMENT
    }

    /// The hazard that each run of a pool faced, and the pool's failures, which is their sum.
    fn expected(&self, in_pool: impl Fn(usize) -> bool) -> (Vec<f64>, f64) {
        let runs = &self.timeline.runs;
        let pool: Vec<usize> =
            self.by_age.iter().copied().filter(|index| in_pool(*index)).collect();
        let mut expected = vec![0.0; runs.len()];
        let (mut at_risk, mut hazard, mut failures) = (pool.len(), 0.0, 0.0);
        for tied in pool.chunk_by(|a, b| runs[*a].age == runs[*b].age) {
            let failed = tied.iter().filter(|index| runs[**index].failed).count() as f64;
            hazard += failed / at_risk as f64;
            tied.iter().for_each(|index| expected[*index] = hazard);
            at_risk -= tied.len();
            failures += failed;
        }
        (expected, failures)
    }
}

impl Tally {
    fn add(&mut self, failed: bool, expected: f64) {
        self.observed += f64::from(u8::from(failed));
        self.expected += expected;
    }

    /// The log likelihood ratio for this part and the rest having hazards of their own.
    fn ratio(self, failures: f64) -> f64 {
        let side = |observed: f64, expected: f64| {
            if observed > 0.0 && expected > 0.0 {
                observed * (observed / expected).ln()
            } else {
                0.0
            }
        };
        side(self.observed, self.expected)
            + side(failures - self.observed, failures - self.expected)
    }
}
