//! Past runs from files and from the journal.

use std::path::Path;

use jiff::Timestamp;

use crate::model::Run;
use crate::text::{self, BadInput};
use crate::units::TimeUnit;

const LIMIT_MIB: u64 = 512;

/// The runs of one process.
#[derive(Clone, Debug, PartialEq)]
pub struct Past {
    /// Oldest first if [`Past::is_ordered`], and otherwise in an order that means nothing.
    pub runs: Vec<PastRun>,
    pub unit: TimeUnit,
    /// What was assumed or left out on the way, for the user to see.
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PastRun {
    pub age: f64,
    pub failed: bool,
    pub ended: Option<Timestamp>,
    /// From a failure until the next run was ready.
    pub downtime: Option<f64>,
    /// It has not ended: `age` and `ended` are as of when it was last seen.
    pub running: bool,
}

impl Past {
    /// Whether the order of the runs is known.
    pub fn is_ordered(&self) -> bool {
        self.runs.iter().all(|run| run.ended.is_some())
    }

    /// The runs as the estimators take them.
    pub fn lifetimes(&self) -> Vec<Run> {
        self.runs.iter().map(|run| Run { age: run.age, failed: run.failed }).collect()
    }
}

impl PastRun {
    /// A run of which nothing else is known.
    pub fn bare(age: f64, failed: bool) -> Self {
        Self { age, failed, ended: None, downtime: None, running: false }
    }
}

/// Reads CSV with the columns `time` and `failed`.
pub fn read(path: &Path) -> Result<Past, BadInput> {
    let text = text::decode(&text::read_bytes(path, LIMIT_MIB)?);
    let at =
        |line: u64, message: &str| BadInput(format!("{}, line {line}: {message}", path.display()));
    let mut reader =
        csv::ReaderBuilder::new().trim(csv::Trim::All).flexible(true).from_reader(text.as_bytes());
    let header = reader.headers().map_err(|error| at(1, &error.to_string()))?;
    let column = |name: &str| header.iter().position(|title| title.eq_ignore_ascii_case(name));
    let (Some(time), Some(failed)) = (column("time"), column("failed")) else {
        return Err(at(1, "the header must name the columns `time` and `failed`"));
    };
    let runs = reader.records().map(|row| {
        let row = row.map_err(|error| BadInput(format!("{}: {error}", path.display())))?;
        let line = row.position().map_or(0, csv::Position::line);
        let age = row
            .get(time)
            .and_then(|cell| cell.parse().ok())
            .filter(|age| (0.0..1e100).contains(age));
        match (age, row.get(failed)) {
            (Some(age), Some("1")) => Ok(PastRun::bare(age, true)),
            (Some(age), Some("0")) => Ok(PastRun::bare(age, false)),
            (None, _) => Err(at(line, "`time` must be a number, zero or more")),
            _ => Err(at(line, "`failed` must be 1 or 0")),
        }
    });
    Ok(Past { runs: runs.collect::<Result<_, _>>()?, unit: TimeUnit::Bare, notes: Vec::new() })
}
