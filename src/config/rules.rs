//! The keys that shape a decision. The daemon and the analysis commands share them.

use std::fmt;
use std::time::Duration;

use clap::{Args, ValueEnum};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Problem;
use super::values::{Amount, Time};
use crate::model::Costs;
use crate::units::{SAY_UNIT, TimeUnit};

pub const DEFAULT_MIN_AGE: Duration = Duration::from_secs(300);
/// Until a restart has been timed, it is taken to be this share of a failure's downtime, as the
/// default costs do. Otherwise it would look free, or never be tried and so never be timed.
pub const UNTIMED_RESTART_SHARE: f64 = 0.1;

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Estimator {
    /// Learns from the first failure, and tries longer runs when that is worth the risk
    #[default]
    Auto,
    /// Nonparametric predictive inference: the best worst case
    Npi,
    /// Total time on test: the best age on the observed survival curve
    Ttt,
    /// Always restart at the initial age
    Fixed,
}

impl fmt::Display for Estimator {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&format!("{self:?}").to_lowercase())
    }
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Objective {
    /// The least cost per unit of time
    #[default]
    Cost,
    /// The least time down
    Availability,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Explore {
    /// Never
    Off,
    /// When that is worth the risk, but past the initial age only while the readings show room
    #[default]
    Auto,
    /// The same, and past the initial age with no such sign
    On,
}

/// The keys as given, in a file or as flags.
#[derive(Args, Clone, Debug, Default, PartialEq)]
#[command(next_help_heading = "Policy")]
pub struct RuleKeys {
    /// What picks the restart age [default: auto]
    #[arg(long)]
    pub estimator: Option<Estimator>,
    /// Failures that npi and ttt wait for [default: 3]
    #[arg(long, value_name = "COUNT")]
    pub min_failures: Option<usize>,
    /// What to make least [default: cost]
    #[arg(long)]
    pub objective: Option<Objective>,
    /// Cost of one failure [default: 10]
    #[arg(long, value_name = "COST")]
    pub failure_cost: Option<Amount>,
    /// Cost of one planned restart [default: 1]
    #[arg(long, value_name = "COST")]
    pub restart_cost: Option<Amount>,
    /// Further cost of an hour (or one bare time unit) down after a failure
    #[arg(long, value_name = "COST")]
    pub failure_cost_rate: Option<Amount>,
    /// Further cost of an hour (or one bare time unit) down for a planned restart
    #[arg(long, value_name = "COST")]
    pub restart_cost_rate: Option<Amount>,
    /// Cost of an hour (or one bare time unit) spent aged
    #[arg(long, value_name = "COST")]
    pub aged_cost_rate: Option<Amount>,
    /// Mean time down after a failure
    #[arg(long, value_name = "TIME")]
    pub failure_downtime: Option<Time>,
    /// Mean time down for a planned restart
    #[arg(long, value_name = "TIME")]
    pub restart_downtime: Option<Time>,
    /// Mean time before aging begins
    #[arg(long, value_name = "TIME")]
    pub robust_time: Option<Time>,
    /// The restart period in use today
    #[arg(long, value_name = "TIME")]
    pub initial_age: Option<Time>,
    /// Whether a run may be let past the age known to be safe [default: auto]
    #[arg(long)]
    pub explore: Option<Explore>,
    /// No restart comes sooner, and shorter runs are not learned from [default: 5m, but 0 in advise
    /// and simulate]
    #[arg(long, value_name = "TIME")]
    pub min_age: Option<Time>,
    /// Restart by this age, whatever was learned
    #[arg(long, value_name = "TIME")]
    pub max_age: Option<Time>,
}

/// Declares a table of a plan or scenario file, with the rule keys after its own. They are listed
/// in place, because toml loses line numbers and unknown keys behind `flatten`.
macro_rules! table_with_rule_keys {
    ($access:vis struct $table:ident { $($own:tt)* }) => {
        $crate::config::table_with_rule_keys! {
            $access struct $table { $($own)* }
            objective: Objective,
            failure_cost: Amount,
            restart_cost: Amount,
            failure_cost_rate: Amount,
            restart_cost_rate: Amount,
            aged_cost_rate: Amount,
            failure_downtime: Time,
            restart_downtime: Time,
            robust_time: Time,
            initial_age: Time,
            min_age: Time,
            max_age: Time,
        }
    };
    ($access:vis struct $table:ident { $($own:tt)* } $($key:ident: $kind:ident,)+) => {
        #[derive(serde::Deserialize)]
        #[serde(deny_unknown_fields, expecting = "a table of keys")]
        $access struct $table {
            $($own)*
            $($key: Option<$crate::config::$kind>,)+
        }

        impl $table {
            /// A flag wins over the table's key.
            fn rule_keys(&self, flags: $crate::config::RuleKeys) -> $crate::config::RuleKeys {
                $crate::config::RuleKeys { $($key: flags.$key.or(self.$key),)+ ..flags }
            }
        }
    };
}
pub(crate) use table_with_rule_keys;

/// The mean times of a cycle, where they are known.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Downtimes {
    pub failure: Option<f64>,
    pub restart: Option<f64>,
    pub robust: Option<f64>,
}

