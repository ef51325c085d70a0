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
use posterior::{LogEvidence, Scores};
use serde::Serialize;

use super::{Costs, Sample, Verdict, fitted, least};

/// The margin for a longer run falls quickly past this many failures.
const AMPLE_FAILURES: f64 = 100.0;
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
    let posterior = Scores::new(sample, &shapes::SHAPES).posterior();
    let points = curve::blend(&posterior, sample, costs);
    let (Some(&best), Some(&never)) = (least(&points, |point| point.rate), points.last()) else {
        return answer;
    };
    let (runs, failures) = (sample.runs() as f64, sample.failures() as f64);
    let margin = (fitted::first_margin() + fitted::doubt_margin() * (1.0 - posterior.wears))
        * failures.powf(-fitted::margin_by_failures())
        * runs.powf(-fitted::margin_by_runs())
        / (1.0 + (failures / AMPLE_FAILURES).powi(2));
    let doubt = fitted::doubt_saving() * (1.0 - posterior.wears);
    let pays = never.rate > best.rate * (1.0 + margin + fitted::least_saving() + doubt);
    let chosen = longest_within(&points, best.rate * (1.0 + margin))
        .filter(|point| pays && point.age <= FARTHEST * last_failure);
    answer.verdict = if chosen.is_some() { Verdict::Restart } else { Verdict::Never };
    answer.age = chosen.map(|point| point.age);
    answer.cheapest_age = chosen.map(|_| best.age);
    (answer.aging_chance, answer.points) = (posterior.wears, points);
    let never = answer.at(sample.longest()).map_or(never, |seen| unrestarted(seen, never, costs));
    Auto { never: Some(never), rate: Some(chosen.unwrap_or(never).rate), ..answer }
}

/// How well the logarithms of these ages can be explained by one cause.
pub(crate) fn log_evidence(sample: &Sample) -> Option<LogEvidence> {
    (sample.failures() > 0 && sample.longest() > 0.0)
        .then(|| Scores::new(sample, shapes::of_one_cause()).log_evidence())
}

/// What is added to that for failures at these `ages`, if they are put down to chance instead. All
/// the runs together lasted for `exposure`.
pub(crate) fn log_evidence_of_others(ages: impl Iterator<Item = f64>, exposure: f64) -> f64 {
    // Each is as likely at one moment as at any other, and each further one is less of a surprise.
    let each = ages.zip(1..).map(|(age, count)| {
        let count = f64::from(count);
        let another = count / (count + 2.0);
        (another * count * age * shapes::NODE_STEP / exposure).ln()
    });
    each.sum()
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
