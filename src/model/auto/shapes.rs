//! The ways in which a service might fail, each tabulated once on a logarithmic age axis.
//!
//! A shape has no time scale. Sliding its table along the axis tries it at every scale.

use std::sync::LazyLock;

use statrs::function::erf::erfc;

use crate::model::fitted;

/// Neighbouring nodes are about 7% apart in age.
pub const NODE_STEP: f64 = 0.07;
/// A table reaches this many nodes below and above the shape's own scale.
pub const BELOW: usize = 260;
pub const ABOVE: usize = 100;
/// No single run counts for more than this against a shape.
const LEAST_LIKELIHOOD: f64 = 1e-12;

pub struct Shape {
    pub log_prior: f32,
    /// Whether the risk of failure rises with age.
    pub wears: bool,
    /// These three run from the oldest node to the youngest, as the scale grows.
    pub survival: Vec<f32>,
    pub log_survival: Vec<f32>,
    pub log_mass: Vec<f32>,
}

#[derive(Clone, Copy)]
enum Curve {
    Weibull(f64),
    Lognormal(f64),
}

impl Curve {
    fn survival(self, age: f64) -> f64 {
        match self {
            Self::Weibull(shape) => (-age.powf(shape)).exp(),
            Self::Lognormal(sigma) => 0.5 * erfc(age.ln() / (sigma * std::f64::consts::SQRT_2)),
        }
    }
}

use Curve::{Lognormal, Weibull};

/// Curves, each with its share of the family.
const AGELESS: [(Curve, f64); 6] = [
    (Weibull(1.0), 0.55),
    (Weibull(0.8), 0.15),
    (Weibull(0.6), 0.12),
    (Weibull(0.4), 0.06),
    (Lognormal(1.3), 0.06),
    (Lognormal(2.0), 0.06),
];
const WEAR: [(Curve, f64); 12] = [
    (Weibull(1.5), 0.027),
    (Weibull(2.0), 0.03),
    (Weibull(3.0), 0.033),
    (Weibull(4.5), 0.036),
    (Weibull(8.0), 0.105),
    (Lognormal(0.7), 0.028),
    (Lognormal(0.45), 0.034),
    (Lognormal(0.3), 0.09),
    (Lognormal(0.19), 0.122),
    (Lognormal(0.12), 0.142),
    (Lognormal(0.07), 0.165),
    (Lognormal(0.03), 0.188),
];
/// The sharp curves that are also tried with a second cause of failure.
const MIXED: [Curve; 3] = [Lognormal(0.3), Lognormal(0.16), Lognormal(0.07)];
/// Random crashes to expect by the age of wearing out.
const BACKGROUNDS: [f64; 3] = [0.1, 0.3, 0.9];
/// Shares of runs that fail soon after starting, and at about what share of the usual age.
const INFANCIES: [(f64, f64); 3] = [(0.07, 0.02), (0.2, 0.01), (0.2, 0.06)];
/// Shares of runs that meet a heavier load, and at what share of the usual age they fail.
const WORKLOADS: [(f64, f64); 5] =
    [(0.2, 0.2), (0.2, 0.45), (0.3, 0.3), (0.55, 0.25), (0.55, 0.45)];

pub static SHAPES: LazyLock<Vec<Shape>> = LazyLock::new(build);

/// Those that are no mixture.
pub fn of_one_cause() -> &'static [Shape] {
    &SHAPES[..AGELESS.len() + WEAR.len()]
}

fn build() -> Vec<Shape> {
    let mut shapes = Vec::new();
    for (curve, share) in AGELESS {
        shapes.push(tabulate(fitted::prior_ageless() * share, false, |age| curve.survival(age)));
    }
    for (curve, share) in WEAR {
        shapes.push(tabulate(fitted::prior_wear() * share, true, |age| curve.survival(age)));
    }
    for curve in MIXED {
        let mut add = |prior: f64, of: usize, survival: &dyn Fn(f64) -> f64| {
            shapes.push(tabulate(prior / (of * MIXED.len()) as f64, true, survival));
        };
        for rate in BACKGROUNDS {
            add(fitted::prior_background(), BACKGROUNDS.len(), &|age| {
                curve.survival(age) * (-rate * age).exp()
            });
        }
        for (share, when) in INFANCIES {
            add(fitted::prior_infancy(), INFANCIES.len(), &|age| {
                share * Weibull(0.8).survival(age / when) + (1.0 - share) * curve.survival(age)
            });
        }
        for (share, when) in WORKLOADS {
            add(fitted::prior_workloads(), WORKLOADS.len(), &|age| {
                share * curve.survival(age / when) + (1.0 - share) * curve.survival(age)
            });
        }
    }
    shapes
}

fn tabulate(prior: f64, wears: bool, survival: impl Fn(f64) -> f64) -> Shape {
    let at = |node: f64| survival((node * NODE_STEP).exp());
    let nodes = || (0..=BELOW + ABOVE).map(|index| ABOVE as f64 - index as f64);
    let log = |likelihood: f64| likelihood.max(LEAST_LIKELIHOOD).ln() as f32;
    Shape {
        log_prior: prior.ln() as f32,
        wears,
        survival: nodes().map(|node| at(node).max(LEAST_LIKELIHOOD) as f32).collect(),
        log_survival: nodes().map(|node| log(at(node))).collect(),
        log_mass: nodes().map(|node| log(at(node - 0.5) - at(node + 0.5))).collect(),
    }
}
