//! Past runs from CSV or a plain list, as people and spreadsheets save them.
//!
//! A row is read, or refused with the reason, or left out with a note.

mod columns;
mod duration;
mod endings;
mod error;
mod grid;
mod groups;
mod header;
mod instant;
mod length;
mod lifetimes;
mod moments;
mod origin;
mod outcome;
mod times;

pub use duration::{Decimal, Length, is_length, length, unit_seconds};
pub use error::{Cell, LineError, SheetError};
pub use grid::{PREAMBLE, SEPARATORS, cells, is_blank, is_unknown, reader, split, uncommented};
pub use header::{Role, classify, words};
pub use instant::{DateOrder, from_day_number, instant, unix_dates, unix_time, zone_note};
pub use outcome::named;

use self::grid::Grid;
use super::Past;
use super::series::GraphHints;
use crate::units::TimeUnit;

/// What the user said of a file, to settle what it leaves open.
#[derive(Clone, Debug, Default)]
pub struct Hints {
    /// The process or unit to read.
    pub process: Option<String>,
    /// The seconds that a bare 1 stands for.
    pub time_unit: Option<f64>,
    pub time_column: Option<String>,
    pub failed_column: Option<String>,
    /// `none` says that each row is one run.
    pub count_column: Option<String>,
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
    let wanted = columns.process.zip(hints.process.as_deref());
    let is_wanted = |row: &usize| {
        let stem = |name| str::trim_end_matches(name, ".service");
        wanted.is_none_or(|(column, name)| stem(grid.cell(*row, column)) == stem(name))
    };
    let rows = Vec::from_iter((0..grid.lines.len()).filter(is_wanted));
    if let Some((column, name)) = wanted.filter(|_| rows.is_empty()) {
        let known = std::collections::BTreeSet::from_iter(grid.column(column));
        let known = known.into_iter().map(String::from).collect();
        return Err(SheetError::UnknownProcess { name: name.into(), known });
    }
    let (runs, unit) = match columns.lone_date() {
        Some(date) => {
            (moments::runs(&grid, &columns, date, rows, hints, &mut notes)?, TimeUnit::Seconds)
        }
        None => lifetimes::runs(&grid, &columns, rows, hints, &mut notes)?,
    };
    let origin = Some(origin::describe(&grid, &columns, hints));
    Ok(Past { name: hints.process.clone(), origin, ..Past::new(runs, unit, notes) })
}

#[cfg(test)]
mod tests;
