//! One plan solved for each of several values of one key.

use std::str::FromStr;

use toml::Value;

use super::Plan;
use crate::config::{Time, ValueError};
use crate::text::BadInput;
use crate::units::round_to_digits;

const MOST_STEPS: usize = 1000;

#[derive(Debug, thiserror::Error)]
pub enum SweepError {
    #[error("write KEY=FROM:TO:STEPS or KEY=A,B,C, such as lifetime.shape=1:4:7")]
    Malformed,
    #[error(transparent)]
    End(#[from] ValueError),
    #[error("the number of steps must be from 2 to {MOST_STEPS}")]
    Steps,
    #[error("give both ends a unit, or neither")]
    MixedUnits,
}

#[derive(Clone, Debug)]
pub struct Sweep {
    pub key: String,
    values: Vec<Value>,
}

/// One value, with a duration in seconds, and the answer for it.
pub struct Step<T> {
    pub value: serde_json::Value,
    pub plan: Plan,
    pub answer: T,
}

impl FromStr for Sweep {
    type Err = SweepError;
    fn from_str(text: &str) -> Result<Self, SweepError> {
        let (key, values) = text.split_once('=').ok_or(SweepError::Malformed)?;
        let values: Vec<Value> = match values.split(':').map(str::trim).collect::<Vec<_>>()[..] {
            [from, to, steps] => range(from.parse()?, to.parse()?, steps)?,
            [list] if !list.is_empty() => list.split(',').map(listed).collect(),
            _ => return Err(SweepError::Malformed),
        };
        if key.split('.').any(|part| part.trim().is_empty()) {
            return Err(SweepError::Malformed);
        }
        Ok(Self { key: key.trim().into(), values })
    }
}

fn range(from: Time, to: Time, steps: &str) -> Result<Vec<Value>, SweepError> {
    let steps = steps.parse().ok().filter(|steps| (2..=MOST_STEPS).contains(steps));
    let steps = steps.ok_or(SweepError::Steps)?;
    let end = |time| match time {
        Time::Bare(number) => (number, false),
        Time::Duration(duration) => (duration.as_secs_f64(), true),
    };
    let ((from, from_has_unit), (to, to_has_unit)) = (end(from), end(to));
    if from_has_unit != to_has_unit && (if to_has_unit { from } else { to }) != 0.0 {
        return Err(SweepError::MixedUnits);
    }
    let value = |step: usize| {
        let exact = from + (to - from) * step as f64 / (steps - 1) as f64;
        let number = round_to_digits(exact, 12);
        match from_has_unit || to_has_unit {
            true => format!("{}s", (number * 1e6).round() / 1e6).into(),
            false if number.fract() == 0.0 && number < 1e15 => Value::Integer(number as i64),
            false => number.into(),
        }
    };
    Ok((0..steps).map(value).collect())
}

/// A number or a truth value as TOML reads it, and anything else as text.
fn listed(text: &str) -> Value {
    text.trim().parse().unwrap_or_else(|_| text.trim().into())
}

impl Sweep {
    /// Ends at the first value for which `answer` fails.
    pub fn run<T>(
        &self,
        plan: &Plan,
        answer: impl Fn(&Plan) -> Result<T, BadInput>,
    ) -> Result<Vec<Step<T>>, BadInput> {
        let key = self.key.strip_prefix(&format!("{}.", plan.model)).unwrap_or(&self.key);
        let step = |value: &Value| {
            let mut table = plan.table.clone();
            let missing = || format!("--sweep: the plan has no `{key}`; lists count from 0");
            *place(&mut table, key).ok_or_else(|| plan.error(key, missing()))? = value.clone();
            let plan = plan.changed(key, table);
            let blame = |error| BadInput(format!("{error} (with {key} = {value})"));
            let answer = answer(&plan).map_err(blame)?;
            let value = match value.as_str().map(str::parse) {
                Some(Ok(Time::Duration(duration))) => duration.as_secs_f64().into(),
                _ => serde_json::to_value(value).unwrap_or_default(),
            };
            Ok(Step { value, plan, answer })
        };
        self.values.iter().map(step).collect()
    }
}

/// The value at a dotted key. A key that a table lacks is added, for the model to judge.
fn place<'a>(table: &'a mut Value, key: &str) -> Option<&'a mut Value> {
    key.split('.').try_fold(table, |value, part| match value {
        Value::Table(table) => Some(table.entry(part).or_insert(toml::Table::new().into())),
        Value::Array(items) => items.get_mut(part.parse::<usize>().ok()?),
        _ => None,
    })
}
