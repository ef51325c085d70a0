//! Known laws of lifetimes, and the best fixed restart age under one.

mod family;
mod fit;
mod kaplan_meier;
mod optimum;

use family::AGES;
pub(crate) use family::Family;
pub(crate) use fit::fit_weibull;
pub(crate) use kaplan_meier::KaplanMeier;
pub(crate) use optimum::Optimum;
use rand_pcg::rand_core::Rng;

/// Five-point Gauss–Legendre quadrature on -1 to 1: places and weights.
const QUADRATURE: [(f64, f64); 5] = [
    (-0.906_179_845_938_664, 0.236_926_885_056_189),
    (-0.538_469_310_105_683, 0.478_628_670_499_366),
    (0.0, 0.568_888_888_888_889),
    (0.538_469_310_105_683, 0.478_628_670_499_366),
    (0.906_179_845_938_664, 0.236_926_885_056_189),
];

/// A weighted mixture of laws, with an optional independent failure that ignores age.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Law {
    /// The weights add up to 1.
    parts: Vec<(f64, Family)>,
    background: Option<Family>,
    /// Rising ages from 0 on, each with the exposure up to it.
    knots: Vec<(f64, f64)>,
}

impl From<Family> for Law {
    fn from(family: Family) -> Self {
        Self::new(vec![(1.0, family)], None)
    }
}

impl Law {
    /// `parts` holds at least one law, each with a weight above 0.
    pub fn new(mut parts: Vec<(f64, Family)>, background_mean: Option<f64>) -> Self {
        let total: f64 = parts.iter().map(|part| part.0).sum();
        parts.iter_mut().for_each(|part| part.0 /= total);
        let background = background_mean.map(Family::exponential);
        let families = parts.iter().map(|part| &part.1).chain(&background);
        let landmarks = families.flat_map(Family::landmarks).filter(|age| *age > 0.0);
        let mut ages: Vec<f64> = landmarks.map(|age| age.clamp(AGES.0, AGES.1)).collect();
        ages.sort_unstable_by(f64::total_cmp);
        let mut law = Self { parts, background, knots: vec![(0.0, 0.0)] };
        let (mut age, mut exposure) = (0.0, 0.0);
        for landmark in ages {
            while age < landmark {
                // The quadrature is accurate over at most a doubling of age.
                let next = if age == 0.0 { landmark } else { landmark.min(2.0 * age) };
                (age, exposure) = (next, exposure + law.integral(age, next));
                law.knots.push((age, exposure));
            }
        }
        law
    }

    fn mixed(&self, measure: impl Fn(&Family) -> f64) -> f64 {
        self.parts.iter().map(|(weight, family)| weight * measure(family)).sum()
    }

    /// The share of runs that reach `age`.
    pub fn survival(&self, age: f64) -> f64 {
        let spared = self.background.as_ref().map_or(1.0, |background| background.survival(age));
        spared * self.mixed(|family| family.survival(age))
    }

    pub fn density(&self, age: f64) -> f64 {
        let own = self.mixed(|family| family.density(age));
        self.background.as_ref().map_or(own, |background| {
            own * background.survival(age)
                + background.density(age) * self.mixed(|family| family.survival(age))
        })
    }

    /// The failure rate of the runs that reach `age`. It is infinite where none does.
    pub fn hazard(&self, age: f64) -> f64 {
        let survival = self.survival(age);
        if survival > 0.0 { self.density(age) / survival } else { f64::INFINITY }
    }

    /// The mean time that a run spends up to `age`: the integral of the survival.
    pub fn exposure(&self, age: f64) -> f64 {
        let next = self.knots.partition_point(|knot| knot.0 <= age);
        let (from, before) = self.knots[next.saturating_sub(1)];
        if next == self.knots.len() { before } else { before + self.integral(from, age) }
    }

    /// Rising ages from 0 on, between which the survival is smooth and gentle.
    pub fn knots(&self) -> impl Iterator<Item = f64> {
        self.knots.iter().map(|knot| knot.0)
    }

    pub fn mean(&self) -> f64 {
        self.exposure(f64::INFINITY)
    }

    /// The survival and the exposure of a run that is restarted at `due`, if ever.
    pub fn survival_and_exposure(&self, due: Option<f64>) -> (f64, f64) {
        due.map_or_else(|| (0.0, self.mean()), |age| (self.survival(age), self.exposure(age)))
    }

    fn integral(&self, from: f64, to: f64) -> f64 {
        let (middle, half) = ((from + to) / 2.0, (to - from) / 2.0);
        let terms = QUADRATURE.map(|(place, weight)| weight * self.survival(middle + half * place));
        half * terms.iter().sum::<f64>()
    }

    /// One lifetime, by inversion, so that it depends on nothing but the generator's stream.
    pub fn draw(&self, random: &mut impl Rng) -> f64 {
        let mut uniform = || ((random.next_u64() >> 12) as f64 + 0.5) / (1_u64 << 52) as f64;
        let mut pick = uniform();
        let part = self.parts.iter().find(|(weight, _)| {
            pick -= weight;
            pick < 0.0
        });
        let family = part.or(self.parts.last()).map(|part| &part.1);
        let causes = family.into_iter().chain(&self.background);
        causes.map(|cause| cause.age_at(uniform())).fold(AGES.1, f64::min)
    }
}

/// The point between `low` and `high` where `is_past` begins to hold.
fn bisect(mut low: f64, mut high: f64, is_past: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..44 {
        let middle = (low + high) / 2.0;
        (low, high) = if is_past(middle) { (low, middle) } else { (middle, high) };
    }
    low
}

#[cfg(test)]
mod tests;
