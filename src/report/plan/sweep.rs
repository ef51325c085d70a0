//! A sweep as CSV.

use super::Answer;
use crate::plan::Step;
use crate::text::printable;

/// A row of titles, and one for each value of `key`.
pub fn csv(key: &str, steps: &[Step<Answer>]) -> anyhow::Result<String> {
    let mut titles = vec![key];
    for (title, _) in steps.iter().flat_map(|step| &step.answer.columns) {
        if !titles.contains(&title.as_str()) {
            titles.push(title);
        }
    }
    let mut csv = csv::Writer::from_writer(Vec::new());
    csv.write_record(titles.iter().map(|title| printable(title).into_owned()))?;
    for Step { value, answer, .. } in steps {
        let cell = |title: &str| {
            let number = answer.columns.iter().find(|column| column.0 == title)?.1?;
            number.is_finite().then(|| number.to_string())
        };
        let first = value.as_str().map_or_else(|| value.to_string(), String::from);
        let rest = titles[1..].iter().map(|title| cell(title).unwrap_or_default());
        csv.write_record([printable(&first).into_owned()].into_iter().chain(rest))?;
    }
    Ok(String::from_utf8(csv.into_inner()?)?)
}
