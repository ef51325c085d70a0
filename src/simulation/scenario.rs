//! A service whose true lifetimes are known, and files of them.

use std::time::Duration;

use serde::Deserialize;

use crate::config::{
    Document, Downtimes, LawError, LawKeys, Problem, RuleKeys, Rules, Time, lifetime_or_mixture,
    resolve_law, table_with_rule_keys,
};
use crate::model::{Costs, Law};
use crate::text::BadInput;

pub struct Scenario {
    pub name: String,
    pub law: Law,
    pub rules: Rules,
}

#[derive(Debug, thiserror::Error)]
pub enum ScenarioError {
    #[error(transparent)]
    Law(#[from] LawError),
    #[error(transparent)]
    Rules(#[from] Problem),
    #[error(
        "a failure costs nothing, so there is nothing to compare: \
         set `failure_cost`, or `failure_downtime` for availability"
    )]
    FreeFailure,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    scenario: Vec<Entry>,
}

table_with_rule_keys! {
    struct Entry {
        name: String,
        lifetime: Option<LawKeys>,
        mixture: Option<Vec<LawKeys>>,
        background_mean: Option<Time>,
        min_failures: Option<usize>,
    }
}

impl Scenario {
    pub fn new(name: &str, law: Law, rules: Rules) -> Result<Self, ScenarioError> {
        rules.check_restart_is_not_free(0.0)?;
        let scenario = Self { name: name.into(), law, rules };
        let failures_cost = scenario.law.rate(None, &scenario.costs()) > 0.0;
        failures_cost.then_some(scenario).ok_or(ScenarioError::FreeFailure)
    }

    /// `bare_unit` is what a bare number means, if the user said.
    pub fn of_law(
        name: &str,
        mixture: &[LawKeys],
        background_mean: Option<Time>,
        keys: &RuleKeys,
        bare_unit: Option<Duration>,
    ) -> Result<Self, ScenarioError> {
        let (law, unit) = resolve_law(mixture, background_mean, bare_unit)?;
        Self::new(name, law, keys.for_analysis(unit, bare_unit)?)
    }

    /// The `[[scenario]]` tables of a file. A flag wins over the file's key.
    pub fn all_in(
        document: &Document,
        flags: &RuleKeys,
        bare_unit: Option<Duration>,
    ) -> Result<Vec<Self>, BadInput> {
        let file: File = document.deserialize()?;
        if file.scenario.is_empty() {
            return Err(document.error_at(&[], "there is no scenario: add a [[scenario]] table"));
        }
        let resolve = |entry: &Entry| {
            let blame =
                |error| document.error_at(&[], format!("scenario `{}`: {error}", entry.name));
            entry.resolve(flags, bare_unit).map_err(blame)
        };
        file.scenario.iter().map(resolve).collect()
    }

    pub(super) fn costs(&self) -> Costs {
        self.rules.costs(Downtimes::default())
    }

    /// The fixed timer: the one in use today, or else a fair guess by one who knows the mean.
    pub(super) fn timer(&self) -> f64 {
        self.rules.initial_age.unwrap_or(self.law.mean() / 2.0)
    }
}

impl Entry {
    fn resolve(
        &self,
        flags: &RuleKeys,
        bare_unit: Option<Duration>,
    ) -> Result<Scenario, ScenarioError> {
        let (_, mixture) = lifetime_or_mixture(&self.lifetime, &self.mixture)?;
        let min_failures = flags.min_failures.or(self.min_failures);
        let keys = self.rule_keys(RuleKeys { min_failures, ..flags.clone() });
        Scenario::of_law(&self.name, mixture, self.background_mean, &keys, bare_unit)
    }
}
