//! A service whose true lifetimes are known, and files of them.

use std::time::Duration;

use serde::Deserialize;

use crate::config::{
    Amount, Document, Downtimes, LawKeys, Objective, RuleKeys, Rules, Time, resolve_law,
};
use crate::model::{Costs, Law};
use crate::text::BadInput;

pub struct Scenario {
    pub name: String,
    pub law: Law,
    pub rules: Rules,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    scenario: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    name: String,
    lifetime: Option<LawKeys>,
    mixture: Option<Vec<LawKeys>>,
    background_mean: Option<Time>,
    min_failures: Option<usize>,
    objective: Option<Objective>,
    failure_cost: Option<Amount>,
    restart_cost: Option<Amount>,
    failure_cost_rate: Option<Amount>,
    restart_cost_rate: Option<Amount>,
    aged_cost_rate: Option<Amount>,
    failure_downtime: Option<Time>,
    restart_downtime: Option<Time>,
    robust_time: Option<Time>,
    initial_age: Option<Time>,
    min_age: Option<Time>,
    max_age: Option<Time>,
}

impl Scenario {
    pub fn new(name: &str, law: Law, rules: Rules) -> Result<Self, String> {
        rules.check_restart_is_not_free(0.0).map_err(|problem| problem.message)?;
        let scenario = Self { name: name.into(), law, rules };
        if scenario.law.rate(None, &scenario.costs()) > 0.0 {
            return Ok(scenario);
        }
        Err("a failure costs nothing, so there is nothing to compare: \
             set `failure_cost`, or `failure_downtime` for availability"
            .into())
    }

    /// `bare_unit` is what a bare number means, if the user said.
    pub fn of_law(
        name: &str,
        mixture: &[LawKeys],
        background_mean: Option<Time>,
        keys: &RuleKeys,
        bare_unit: Option<Duration>,
    ) -> Result<Self, String> {
        let (law, unit) = resolve_law(mixture, background_mean, bare_unit)?;
        Self::new(name, law, keys.for_analysis(unit, bare_unit).map_err(|problem| problem.message)?)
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
        let scenarios = file.scenario.iter().map(|entry| {
            entry.resolve(flags, bare_unit).map_err(|message| {
                document.error_at(&[], &format!("scenario `{}`: {message}", entry.name))
            })
        });
        scenarios.collect()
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
    fn resolve(&self, flags: &RuleKeys, bare_unit: Option<Duration>) -> Result<Scenario, String> {
        let mixture = match (&self.lifetime, &self.mixture) {
            (Some(law), None) => std::slice::from_ref(law),
            (None, Some(mixture)) => mixture,
            _ => return Err("give either `lifetime` or `mixture`".into()),
        };
        let keys = RuleKeys {
            min_failures: flags.min_failures.or(self.min_failures),
            objective: flags.objective.or(self.objective),
            failure_cost: flags.failure_cost.or(self.failure_cost),
            restart_cost: flags.restart_cost.or(self.restart_cost),
            failure_cost_rate: flags.failure_cost_rate.or(self.failure_cost_rate),
            restart_cost_rate: flags.restart_cost_rate.or(self.restart_cost_rate),
            aged_cost_rate: flags.aged_cost_rate.or(self.aged_cost_rate),
            failure_downtime: flags.failure_downtime.or(self.failure_downtime),
            restart_downtime: flags.restart_downtime.or(self.restart_downtime),
            robust_time: flags.robust_time.or(self.robust_time),
            initial_age: flags.initial_age.or(self.initial_age),
            min_age: flags.min_age.or(self.min_age),
            max_age: flags.max_age.or(self.max_age),
            ..flags.clone()
        };
        Scenario::of_law(&self.name, mixture, self.background_mean, &keys, bare_unit)
    }
}