/// Validated rules. Every time is in `unit`, and every rate is per one of it.
#[derive(Clone, Debug, PartialEq)]
pub struct Rules {
    pub unit: TimeUnit,
    pub estimator: Estimator,
    pub min_failures: usize,
    pub objective: Objective,
    pub failure_cost: f64,
    pub restart_cost: f64,
    pub failure_cost_rate: f64,
    pub restart_cost_rate: f64,
    pub aged_cost_rate: f64,
    pub given: Downtimes,
    pub initial_age: Option<f64>,
    pub explore: Explore,
    pub min_age: f64,
    pub max_age: Option<f64>,
}

impl RuleKeys {
    /// Rules for the daemon, where times need a unit and downtimes are measured.
    pub fn for_daemon(&self) -> Result<Rules, Problem> {
        let keys = Self {
            min_age: self.min_age.or(Some(Time::Duration(DEFAULT_MIN_AGE))),
            ..self.clone()
        };
        keys.resolve(TimeUnit::Seconds, None, |key, time| {
            format!("`{key}` needs a unit, such as {}s", time.resolve(None).0)
        })
    }

    /// Rules for data in `unit`. `bare_unit` is what a bare number means, if the user said.
    pub fn for_analysis(
        &self,
        unit: TimeUnit,
        bare_unit: Option<Duration>,
    ) -> Result<Rules, Problem> {
        self.resolve(unit, bare_unit, |key, _| {
            format!("`{key}` and the other times mix bare numbers with units: {SAY_UNIT}")
        })
    }

    pub fn has_rates(&self) -> bool {
        self.failure_cost_rate.or(self.restart_cost_rate).or(self.aged_cost_rate).is_some()
    }

    /// `misfit` words the problem with a time that is not in `unit`.
    fn resolve(
        &self,
        unit: TimeUnit,
        bare_unit: Option<Duration>,
        misfit: impl Fn(&str, Time) -> String,
    ) -> Result<Rules, Problem> {
        let convert = |key, time: Time| {
            time.value_in(unit, bare_unit).ok_or_else(|| Problem::new(key, misfit(key, time)))
        };
        let time = |key, value: Option<Time>| value.map(|time| convert(key, time)).transpose();
        let amount = |value: Option<Amount>, default| value.map_or(default, |amount| amount.0);
        let rate = |value| amount(value, 0.0) / unit.given_rate_period(bare_unit);
        let rules = Rules {
            unit,
            estimator: self.estimator.unwrap_or_default(),
            min_failures: self.min_failures.unwrap_or(3),
            objective: self.objective.unwrap_or_default(),
            failure_cost: amount(self.failure_cost, 10.0),
            restart_cost: amount(self.restart_cost, 1.0),
            failure_cost_rate: rate(self.failure_cost_rate),
            restart_cost_rate: rate(self.restart_cost_rate),
            aged_cost_rate: rate(self.aged_cost_rate),
            given: Downtimes {
                failure: time("failure_downtime", self.failure_downtime)?,
                restart: time("restart_downtime", self.restart_downtime)?,
                robust: time("robust_time", self.robust_time)?,
            },
            initial_age: time("initial_age", self.initial_age)?,
            explore: self.explore.unwrap_or_default(),
            min_age: time("min_age", self.min_age)?.unwrap_or(0.0),
            max_age: time("max_age", self.max_age)?,
        };
        rules.check()?;
        Ok(rules)
    }
}

