//! The keys of `[queue]`, checked and put in the plan's unit.

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use toml::Value;

use super::Assumption;
use crate::config::{Amount, LawKeys, Time, lifetime_or_mixture};
use crate::model::queue::{
    AgesBy, Goal, Load, MAX_CAPACITY, MIN_FAILURE_FACTOR, Objective, Policy, Server, Service,
};
use crate::plan::Plan;
use crate::text::BadInput;
use crate::units::{TimeUnit, parse_duration};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Keys {
    arrival_rate: Rate,
    capacity: Amount,
    #[serde(deserialize_with = "steady_or_slowing")]
    service_rate: ServiceKeys,
    lifetime: Option<LawKeys>,
    mixture: Option<Vec<LawKeys>>,
    ages_by: Option<AgesBy>,
    #[serde(default)]
    by_length: Vec<LoadKeys>,
    failure_downtime: Option<Time>,
    restart_downtime: Option<Time>,
    policy: Option<PolicyName>,
    threshold: Option<Amount>,
    objective: Option<Objective>,
    min_availability: Option<Amount>,
    max_loss: Option<Amount>,
    max_response: Option<Time>,
    age: Option<Time>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum PolicyName {
    Timer,
    Idle,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ServiceKeys {
    start: Rate,
    floor: Rate,
    floor_at: Time,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LoadKeys {
    length: Amount,
    service: Option<Amount>,
    failure: Option<Amount>,
}

/// `6`, or `"200/s"`.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Value")]
enum Rate {
    Bare(f64),
    PerSecond(f64),
}

#[derive(Debug, thiserror::Error)]
#[error("`{0}` is not a rate above 0: write one such as 6 or \"200/s\"")]
struct InvalidRate(String);

impl TryFrom<Value> for Rate {
    type Error = InvalidRate;
    fn try_from(value: Value) -> Result<Self, InvalidRate> {
        let text = value.as_str().map_or_else(|| value.to_string(), String::from);
        let count = |text: &str| text.parse().ok().map(|Amount(n)| n).filter(|n| *n >= 1e-100);
        let rate = match text.split_once('/') {
            None => count(&text).map(Self::Bare),
            Some((events, unit)) => {
                let span = parse_duration(unit).or_else(|_| parse_duration(&format!("1{unit}")));
                let both = count(events).zip(span.ok().filter(|span| !span.is_zero()));
                both.map(|(events, span)| Self::PerSecond(events / span.as_secs_f64()))
            }
        };
        rate.ok_or(InvalidRate(text))
    }
}

fn steady_or_slowing<'de, D: Deserializer<'de>>(input: D) -> Result<ServiceKeys, D::Error> {
    match Value::deserialize(input)? {
        Value::Table(table) => table.try_into().map_err(|error| Error::custom(error.message())),
        other => {
            let rate = Rate::try_from(other).map_err(Error::custom)?;
            Ok(ServiceKeys { start: rate, floor: rate, floor_at: Time::Bare(0.0) })
        }
    }
}

impl Keys {
    pub fn server(&self, plan: &Plan) -> Result<Server, BadInput> {
        let capacity = whole(plan, "capacity", self.capacity, 1, MAX_CAPACITY)?;
        let policy = match self.policy {
            Some(PolicyName::Idle) => {
                let threshold = self.threshold.unwrap_or(Amount(0.0));
                Policy::Idle { threshold: whole(plan, "threshold", threshold, 0, capacity)? }
            }
            Some(PolicyName::Timer) | None => Policy::Timer,
        };
        let (law_key, laws) = lifetime_or_mixture(&self.lifetime, &self.mixture)
            .map_err(|error| plan.error("mixture", error))?;
        Ok(Server {
            arrival_rate: rate(plan, "arrival_rate", self.arrival_rate)?,
            capacity,
            service: Service {
                start: rate(plan, "service_rate.start", self.service_rate.start)?,
                floor: rate(plan, "service_rate.floor", self.service_rate.floor)?,
                floor_at: plan.time("service_rate.floor_at", self.service_rate.floor_at)?,
            },
            lifetime: plan.law(law_key, laws, None)?,
            ages_by: self.ages_by.unwrap_or(AgesBy::Uptime),
            by_length: self.loads(plan)?,
            failure_downtime: plan.time_or_zero("failure_downtime", self.failure_downtime)?,
            restart_downtime: plan.time_or_zero("restart_downtime", self.restart_downtime)?,
            policy,
        })
    }

    fn loads(&self, plan: &Plan) -> Result<Vec<Load>, BadInput> {
        let factor = |name: &str, given: Option<Amount>, least: f64| {
            let factor = Some(given.map_or(1.0, |it| it.0)).filter(|it| (least..=1e6).contains(it));
            let message = format!("`{name}` is a factor, and must be from {least} to 1000000");
            factor.ok_or_else(|| plan.error("by_length", message))
        };
        let load = |keys: &LoadKeys| {
            Ok(Load {
                length: whole(plan, "by_length.length", keys.length, 0, MAX_CAPACITY)?,
                service: factor("service", keys.service, 1e-6)?,
                failure: factor("failure", keys.failure, MIN_FAILURE_FACTOR)?,
            })
        };
        let mut loads = self.by_length.iter().map(load).collect::<Result<Vec<_>, BadInput>>()?;
        loads.sort_by_key(|load| load.length);
        if let Some(pair) = loads.windows(2).find(|pair| pair[0].length == pair[1].length) {
            let message = format!("length {} is given twice: keep one", pair[0].length);
            return Err(plan.error("by_length", message));
        }
        Ok(loads)
    }

    pub fn goal(&self, plan: &Plan) -> Result<Goal, BadInput> {
        let share = |key: &str, given: Option<Amount>, example: f64| match given {
            Some(Amount(share)) if !(1e-100..1.0).contains(&share) => {
                let advice = format!("write one above 0 and below 1, such as {example}");
                Err(plan.error(key, format!("`{key}` is a share: {advice}")))
            }
            _ => Ok(given.map(|share| share.0)),
        };
        let min_availability = share("min_availability", self.min_availability, 0.999)?;
        let max_response = self.max_response.map(|time| plan.positive_time("max_response", time));
        Ok(Goal {
            objective: self.objective.unwrap_or(Objective::Availability),
            max_unavailability: min_availability.map(|share| 1.0 - share),
            max_loss: share("max_loss", self.max_loss, 0.01)?,
            max_response: max_response.transpose()?,
        })
    }

    pub fn age(&self, plan: &Plan) -> Result<Option<f64>, BadInput> {
        self.age.map(|age| plan.positive_time("age", age)).transpose()
    }

    pub fn assumptions(&self, plan: &Plan) -> Vec<Assumption> {
        let rates = [self.arrival_rate, self.service_rate.start, self.service_rate.floor];
        let hourly = plan.unit == TimeUnit::Seconds
            && plan.bare_unit.is_none()
            && rates.iter().any(|rate| matches!(rate, Rate::Bare(_)));
        let unused = self.threshold.is_some() && !matches!(self.policy, Some(PolicyName::Idle));
        let assumptions = [
            hourly.then_some(Assumption::HourlyRates),
            unused.then_some(Assumption::ThresholdIgnored),
            self.failure_downtime.is_none().then_some(Assumption::Zero("failure_downtime")),
            self.restart_downtime.is_none().then_some(Assumption::Zero("restart_downtime")),
        ];
        assumptions.into_iter().flatten().collect()
    }
}

fn rate(plan: &Plan, key: &str, rate: Rate) -> Result<f64, BadInput> {
    match (rate, plan.unit) {
        (Rate::Bare(count), _) => Ok(count / plan.rate_period()),
        (Rate::PerSecond(rate), TimeUnit::Seconds) => Ok(rate),
        (Rate::PerSecond(_), TimeUnit::Bare) => {
            let advice = "give them units, or say what they mean, such as --time-unit h";
            Err(plan.error(key, format!("this rate has a unit, and the times have none: {advice}")))
        }
    }
}

fn whole(
    plan: &Plan,
    key: &str,
    Amount(number): Amount,
    least: usize,
    most: usize,
) -> Result<usize, BadInput> {
    if number.fract() == 0.0 && (least as f64..=most as f64).contains(&number) {
        return Ok(number as usize);
    }
    Err(plan.error(key, format!("`{key}` must be a whole number from {least} to {most}")))
}
