//! What every model answers with.

use serde::Serialize;
use serde_json::{Map, Value};

use crate::text::printable;

#[derive(Clone, Debug, Default)]
pub struct Answer {
    /// The answer in sentences, one to a line.
    pub words: Vec<String>,
    /// Rows of cells, the titles first.
    pub table: Vec<Vec<String>>,
    /// The model's own fields of `--json`, as an object.
    pub json: Value,
    /// One row of a sweep. `None` is an empty cell, such as the age for "never".
    pub columns: Vec<(String, Option<f64>)>,
    /// The keys that put the answer to work, or comments that say why there are none.
    pub policy: Vec<String>,
    pub curves: Vec<Curve>,
    /// What was assumed or left out, for standard error.
    pub notes: Vec<String>,
}

/// How one measure depends on the choice that the plan makes.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Curve {
    pub name: String,
    pub x_label: String,
    pub y_label: String,
    /// `x` is a time in the plan's unit.
    pub x_is_time: bool,
    pub points: Vec<(f64, f64)>,
    pub chosen: Option<(f64, f64)>,
}

impl Curve {
    /// A label that ends in "time" names one, in the plan's unit.
    pub fn y_is_time(&self) -> bool {
        self.y_label.ends_with(" time")
    }
}

impl Answer {
    pub fn text(&self) -> String {
        let parts = [lines(&self.words), aligned(&self.table), lines(&self.policy)];
        parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n")
    }

    /// The model's fields, and those that all models share.
    pub fn fields(&self) -> Map<String, Value> {
        let mut fields = self.json.as_object().cloned().unwrap_or_default();
        fields.insert("reason".into(), self.words.join(" ").into());
        fields.insert("toml".into(), lines(&self.policy).into());
        fields.insert("notes".into(), self.notes.clone().into());
        fields
    }
}

fn lines(lines: &[String]) -> String {
    lines
        .iter()
        .flat_map(|text| text.lines())
        .map(|line| format!("{}\n", printable(line)))
        .collect()
}

fn aligned(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        cells.map(|cell| printable(cell).chars().count()).max().unwrap_or(0).min(200)
    };
    let line = |row: &Vec<String>| {
        let cells = row.iter().enumerate();
        let cells = cells.map(|(column, cell)| format!("{:1$}  ", printable(cell), width(column)));
        format!("{}\n", cells.collect::<String>().trim_end())
    };
    rows.iter().map(line).collect()
}
