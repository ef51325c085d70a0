//! Where a number comes from: a command or an HTTP endpoint, and the place in its answer.

use std::time::Duration;

use super::{Argv, Endpoint};

#[derive(Clone, Debug, PartialEq)]
pub struct Source {
    pub origin: Origin,
    pub pick: Pick,
    pub timeout: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Origin {
    Command(Argv),
    Http(Endpoint),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Pick {
    /// The answer is the number.
    Whole,
    /// The sum of the Prometheus series that have this name and at least these labels.
    Metric(Series),
    /// A path through JSON, with dots between its steps.
    Field(String),
}

#[derive(Debug, thiserror::Error)]
pub enum PickError {
    #[error("write `metric` like 'in_flight' or 'in_flight{{queue=\"mail\"}}'")]
    BadMetric,
    #[error("`metric` and `field` both say where the number is: keep one")]
    MetricAndField,
}

impl Pick {
    pub fn new(metric: Option<&str>, field: Option<&str>) -> Result<Self, PickError> {
        match (metric, field) {
            (None, None) => Ok(Self::Whole),
            (None, Some(field)) => Ok(Self::Field(field.into())),
            (Some(metric), None) => match Series::parse(metric.trim()) {
                Some((series, "")) => Ok(Self::Metric(series)),
                _ => Err(PickError::BadMetric),
            },
            _ => Err(PickError::MetricAndField),
        }
    }
}

/// `name{label="value"}`. The values keep their escapes.
#[derive(Clone, Debug, PartialEq)]
pub struct Series {
    pub name: String,
    pub labels: Vec<(String, String)>,
}

impl Series {
    /// The series that `text` begins with, and what follows it.
    pub fn parse(text: &str) -> Option<(Self, &str)> {
        let (name, rest) = split_name(text)?;
        let mut series = Self { name: name.into(), labels: Vec::new() };
        let Some(mut rest) = rest.strip_prefix('{') else { return Some((series, rest)) };
        loop {
            rest = rest.trim_start_matches([',', ' ', '\t']);
            if let Some(rest) = rest.strip_prefix('}') {
                return Some((series, rest));
            }
            let (label, after) = split_name(rest)?;
            let quoted = after.strip_prefix('=')?.trim_start().strip_prefix('"')?;
            let mut escaped = false;
            let end = quoted.find(|c| {
                let closes = c == '"' && !escaped;
                escaped = c == '\\' && !escaped;
                closes
            })?;
            series.labels.push((label.into(), quoted[..end].into()));
            rest = &quoted[end + 1..];
        }
    }
}

fn split_name(text: &str) -> Option<(&str, &str)> {
    let rest = text.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || "_:".contains(c));
    let name = &text[..text.len() - rest.len()];
    (!name.is_empty()).then_some((name, rest.trim_start()))
}
