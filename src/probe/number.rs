//! Finds the number in an answer.

use serde_json::Value;

use super::ProbeError;
use crate::config::{Pick, Series};

/// The number, in parts: one for each series of a metric, under its labels.
pub struct Parts(pub Vec<(Labels, f64)>);

pub type Labels = Vec<(String, String)>;

impl Parts {
    pub fn sum(&self) -> f64 {
        self.0.iter().map(|(_, value)| value).sum()
    }
}

pub fn pick(pick: &Pick, answer: &str) -> Result<Parts, ProbeError> {
    let single = |value| Parts(vec![(Labels::new(), value)]);
    match pick {
        Pick::Whole => finite(answer).map(single).ok_or(ProbeError::NotANumber),
        Pick::Metric(wanted) => {
            series(wanted, answer).ok_or_else(|| ProbeError::NoMetric(wanted.name.clone()))
        }
        Pick::Field(path) => {
            let json = serde_json::from_str(answer).map_err(|_| ProbeError::NotJson)?;
            let found = field(&json, path).map(single);
            found.ok_or_else(|| ProbeError::NoField(path.clone()))
        }
    }
}

fn finite(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|number: &f64| number.is_finite())
}

/// One line of Prometheus's text or of OpenMetrics, with its value if that is a finite number.
pub fn sample(line: &str) -> Option<(Series, Option<f64>)> {
    let (series, rest) = Series::parse(line)?;
    Some((series, rest.split_whitespace().next().and_then(finite)))
}

fn series(wanted: &Series, text: &str) -> Option<Parts> {
    let found = text
        .lines()
        .map(str::trim_start)
        .filter(|line| line.starts_with(&wanted.name))
        .filter_map(sample)
        .filter(|(series, _)| series.name == wanted.name)
        .filter(|(series, _)| wanted.labels.iter().all(|label| series.labels.contains(label)))
        .map(|(series, value)| Some((series.labels, value?)));
    let parts = Parts(found.collect::<Option<_>>()?);
    (!parts.0.is_empty() && parts.sum().is_finite()).then_some(parts)
}

fn field(json: &Value, path: &str) -> Option<f64> {
    // A key may itself hold dots.
    let value = json.get(path).or_else(|| {
        path.split('.').try_fold(json, |value, step| match value {
            Value::Array(items) => items.get(step.parse::<usize>().ok()?),
            _ => value.get(step),
        })
    })?;
    value.as_f64().or_else(|| finite(value.as_str()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(metric: Option<&str>, field: Option<&str>, answer: &str) -> Option<f64> {
        pick(&Pick::new(metric, field).unwrap(), answer).ok().map(|parts| parts.sum())
    }

    #[test]
    fn a_metric_is_the_sum_of_the_series_that_match() {
        let page = "# HELP jobs 9\r\njobs{q=\"a\",x=\"} \\\" 7\"} 2 1700000000\r\n\
                    jobs{q=\"b\",} 3e0\njobs_total 100\nbroken NaN\n";
        assert_eq!(read(Some("jobs"), None, page), Some(5.0));
        assert_eq!(read(Some("jobs{q=\"a\"}"), None, page), Some(2.0));
        for absent in ["job", "jobs{q=\"c\"}", "broken"] {
            assert_eq!(read(Some(absent), None, page), None, "{absent}");
        }
    }

    #[test]
    fn a_sum_that_overflows_is_no_number() {
        assert_eq!(read(Some("a"), None, "a 1e308\na 1e308"), None);
    }

    #[test]
    fn a_field_or_a_bare_number_is_read_and_nothing_else_passes_for_zero() {
        let json = r#"{"pools": [{"busy": "4"}], "a.b": 1, "none": null}"#;
        assert_eq!(read(None, Some("pools.0.busy"), json), Some(4.0));
        assert_eq!(read(None, Some("a.b"), json), Some(1.0));
        assert_eq!(read(None, Some("none"), json), None);
        assert_eq!(read(None, None, " 7\r\n"), Some(7.0));
        for answer in ["", "nan", "-inf", "3 jobs"] {
            assert_eq!(read(None, None, answer), None, "{answer}");
        }
    }
}
