//! A Weibull law fitted to past runs.

use serde_json::{Value, json};

use crate::config::Rules;
use crate::history::Past;
use crate::model::{Family, Law, Run, fit_weibull};
use crate::text::count;
use crate::units::{TimeUnit, show_number};

/// A fit to fewer failures than this comes with a warning.
const FEW_FAILURES: usize = 10;

pub struct Fit {
    shape: f64,
    scale: f64,
    runs: usize,
    failures: usize,
}

impl Fit {
    /// `None` without failures at two ages.
    pub fn of(past: &Past, rules: &Rules) -> Option<Self> {
        let mut runs = past.lifetimes();
        runs.retain(|run| run.age > 0.0 && run.age >= rules.min_age);
        let failed: Vec<&Run> = runs.iter().filter(|run| run.failed).collect();
        match fit_weibull(&runs) {
            Some(Family::Weibull { shape, scale })
                if failed.iter().any(|run| run != &failed[0]) =>
            {
                Some(Self { shape, scale, runs: runs.len(), failures: failed.len() })
            }
            _ => None,
        }
    }

    pub fn law(&self) -> Law {
        Family::Weibull { shape: self.shape, scale: self.scale }.into()
    }

    pub fn words(&self, unit: TimeUnit) -> Vec<String> {
        let (runs, failures) = (count(self.runs, "run"), count(self.failures, "failure"));
        let (shape, scale) = (show_number(self.shape), unit.show(self.scale));
        let fit = format!(
            "The law is a Weibull of shape {shape} and scale {scale}, fitted to {runs} with {failures}."
        );
        let warning = "That is a rough fit, taken as exact: `rejuvd advise` allows for the doubt.";
        [fit].into_iter().chain((self.failures < FEW_FAILURES).then(|| warning.into())).collect()
    }

    pub fn json(&self) -> Value {
        let Self { shape, scale, runs, failures } = self;
        json!({"law": "weibull", "shape": shape, "scale": scale, "runs": runs, "failures": failures})
    }
}