impl Rules {
    fn check(&self) -> Result<(), Problem> {
        if self.estimator == Estimator::Fixed && self.initial_age.is_none() {
            let message = "the `fixed` estimator restarts at `initial_age`: set that too";
            return Err(Problem::new("estimator", message));
        }
        if self.min_failures == 0 {
            return Err(Problem::new("min_failures", "`min_failures` must be at least 1"));
        }
        for (key, age) in [("initial_age", self.initial_age), ("max_age", self.max_age)] {
            if age == Some(0.0) {
                return Err(Problem::zero(key));
            }
            if age.is_some_and(|age| age < self.min_age) {
                let min_age = self.unit.show(self.min_age);
                let message =
                    format!("`{key}` is under `min_age` ({min_age}): raise it, or lower `min_age`");
                return Err(Problem::new(key, message));
            }
        }
        self.check_restart_is_not_free(1.0)
    }

    /// A free restart would be made all the time. `unknown_downtime` stands in for one not given.
    pub fn check_restart_is_not_free(&self, unknown_downtime: f64) -> Result<(), Problem> {
        let measured = Downtimes { restart: Some(unknown_downtime), ..Downtimes::default() };
        match self.objective {
            _ if self.costs(measured).restart > 0.0 => Ok(()),
            Objective::Cost => Err(Problem::new(
                "restart_cost",
                "a restart costs nothing: set `restart_cost`, or `restart_cost_rate` and `restart_downtime`, above 0",
            )),
            Objective::Availability => Err(Problem::new(
                "restart_downtime",
                "a restart costs no availability: set `restart_downtime` above 0, and `failure_downtime` too",
            )),
        }
    }

    /// What turns a rate into the figure that is shown: a cost an hour, or a share of time down.
    pub fn rate_scale(&self) -> f64 {
        if self.objective == Objective::Cost { self.unit.rate_period() } else { 1.0 }
    }

    /// How many planned restarts one failure is worth, by the keys alone.
    pub fn restarts_per_failure(&self) -> f64 {
        let failure = self.given.failure.unwrap_or(1.0);
        let restart = Some(failure * UNTIMED_RESTART_SHARE);
        let costs = self.costs(Downtimes { failure: Some(failure), restart, robust: None });
        costs.failure / costs.restart
    }

    /// The costs of a cycle. A time that was given wins over the measured one.
    pub fn costs(&self, measured: Downtimes) -> Costs {
        let failure_downtime = self.given.failure.or(measured.failure).unwrap_or(0.0);
        let restart_downtime = self.given.restart.or(measured.restart).unwrap_or(0.0);
        let mut costs = Costs::unavailability(failure_downtime, restart_downtime);
        costs.robust_time = self.given.robust.or(measured.robust).unwrap_or(0.0);
        if self.objective == Objective::Cost {
            costs.failure = self.failure_cost + self.failure_cost_rate * failure_downtime;
            costs.restart = self.restart_cost + self.restart_cost_rate * restart_downtime;
            costs.aged_rate = self.aged_cost_rate;
        }
        costs
    }
}
