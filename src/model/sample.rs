//! Right-censored lifetimes, grouped by distinct age.

/// How long one run lasted, and whether a failure ended it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Run {
    /// The age at which the run ended.
    pub age: f64,
    /// False when the run ended for another reason, so that its lifetime was longer than `age`.
    pub failed: bool,
}

impl Run {
    /// A run that failed at `age`.
    pub fn failed(age: f64) -> Self {
        Self { age, failed: true }
    }

    /// A run that was still healthy when it ended at `age`.
    pub fn censored(age: f64) -> Self {
        Self { age, failed: false }
    }
}

/// One distinct age. Runs censored at it still count as at risk: on a tie, failures come first.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Step {
    pub age: f64,
    pub at_risk: usize,
    pub failures: usize,
    pub censored: usize,
}

/// A set of runs, in no particular order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sample {
    steps: Vec<Step>,
}

impl Sample {
    /// Collects runs. One whose age is negative or not finite is no lifetime, and is left out.
    pub fn new(runs: impl IntoIterator<Item = Run>) -> Self {
        let mut runs: Vec<Run> =
            runs.into_iter().filter(|run| run.age.is_finite() && run.age >= 0.0).collect();
        runs.sort_unstable_by(|a, b| a.age.total_cmp(&b.age));
        let mut at_risk = runs.len();
        let steps = runs.chunk_by(|a, b| a.age == b.age).map(|tied| {
            let failures = tied.iter().filter(|run| run.failed).count();
            let step =
                Step { age: tied[0].age, at_risk, failures, censored: tied.len() - failures };
            at_risk -= tied.len();
            step
        });
        Self { steps: steps.collect() }
    }

    /// The number of runs.
    pub fn runs(&self) -> usize {
        self.steps.first().map_or(0, |step| step.at_risk)
    }

    /// The number of runs that failed.
    pub fn failures(&self) -> usize {
        self.steps.iter().map(|step| step.failures).sum()
    }

    pub(crate) fn longest(&self) -> f64 {
        self.steps.last().map_or(0.0, |step| step.age)
    }

    pub(crate) fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// The ages of the earliest and the latest failure.
    pub(crate) fn failure_span(&self) -> Option<(f64, f64)> {
        let mut ages = self.steps.iter().filter(|step| step.failures > 0).map(|step| step.age);
        let first = ages.next()?;
        Some((first, ages.next_back().unwrap_or(first)))
    }
}
