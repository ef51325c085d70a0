//! What `plan` says: a solution as sentences, a table, JSON, curves and keys to paste.

mod age;
mod job;
mod levels;
mod levels_paste;
mod queue;
pub mod sweep;

use serde_json::{Map, Value, json};

use super::table;
use crate::plan::{Plan, Solution};
use crate::text::{BadInput, printable};
use crate::units::TimeUnit;

#[derive(Clone, Debug)]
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
#[derive(Clone, Debug)]
pub struct Curve {
    pub name: String,
    pub x: Axis,
    pub y: Axis,
    pub points: Vec<(f64, f64)>,
    pub chosen: Option<(f64, f64)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Axis {
    /// In lower case.
    pub label: &'static str,
    pub kind: Kind,
}

/// What the numbers along an axis are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Number,
    /// From 0 to 1.
    Share,
    Time(TimeUnit),
}

impl Axis {
    pub fn number(label: &'static str) -> Self {
        Self { label, kind: Kind::Number }
    }

    pub fn share(label: &'static str) -> Self {
        Self { label, kind: Kind::Share }
    }

    pub fn time(label: &'static str, unit: TimeUnit) -> Self {
        Self { label, kind: Kind::Time(unit) }
    }
}

impl Answer {
    /// Solves `plan`. It also fails where the daemon would refuse the keys to paste.
    pub fn of(plan: &Plan) -> Result<Self, BadInput> {
        match &plan.solve()? {
            Solution::Age(solved) => Ok(age::answer(solved)),
            Solution::Levels(solved) => levels::answer(plan, solved),
            Solution::Queue(solved) => Ok(queue::answer(solved)),
            Solution::Job(solved) => Ok(job::answer(solved)),
        }
    }

    pub fn text(&self) -> String {
        let parts = [lines(&self.words), table(&self.table), lines(&self.policy)];
        parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n")
    }

    /// The model's fields, and those that all models share.
    pub fn fields(&self, plan: &Plan) -> Map<String, Value> {
        let mut fields = Map::new();
        fields.insert("model".into(), plan.model.into());
        fields.insert("time_unit".into(), json!(plan.unit));
        fields.extend(self.json.as_object().cloned().unwrap_or_default());
        fields.insert("reason".into(), self.words.join(" ").into());
        fields.insert("toml".into(), lines(&self.policy).into());
        fields.insert("notes".into(), self.notes.clone().into());
        fields
    }
}

/// The columns of a sweep that are fields of the JSON too.
fn columns(json: &Value, names: &[&str]) -> Vec<(String, Option<f64>)> {
    names.iter().map(|&name| (name.into(), json[name].as_f64())).collect()
}

fn lines(lines: &[String]) -> String {
    lines
        .iter()
        .flat_map(|text| text.lines())
        .map(|line| format!("{}\n", printable(line)))
        .collect()
}
