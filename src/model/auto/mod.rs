//! The learner, for closed loops and small samples.
//!
//! A restart hides what would have come after it, so an estimator that only follows the runs it
//! has seen can never raise its age. This one weighs many shapes of lifetime (`posterior`), lets
//! the runs themselves take over as failures mount (`curve`), and then takes the longest age that
//! costs nearly least, since a longer run teaches more. It assumes that the runs share one law.

mod curve;
mod posterior;
mod shapes;

pub use curve::AutoPoint;
use serde::Serialize;

use super::{Costs, Sample, Verdict, least};

/// What a longer run may cost over the best, as a share, after one run that failed.
const FIRST_MARGIN: f64 = 0.018;
/// It is this much more where aging is wholly in doubt.
const DOUBT_MARGIN: f64 = 0.05;
/// The margin falls as these powers of the numbers of failures and runs...
const MARGIN_BY_FAILURES: f64 = 0.5;
const MARGIN_BY_RUNS: f64 = 0.15;
/// ...and quickly past this many failures.
const AMPLE_FAILURES: f64 = 100.0;
/// Restarts must save this share of the cost to be worth making.
const LEAST_SAVING: f64 = 0.01;
/// They must save this much more where aging is wholly in doubt.
const DOUBT_SAVING: f64 = 0.1;
/// A restart this many times later than any failure guards against nothing that was seen.
const FARTHEST: f64 = 3.0;

/// The learner's answer.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Auto {
    /// What it concludes.
    pub verdict: Verdict,
    /// The age to restart at.
    pub age: Option<f64>,
    /// The cost rate of that choice, also when it is not to restart.
    pub rate: Option<f64>,
    /// The age that looks cheapest. `age` is longer while there is more to learn.
    pub cheapest_age: Option<f64>,
    /// What happens with no restarts. `None` before the first failure.
    pub never: Option<AutoPoint>,
    /// The chance that the risk of failure rises with age.
    pub aging_chance: f64,
    /// The candidate ages, youngest first.
    pub points: Vec<AutoPoint>,
}

impl Auto {
    /// What is expected of restarting at `age`. `None` before the first failure.
    pub fn at(&self, age: f64) -> Option<AutoPoint> {
        let after = self.points.partition_point(|point| point.age < age);
        let Some(next) = self.points.get(after) else { return self.never };
        let before = after.checked_sub(1).map(|index| &self.points[index]);
        Some(before.map_or(*next, |before| before.towards(next, age)))
    }
}

/// The restart age that is best to try next. It needs one failure.
pub fn auto(sample: &Sample, costs: &Costs) -> Auto {
    let mut answer = Auto {
        verdict: Verdict::Learning,
        age: None,
        rate: None,
        cheapest_age: None,
        never: None,
        aging_chance: 0.5,
        points: Vec::new(),
    };
    let Some((_, last_failure)) = sample.failure_span().filter(|_| sample.longest() > 0.0) else {
        return answer;
    };
    let posterior = posterior::weigh(sample, &shapes::SHAPES);
    let points = curve::blend(&posterior, sample, costs);
    let (Some(&best), Some(&never)) = (least(&points, |point| point.rate), points.last()) else {
        return answer;
    };
    let (runs, failures) = (sample.runs() as f64, sample.failures() as f64);
    let margin = (FIRST_MARGIN + DOUBT_MARGIN * (1.0 - posterior.wears))
        * failures.powf(-MARGIN_BY_FAILURES)
        * runs.powf(-MARGIN_BY_RUNS)
        / (1.0 + (failures / AMPLE_FAILURES).powi(2));
    let doubt = DOUBT_SAVING * (1.0 - posterior.wears);
    let pays = never.rate > best.rate * (1.0 + margin + LEAST_SAVING + doubt);
    let chosen = longest_within(&points, best.rate * (1.0 + margin))
        .filter(|point| pays && point.age <= FARTHEST * last_failure);
    answer.verdict = if chosen.is_some() { Verdict::Restart } else { Verdict::Never };
    answer.age = chosen.map(|point| point.age);
    answer.cheapest_age = chosen.map(|_| best.age);
    (answer.aging_chance, answer.points) = (posterior.wears, points);
    let never = answer.at(sample.longest()).map_or(never, |seen| unrestarted(seen, never, costs));
    Auto { never: Some(never), rate: Some(chosen.unwrap_or(never).rate), ..answer }
}

/// How well the logarithms of these ages can be explained. It compares only for the same runs.
pub(crate) fn log_evidence(sample: &Sample) -> Option<f64> {
    (sample.failures() > 0 && sample.longest() > 0.0)
        .then(|| posterior::weigh(sample, &shapes::SHAPES).log_evidence)
}

/// Life with no restarts, promising no fewer failures than up to the longest run `seen`. A falling
/// hazard would otherwise be followed far past the evidence.
fn unrestarted(seen: AutoPoint, last: AutoPoint, costs: &Costs) -> AutoPoint {
    let lifetime = |point: AutoPoint| point.exposure / (1.0 - point.survival);
    let exposure = lifetime(seen).min(lifetime(last));
    AutoPoint { survival: 0.0, exposure, rate: costs.rate(0.0, exposure), ..last }
}

/// The longest age whose rate is at most `ceiling`.
fn longest_within(points: &[AutoPoint], ceiling: f64) -> Option<AutoPoint> {
    let index = points.iter().rposition(|point| point.rate <= ceiling)?;
    let point = points[index];
    Some(match points.get(index + 1) {
        // Past a failure the rate jumps, so only a smooth stretch can be entered.
        Some(next) if !point.precedes_failure && next.rate.is_finite() => {
            let share = (ceiling - point.rate) / (next.rate - point.rate);
            point.towards(next, point.age + share * (next.age - point.age))
        }
        _ => point,
    })
}
