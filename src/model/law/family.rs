//! The laws that a mixture is made of.

use std::f64::consts::{SQRT_2, TAU};

use statrs::function::erf::{erfc, erfc_inv};
use statrs::function::gamma::{checked_gamma_ur, gamma, ln_gamma};

use super::{KaplanMeier, bisect};

/// Every age is held in this range, so that its logarithm is finite.
pub(super) const AGES: (f64, f64) = (1e-300, 1e300);

/// One law of lifetimes. Every parameter is finite and above 0.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Family {
    Weibull { shape: f64, scale: f64 },
    Lognormal { sigma: f64, median: f64 },
    Gamma { shape: f64, scale: f64 },
    Observed(KaplanMeier),
}

impl Family {
    pub fn exponential(mean: f64) -> Self {
        Self::Weibull { shape: 1.0, scale: mean }
    }

    pub fn weibull_with_mean(shape: f64, mean: f64) -> Self {
        Self::Weibull { shape, scale: mean / gamma(1.0 + 1.0 / shape) }
    }

    pub(super) fn survival(&self, age: f64) -> f64 {
        match *self {
            _ if age <= 0.0 => 1.0,
            Self::Weibull { shape, scale } => (-(age / scale).powf(shape)).exp(),
            Self::Lognormal { sigma, median } => 0.5 * erfc((age / median).ln() / (sigma * SQRT_2)),
            // It fails only where the ratio has underflowed or overflowed.
            Self::Gamma { shape, scale } => {
                checked_gamma_ur(shape, age / scale).unwrap_or(f64::from(age < scale))
            }
            Self::Observed(ref curve) => curve.survival(age),
        }
    }

    pub(super) fn density(&self, age: f64) -> f64 {
        let age = age.clamp(AGES.0, AGES.1);
        match *self {
            Self::Weibull { shape, scale } => {
                let log_wear = shape * (age.ln() - scale.ln());
                shape * (log_wear - log_wear.exp() - age.ln()).exp()
            }
            Self::Lognormal { sigma, median } => {
                let score = (age / median).ln() / sigma;
                (-0.5 * score * score).exp() / (age * sigma * TAU.sqrt())
            }
            Self::Gamma { shape, scale } => {
                (shape * (age.ln() - scale.ln()) - age / scale - ln_gamma(shape) - age.ln()).exp()
            }
            Self::Observed(ref curve) => curve.density(age),
        }
    }

    /// The age that a share `survival` of runs reach, for a share strictly between 0 and 1.
    pub(super) fn age_at(&self, survival: f64) -> f64 {
        match *self {
            Self::Weibull { shape, scale } => scale * (-survival.ln()).powf(1.0 / shape),
            Self::Lognormal { sigma, median } => {
                median * (sigma * SQRT_2 * erfc_inv(2.0 * survival)).exp()
            }
            Self::Gamma { .. } => {
                bisect(AGES.0.ln(), AGES.1.ln(), |log| self.survival(log.exp()) < survival).exp()
            }
            Self::Observed(ref curve) => curve.age_at(survival),
        }
    }

    /// Ages between which the survival is smooth and gentle, from where hardly a run has failed
    /// to where none is left.
    pub(super) fn landmarks(&self) -> Vec<f64> {
        let wear = std::iter::successors(Some(1e-9_f64), |wear| Some(wear * 1.5));
        let wear = wear.take_while(|wear| *wear < 150.0);
        let mut ages: Vec<f64> = wear.map(|wear| self.age_at((-wear).exp())).collect();
        if let Self::Observed(curve) = self {
            ages.extend(curve.corners());
        }
        ages
    }
}
