//! A plan file: its one table, what its times are in, and errors that point into it.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::Duration;

use serde::de::DeserializeOwned;
use toml::Value;

use super::{MODELS, Solution, Solver};
use crate::config::{Document, LawKeys, Time, resolve_law};
use crate::model::Law;
use crate::text::BadInput;
use crate::units::{SAY_UNIT, TimeUnit};

#[derive(Clone)]
pub struct Plan {
    pub document: Document,
    /// The name of the table.
    pub model: &'static str,
    /// What the solver's times, and the answer's, are in.
    pub unit: TimeUnit,
    /// What a bare number means, if the user said.
    pub bare_unit: Option<Duration>,
    pub(super) table: Value,
    /// The key in which `table` differs from the file.
    swept: Option<String>,
    solver: Solver,
}

impl Plan {
    pub fn new(document: Document, bare_unit: Option<Duration>) -> Result<Self, BadInput> {
        let names: Vec<_> = MODELS.iter().map(|(name, _)| format!("[{name}]")).collect();
        let advice = format!("a plan is exactly one of the tables {}", names.join(", "));
        let mut found = None;
        for (key, table) in document.deserialize::<toml::Table>()? {
            let problem = match MODELS.iter().find(|(name, _)| *name == key) {
                Some(model) if table.is_table() && found.is_none() => {
                    found = Some((*model, table));
                    continue;
                }
                Some(_) if table.is_table() => "there are two models",
                _ if table.is_table() => &format!("unknown table [{key}]"),
                _ => &format!("`{key}` is outside the model's table"),
            };
            return Err(document.error_at(&[&key], format!("{problem}: {advice}")));
        }
        let ((model, solver), table) =
            found.ok_or_else(|| document.error_at(&[], format!("there is no model: {advice}")))?;
        let unit = unit_of(&table, bare_unit);
        Ok(Self { document, model, unit, bare_unit, table, swept: None, solver })
    }

    /// The same plan with `table`, in which a sweep has changed `key`.
    pub(super) fn changed(&self, key: &str, table: Value) -> Self {
        let unit = unit_of(&table, self.bare_unit);
        Self { table, unit, swept: Some(key.into()), ..self.clone() }
    }

    pub fn solve(&self) -> Result<Solution, BadInput> {
        (self.solver)(self)
    }

    /// The model's table.
    pub fn keys<T: DeserializeOwned>(&self) -> Result<T, BadInput> {
        if let Some(key) = &self.swept {
            let keys = self.table.clone().try_into();
            return keys.map_err(|error| self.error(key, error.message()));
        }
        let mut tables: BTreeMap<String, T> = self.document.deserialize()?;
        tables.remove(self.model).ok_or_else(|| self.error("", "the table is missing"))
    }

    /// An error at a dotted key of the model's table, or as near to it as the file goes.
    pub fn error(&self, key: &str, message: impl Display) -> BadInput {
        let keys: Vec<&str> = [self.model].into_iter().chain(key.split('.')).collect();
        self.document.error_at(&keys, message)
    }

    /// The value of `key` in the plan's unit.
    pub fn time(&self, key: &str, time: Time) -> Result<f64, BadInput> {
        time.value_in(self.unit, self.bare_unit).ok_or_else(|| self.mixed(key))
    }

    /// [`Plan::time`] for a key that defaults to 0.
    pub fn time_or_zero(&self, key: &str, time: Option<Time>) -> Result<f64, BadInput> {
        time.map_or(Ok(0.0), |time| self.time(key, time))
    }

    /// [`Plan::time`] for a time that cannot be 0.
    pub fn positive_time(&self, key: &str, time: Time) -> Result<f64, BadInput> {
        let time = Some(self.time(key, time)?).filter(|time| *time >= 1e-100);
        time.ok_or_else(|| self.error(key, format!("`{key}` is 0: raise it")))
    }

    /// The span, in the plan's unit, that the file's rates are per: one bare unit, or else an hour.
    pub fn rate_period(&self) -> f64 {
        self.unit.given_rate_period(self.bare_unit)
    }

    /// The law at `key`, in the plan's unit.
    pub fn law(
        &self,
        key: &str,
        mixture: &[LawKeys],
        background_mean: Option<Time>,
    ) -> Result<Law, BadInput> {
        let (law, unit) = resolve_law(mixture, background_mean, self.bare_unit)
            .map_err(|error| self.error(key, error))?;
        if unit == self.unit { Ok(law) } else { Err(self.mixed(key)) }
    }

    fn mixed(&self, key: &str) -> BadInput {
        let problem = "has a bare number, and other times have units";
        self.error(key, format!("`{key}` {problem}: give it a unit, or {SAY_UNIT}"))
    }
}

fn unit_of(table: &Value, bare_unit: Option<Duration>) -> TimeUnit {
    // An event log is in seconds.
    if bare_unit.is_some() || has_units(table) || table.get("log").is_some() {
        TimeUnit::Seconds
    } else {
        TimeUnit::Bare
    }
}

fn has_units(value: &Value) -> bool {
    const NOT_TIMES: [&str; 5] = ["name", "process", "history", "above", "command"];
    match value {
        Value::String(text) => matches!(text.parse(), Ok(Time::Duration(_))),
        Value::Array(items) => items.iter().any(has_units),
        Value::Table(table) => {
            table.iter().any(|(key, value)| !NOT_TIMES.contains(&key.as_str()) && has_units(value))
        }
        _ => false,
    }
}
