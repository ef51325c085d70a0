//! Past runs from CSV or a plain list, as people and spreadsheets save them.
//!
//! A row is read, or refused with the reason, or left out with a note.

mod columns;
mod duration;
mod error;
mod grid;
mod header;
mod instant;
mod outcome;
mod times;

pub use duration::{Decimal, Length, is_length, length, unit_seconds};
pub use error::{Cell, LineError, SheetError};
pub use grid::{PREAMBLE, SEPARATORS, cells, is_blank, reader, split, uncommented};
pub use header::{Role, classify, words};
pub use instant::{DateOrder, instant, unix_time, zone_note};
pub use outcome::named;

use self::grid::Grid;
use self::outcome::Outcomes;
use self::times::Times;
use super::series::GraphHints;
use super::{Past, PastRun, lines_note, quoted};

/// What the user said of a file, to settle what it leaves open.
#[derive(Clone, Debug, Default)]
pub struct Hints {
    /// The process or unit to read.
    pub process: Option<String>,
    /// The seconds that a bare 1 stands for.
    pub time_unit: Option<f64>,
    pub time_column: Option<String>,
    pub failed_column: Option<String>,
    pub failed_values: Vec<String>,
    pub all_failed: bool,
    pub decimal: Option<Decimal>,
    pub date_order: Option<DateOrder>,
    /// The rest, should the file hold samples.
    pub graph: GraphHints,
}

pub fn parse(text: &str, hints: &Hints) -> Result<Past, SheetError> {
    let mut notes = Vec::new();
    let mut grid = Grid::read(text, hints, &mut notes)?;
    grid.transpose_list();
    if grid.lines.is_empty() {
        return Err(SheetError::NoRows);
    }
    let columns = columns::choose(&grid, hints, &mut notes)?;
    let mut times = Times::new(&grid, &columns, hints, &mut notes)?;
    let endings = Endings::new(&grid, &columns.outcomes, hints, &mut notes);
    let wanted = columns.process.zip(hints.process.as_deref());
    let is_wanted = |row: &usize| {
        let stem = |name| str::trim_end_matches(name, ".service");
        wanted.is_none_or(|(column, name)| stem(grid.cell(*row, column)) == stem(name))
    };
    let (mut runs, mut open) = (Vec::with_capacity(grid.lines.len()), Vec::new());
    for row in (0..grid.lines.len()).filter(is_wanted) {
        let at_line = |error: LineError| error.at(grid.lines[row]);
        let Some((age, ended)) = times.read(row).map_err(at_line)? else {
            open.push(grid.lines[row]);
            continue;
        };
        runs.push(PastRun { ended, ..PastRun::bare(age, endings.failed(row).map_err(at_line)?) });
    }
    if let Some((column, name)) = wanted.filter(|_| runs.is_empty() && open.is_empty()) {
        let known = std::collections::BTreeSet::from_iter(grid.column(column));
        let known = known.into_iter().map(String::from).collect();
        return Err(SheetError::UnknownProcess { name: name.into(), known });
    }
    notes.extend(lines_note("left out for having no end yet", &open));
    let unit = times.finish(&mut runs, &mut notes)?;
    Ok(Past { name: hints.process.clone(), ..Past::new(runs, unit, notes) })
}

/// Reads how each run ended.
struct Endings<'a> {
    grid: &'a Grid,
    columns: Vec<(usize, Outcomes)>,
    failed_values: &'a [String],
}

impl<'a> Endings<'a> {
    fn new(
        grid: &'a Grid,
        columns: &[(usize, Role)],
        hints: &'a Hints,
        notes: &mut Vec<String>,
    ) -> Self {
        let used = if hints.failed_values.is_empty() { columns.len() } else { 1 };
        for value in &hints.failed_values {
            let holds = |(column, _): &(usize, Role)| {
                grid.column(*column).any(|cell| cell.eq_ignore_ascii_case(value))
            };
            if !columns.first().is_some_and(holds) {
                notes
                    .push(format!("no run ends in {}, which --failed-values lists", quoted(value)));
            }
        }
        let read = |&(column, role)| (column, Outcomes::new(role, grid.column(column)));
        Self {
            grid,
            columns: columns.iter().take(used).map(read).collect(),
            failed_values: &hints.failed_values,
        }
    }

    fn failed(&self, row: usize) -> Result<bool, LineError> {
        let (mut answer, cite) = (None, |column| self.grid.cite(row, column));
        for (column, outcomes) in &self.columns {
            let cell = self.grid.cell(row, *column);
            if !self.failed_values.is_empty() {
                return Ok(self.failed_values.iter().any(|value| value.eq_ignore_ascii_case(cell)));
            }
            let failed =
                outcomes.failed(cell).ok_or_else(|| LineError::UnknownOutcome(cite(*column)))?;
            if answer.replace(failed) == Some(!failed) {
                return Err(LineError::Contradiction(cite(*column), cite(self.columns[0].0)));
            }
        }
        Ok(answer.unwrap_or(true))
    }
}

#[cfg(test)]
mod tests;
