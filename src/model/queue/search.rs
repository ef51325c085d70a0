//! The best age for one measure, under limits on any of them.

use super::{Measures, Solver, TooHard};

/// How many of the dips in a scan of ages are searched closely, best first.
const DIPS: usize = 4;

/// Restarts must beat none by this share, which is above the solver's error.
const MARGIN: f64 = 1e-6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Objective {
    Availability,
    Loss,
    Response,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Goal {
    pub objective: Objective,
    pub max_unavailability: Option<f64>,
    pub max_loss: Option<f64>,
    pub max_response: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Outcome {
    /// The best age, which may be never.
    Best(Measures),
    /// Sooner is always better. The measures are those of the least age tried.
    AtOnce(Measures),
    /// No age meets the limits. This one misses them by the least share.
    Unmet(Measures),
}

impl Goal {
    /// The largest share by which a limit is missed, or 0.
    pub fn excess(&self, at: &Measures) -> f64 {
        let pairs = [
            (at.unavailability, self.max_unavailability),
            (at.loss, self.max_loss),
            (at.response, self.max_response),
        ];
        let shares = pairs.into_iter().filter_map(|(value, limit)| Some(value / limit? - 1.0));
        shares.fold(0.0, f64::max)
    }

    /// Less is better. Limits come first, which also leads a search into a narrow range that meets them.
    fn rank(&self, at: &Measures) -> (f64, f64) {
        let value = match self.objective {
            Objective::Availability => at.unavailability,
            Objective::Loss => at.loss,
            Objective::Response => at.response,
        };
        (self.excess(at), value)
    }
}

impl Solver<'_> {
    /// The measures at rising ages, from next to 0 to the end of life.
    pub fn scan(&mut self) -> Result<Vec<Measures>, TooHard> {
        self.landmarks().into_iter().map(|age| self.measure(Some(age))).collect()
    }

    /// Searches around the dips in `scan`, which comes from [`Solver::scan`].
    pub fn best(&mut self, goal: &Goal, scan: &[Measures]) -> Result<Outcome, TooHard> {
        let ages: Vec<f64> = scan.iter().filter_map(|at| at.age).collect();
        let rank = |index: usize| goal.rank(&scan[index]);
        let around = |index: usize| (index.saturating_sub(1), (index + 1).min(ages.len() - 1));
        let mut dips: Vec<usize> = (0..ages.len())
            .filter(|&at| rank(at) <= rank(around(at).0) && rank(at) <= rank(around(at).1))
            .collect();
        dips.sort_by(|&a, &b| {
            rank(a).0.total_cmp(&rank(b).0).then(rank(a).1.total_cmp(&rank(b).1))
        });

        let mut best = self.measure(None)?;
        let (excess, value) = goal.rank(&best);
        let mut to_beat = ((excess - MARGIN * (1.0 + excess)).max(0.0), value * (1.0 - MARGIN));
        for dip in dips.into_iter().take(DIPS) {
            let (low, high) = around(dip);
            let found = self.narrow(goal, ages[low], scan[dip], ages[high])?;
            if goal.rank(&found) < to_beat {
                (best, to_beat) = (found, goal.rank(&found));
            }
        }
        Ok(if goal.excess(&best) > 0.0 {
            Outcome::Unmet(best)
        } else if best.age.zip(ages.first()).is_some_and(|(age, least)| age < 1.01 * least) {
            Outcome::AtOnce(best)
        } else {
            Outcome::Best(best)
        })
    }

    /// Golden-section search from `best`, which lies between `low` and `high`.
    fn narrow(
        &mut self,
        goal: &Goal,
        mut low: f64,
        mut best: Measures,
        mut high: f64,
    ) -> Result<Measures, TooHard> {
        // A free optimum is flat, but the objective has a slope at the edge of a limit.
        let limited = [goal.max_unavailability, goal.max_loss, goal.max_response] != [None; 3];
        let precision = if limited { 1e-5 } else { 2e-4 };
        while let Some(age) = best.age.filter(|_| high - low > precision * high) {
            let far = if high - age > age - low { high } else { low };
            let probe = age + 0.381_966 * (far - age);
            let found = self.measure(Some(probe))?;
            match (goal.rank(&found) < goal.rank(&best), probe > age) {
                (true, true) => (low, best) = (age, found),
                (true, false) => (high, best) = (age, found),
                (false, true) => high = probe,
                (false, false) => low = probe,
            }
        }
        Ok(best)
    }
}
