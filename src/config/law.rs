//! A law of lifetimes as people write it, in a TOML table or in a flag.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::de::value::MapAccessDeserializer;
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::values::{Amount, Time};
use crate::model::{Family, Law};
use crate::units::{SAY_UNIT, TimeUnit};

const MOST_LAWS: usize = 100;
const FLAG_FORM: &str = "write it as weibull:shape=2,mean=24h";

#[derive(Debug, thiserror::Error)]
pub enum LawError {
    #[error("`{0}` has no `=`; {FLAG_FORM}")]
    NoEquals(String),
    #[error("`{0}` is given twice; {FLAG_FORM}")]
    RepeatedKey(String),
    #[error("{}; {FLAG_FORM}", .0.message())]
    BadKeys(toml::de::Error),
    #[error("`{key}` must be from {low} to {high}")]
    OutOfRange { key: &'static str, low: f64, high: f64 },
    #[error("weibull and gamma take `shape`, and either `mean` or `scale`")]
    WeibullOrGammaKeys,
    #[error("exponential takes just `mean`")]
    ExponentialKeys,
    #[error("lognormal takes `sigma` and `median`")]
    LognormalKeys,
    #[error("give either `lifetime` or `mixture`")]
    LifetimeOrMixture,
    #[error("a mixture has at most {MOST_LAWS} laws: remove some")]
    TooManyLaws,
    #[error("the mixture is empty: give at least one law")]
    EmptyMixture,
    #[error("a law's times must be above 0")]
    ZeroTime,
    #[error("the law mixes bare numbers with units: {SAY_UNIT}")]
    MixedUnits,
    #[error("`weight` is 0: raise it, or leave that law out")]
    ZeroWeight,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Name {
    Weibull,
    Exponential,
    Lognormal,
    Gamma,
}

/// `{ law = "weibull", shape = 2, mean = "24h" }`, or `weibull:shape=2,mean=24h`.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, remote = "Self")]
pub struct LawKeys {
    law: Name,
    shape: Option<Amount>,
    sigma: Option<Amount>,
    mean: Option<Time>,
    scale: Option<Time>,
    median: Option<Time>,
    /// Its share of a mixture, against the other weights.
    weight: Option<Amount>,
}

/// Only from a table: the derived reader would take a list of laws for the fields of one.
impl<'de> Deserialize<'de> for LawKeys {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Table;
        impl<'de> Visitor<'de> for Table {
            type Value = LawKeys;

            fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
                out.write_str("one law, such as { law = \"weibull\", shape = 2, mean = \"24h\" }")
            }

            fn visit_map<M: MapAccess<'de>>(self, table: M) -> Result<LawKeys, M::Error> {
                LawKeys::deserialize(MapAccessDeserializer::new(table))
            }
        }
        input.deserialize_map(Table)
    }
}

impl FromStr for LawKeys {
    type Err = LawError;
    fn from_str(text: &str) -> Result<Self, LawError> {
        let (name, pairs) = text.split_once(':').unwrap_or((text, ""));
        let mut table = toml::Table::new();
        table.insert("law".into(), name.trim().to_lowercase().into());
        for pair in pairs.split(',').filter(|pair| !pair.trim().is_empty()) {
            let (key, value) =
                pair.split_once('=').ok_or_else(|| LawError::NoEquals(pair.into()))?;
            if table.insert(key.trim().into(), value.trim().into()).is_some() {
                return Err(LawError::RepeatedKey(key.into()));
            }
        }
        table.try_into().map_err(LawError::BadKeys)
    }
}

impl LawKeys {
    fn family(&self, time: impl Fn(Time) -> Result<f64, LawError>) -> Result<Family, LawError> {
        let within = |key, Amount(value), low: f64, high: f64| {
            (low..=high).contains(&value).then_some(value).ok_or(LawError::OutOfRange {
                key,
                low,
                high,
            })
        };
        let shape = self.shape.map(|shape| within("shape", shape, 0.05, 1000.0)).transpose()?;
        let sigma = self.sigma.map(|sigma| within("sigma", sigma, 0.0001, 5.0)).transpose()?;
        let [mean, scale, median] = [self.mean, self.scale, self.median].map(|key| key.map(&time));
        let times = (mean.transpose()?, scale.transpose()?, median.transpose()?);
        Ok(match (self.law, shape, sigma, times) {
            (Name::Weibull, Some(shape), None, (Some(mean), None, None)) => {
                Family::weibull_with_mean(shape, mean)
            }
            (Name::Weibull, Some(shape), None, (None, Some(scale), None)) => {
                Family::Weibull { shape, scale }
            }
            (Name::Gamma, Some(shape), None, (Some(mean), None, None)) => {
                Family::Gamma { shape, scale: mean / shape }
            }
            (Name::Gamma, Some(shape), None, (None, Some(scale), None)) => {
                Family::Gamma { shape, scale }
            }
            (Name::Exponential, None, None, (Some(mean), None, None)) => Family::exponential(mean),
            (Name::Lognormal, None, Some(sigma), (None, None, Some(median))) => {
                Family::Lognormal { sigma, median }
            }
            (Name::Weibull | Name::Gamma, ..) => return Err(LawError::WeibullOrGammaKeys),
            (Name::Exponential, ..) => return Err(LawError::ExponentialKeys),
            (Name::Lognormal, ..) => return Err(LawError::LognormalKeys),
        })
    }
}

/// The laws of a table that has exactly one of `lifetime` and `mixture`, and the key that it has.
pub fn lifetime_or_mixture<'a>(
    lifetime: &'a Option<LawKeys>,
    mixture: &'a Option<Vec<LawKeys>>,
) -> Result<(&'static str, &'a [LawKeys]), LawError> {
    match (lifetime, mixture) {
        (Some(law), None) => Ok(("lifetime", std::slice::from_ref(law))),
        (None, Some(laws)) => Ok(("mixture", laws)),
        _ => Err(LawError::LifetimeOrMixture),
    }
}

/// The law of a mixture, and what its times are in. `bare_unit` is what a bare number means.
pub fn resolve_law(
    mixture: &[LawKeys],
    background_mean: Option<Time>,
    bare_unit: Option<Duration>,
) -> Result<(Law, TimeUnit), LawError> {
    if mixture.len() > MOST_LAWS {
        return Err(LawError::TooManyLaws);
    }
    if mixture.is_empty() {
        return Err(LawError::EmptyMixture);
    }
    let times = mixture.iter().flat_map(|keys| [keys.mean, keys.scale, keys.median]);
    let has_units =
        times.chain([background_mean]).any(|time| matches!(time, Some(Time::Duration(_))));
    let unit = if has_units || bare_unit.is_some() { TimeUnit::Seconds } else { TimeUnit::Bare };
    let time = |time: Time| match time.value_in(unit, bare_unit) {
        Some(value @ 1e-100..) => Ok(value),
        Some(_) => Err(LawError::ZeroTime),
        None => Err(LawError::MixedUnits),
    };
    let parts = mixture.iter().map(|keys| match keys.weight.map_or(1.0, |weight| weight.0) {
        0.0 => Err(LawError::ZeroWeight),
        weight => Ok((weight, keys.family(time)?)),
    });
    let parts = parts.collect::<Result<_, LawError>>()?;
    Ok((Law::new(parts, background_mean.map(time).transpose()?), unit))
}
