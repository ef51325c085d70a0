//! Past runs from files.

use std::path::Path;

use crate::model::Run;
use crate::text::{self, BadInput};

const LIMIT_MIB: u64 = 512;

/// Reads CSV with the columns `time` and `failed`.
pub fn read(path: &Path) -> Result<Vec<Run>, BadInput> {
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
            (Some(age), Some("1")) => Ok(Run::failed(age)),
            (Some(age), Some("0")) => Ok(Run::censored(age)),
            (None, _) => Err(at(line, "`time` must be a number, zero or more")),
            _ => Err(at(line, "`failed` must be 1 or 0")),
        }
    });
    runs.collect()
}
