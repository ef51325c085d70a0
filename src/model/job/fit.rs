//! A Weibull law for the few, censored times that a job's history holds.

use crate::model::{Family, least};

/// What is known of one time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Observation {
    At(f64),
    /// It had not come by then.
    After(f64),
    /// It had come by then, as when a check finds a failure.
    Before(f64),
}

/// The upper bound keeps a margin around times that have been alike so far.
const SHAPES: (f64, f64) = (0.25, 16.0);
/// The spread of the shape's logarithm around 0, which is no aging. It settles what the times
/// leave open, as when every check came at the same age.
const PRIOR_SPREAD: f64 = 1.5;

/// The most probable law. There is none while every time is only known to be later.
pub(crate) fn fit_observations(times: &[Observation]) -> Option<Family> {
    let time = |&(Observation::At(time) | Observation::After(time) | Observation::Before(time)): &Observation| time;
    let usable = times.iter().filter(|seen| time(seen) > 0.0);
    let logs: Vec<(Observation, f64)> = usable.map(|seen| (*seen, time(seen).ln())).collect();
    logs.iter().find(|(seen, _)| !matches!(seen, Observation::After(_)))?;
    let longest = logs.iter().map(|seen| seen.1).reduce(f64::max)?;
    let shortest = logs.iter().map(|seen| seen.1).reduce(f64::min)?;
    let misfit = |shape: f64, log_scale: f64| {
        let terms = logs.iter().map(|(seen, log)| {
            let log_wear = shape * (log - log_scale);
            match seen {
                Observation::At(_) => log_wear.exp() - log_wear - shape.ln(),
                Observation::After(_) => log_wear.exp(),
                Observation::Before(_) => -(-(-log_wear.exp()).exp_m1()).ln(),
            }
        });
        terms.sum::<f64>() + (shape.ln() / PRIOR_SPREAD).powi(2) / 2.0
    };
    let fits = (0..=48).map(|step| {
        let shape = SHAPES.0 * (SHAPES.1 / SHAPES.0).powf(f64::from(step) / 48.0);
        // The misfit is convex in the scale's logarithm. If every check has failed it falls for
        // ever, and the lower bound is the answer.
        let (mut low, mut high) = (shortest - 1.0, longest + 10.0 / shape);
        for _ in 0..24 {
            let middle = low.midpoint(high);
            let falls = misfit(shape, middle + 1e-6) < misfit(shape, middle);
            (low, high) = if falls { (middle, high) } else { (low, middle) };
        }
        (Family::Weibull { shape, scale: high.exp() }, misfit(shape, high))
    });
    least(fits, |fit| fit.1).map(|fit| fit.0)
}
