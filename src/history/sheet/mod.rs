//! Past runs from CSV or a plain list, as people and spreadsheets save them.
//!
//! A row is read, or refused with the reason, or left out with a note.

mod columns;
mod duration;
mod grid;
mod header;
mod instant;
mod outcome;
mod times;

pub use duration::Decimal;
pub use instant::DateOrder;

use self::grid::Grid;
use self::header::Role;
use self::outcome::Outcomes;
use self::times::Times;
use super::{Past, PastRun, quoted, some_of, which_lines};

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
}

pub fn parse(text: &str, hints: &Hints) -> Result<Past, String> {
    let mut notes = Vec::new();
    let mut grid = Grid::read(text, hints, &mut notes)?;
    grid.upend_list();
    if grid.lines.is_empty() {
        return Err("there is a header but no run: add one run a line".into());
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
        let at_line = |problem| format!("line {}: {problem}", grid.lines[row]);
        match times.read(row).map_err(at_line)? {
            Some((age, ended)) => {
                runs.push(PastRun {
                    ended,
                    ..PastRun::bare(age, endings.failed(row).map_err(at_line)?)
                });
            }
            None => open.push(grid.lines[row]),
        }
    }
    if let Some((column, name)) = wanted.filter(|_| runs.is_empty() && open.is_empty()) {
        let names = some_of(std::collections::BTreeSet::from_iter(grid.column(column)));
        return Err(format!("no run is `{name}`'s: give --process one of {names}"));
    }
    notes
        .extend(which_lines(&open).map(|lines| format!("left out for having no end yet: {lines}")));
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

    fn failed(&self, row: usize) -> Result<bool, String> {
        let mut answer = None;
        for (column, outcomes) in &self.columns {
            let cell = self.grid.cell(row, *column);
            if !self.failed_values.is_empty() {
                return Ok(self.failed_values.iter().any(|value| value.eq_ignore_ascii_case(cell)));
            }
            let failed = outcomes.failed(cell).ok_or_else(|| {
                format!(
                    "{} does not say whether the run failed: write yes or no, \
                     or list the values that mean a crash with --failed-values",
                    show(self.grid, row, *column)
                )
            })?;
            if answer.replace(failed) == Some(!failed) {
                return Err(format!(
                    "{} contradicts {}: correct it, or pick one with --failed-column",
                    show(self.grid, row, *column),
                    show(self.grid, row, self.columns[0].0)
                ));
            }
        }
        Ok(answer.unwrap_or(true))
    }
}

/// A cell and its column, for a message.
fn show(grid: &Grid, row: usize, column: usize) -> String {
    let cell = match grid.cell(row, column) {
        "" => "an empty cell".into(),
        cell => quoted(cell),
    };
    match grid.titles[column].as_str() {
        "" => cell,
        title => format!("{cell} in {}", quoted(title)),
    }
}

#[cfg(test)]
mod tests;
