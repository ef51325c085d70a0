//! The Weibull law most likely to have given a set of right-censored runs.

use super::Family;
use crate::model::Run;

/// The likelihood has no peak when every failure is at the longest age, so the shape is bounded.
const SHAPES: (f64, f64) = (0.05, 1000.0);

/// The maximum-likelihood fit. Runs of age 0 are left out; without another failure there is none.
pub(crate) fn fit_weibull(runs: &[Run]) -> Option<Family> {
    let runs = || runs.iter().filter(|run| run.age > 0.0 && run.age.is_finite());
    let longest = runs().map(|run| run.age).reduce(f64::max)?;
    // Ages count as shares of the longest, so that no power of one overflows.
    let log_share = |run: &Run| run.age.ln() - longest.ln();
    let logs: Vec<f64> = runs().map(log_share).collect();
    let failures = runs().filter(|run| run.failed).count() as f64;
    if failures == 0.0 {
        return None;
    }
    let mean_failure = runs().filter(|run| run.failed).map(log_share).sum::<f64>() / failures;
    let moments = |shape: f64| {
        logs.iter().fold([0.0; 3], |[total, first, second], log| {
            let weight = (shape * log).exp();
            [total + weight, first + weight * log, second + weight * log * log]
        })
    };
    // With the scale solved for, the score rises with the shape: Newton's method, kept in bounds.
    let ((mut low, mut high), mut shape) = (SHAPES, 1.0);
    for _ in 0..100 {
        let [total, first, second] = moments(shape);
        let mean = first / total;
        let score = mean - 1.0 / shape - mean_failure;
        let step = score / (second / total - mean * mean + 1.0 / (shape * shape));
        if step.abs().min(high - low) < 1e-9 * shape {
            break;
        }
        (low, high) = if score < 0.0 { (shape, high) } else { (low, shape) };
        shape =
            if (low..high).contains(&(shape - step)) { shape - step } else { (low * high).sqrt() };
    }
    let scale = longest * (moments(shape)[0] / failures).powf(1.0 / shape);
    scale.is_normal().then_some(Family::Weibull { shape, scale })
}
