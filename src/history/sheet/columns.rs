//! Decides which columns to read, or says what would settle it.

use std::collections::BTreeSet;

use super::duration::{is_length, unit_seconds};
use super::grid::Grid;
use super::header::{Role, classify};
use super::{Hints, SheetError, outcome};
use crate::history::{quoted, some_of};

#[derive(Default)]
pub struct Columns {
    pub length: Option<usize>,
    /// Holds the unit of each length.
    pub unit: Option<usize>,
    pub start: Option<usize>,
    pub end: Option<usize>,
    /// They must agree. With none, every run failed.
    pub outcomes: Vec<(usize, Role)>,
    pub process: Option<usize>,
}

struct HeaderRoles<'a> {
    grid: &'a Grid,
    roles: Vec<Option<Role>>,
}

pub fn choose(grid: &Grid, hints: &Hints, notes: &mut Vec<String>) -> Result<Columns, SheetError> {
    let has_header = grid.titles.iter().any(|title| !title.is_empty());
    let columns =
        if has_header { with_header(grid, hints, notes)? } else { without_header(grid, notes)? };
    if columns.outcomes.is_empty() && !hints.all_failed {
        notes.push("every run counts as a crash; if some were not, add a column `failed`".into());
    }
    match (columns.process, &hints.process) {
        (None, Some(name)) => return Err(SheetError::NoProcessColumn(name.clone())),
        (Some(column), None) => {
            let names: BTreeSet<&str> = grid.column(column).collect();
            if names.len() > 1 {
                let names = some_of(names);
                notes.push(format!("the runs of {names} are taken together; --process picks one"));
            }
        }
        _ => {}
    }
    Ok(columns)
}

fn without_header(grid: &Grid, notes: &mut Vec<String>) -> Result<Columns, SheetError> {
    let outcomes = match grid.titles.len() {
        1 => {
            let may_be_pair = |cell: &&str| cell.ends_with(",0") || cell.ends_with(",1");
            notes.extend(grid.column(0).find(may_be_pair).map(|cell| {
                format!(
                    "{} is taken as one number; for two columns, add a first line `time,failed`",
                    quoted(cell)
                )
            }));
            Vec::new()
        }
        2 => {
            let mut note =
                "with no header, the columns are taken as `time` and `failed`".to_string();
            if grid.separator == b',' {
                note += "; if those are decimal commas, add a first line `time`";
            }
            notes.push(note);
            vec![(1, Role::Failed)]
        }
        width => return Err(SheetError::NoHeader(width)),
    };
    Ok(Columns { length: Some(0), outcomes, ..Columns::default() })
}

fn with_header(grid: &Grid, hints: &Hints, notes: &mut Vec<String>) -> Result<Columns, SheetError> {
    let roles = (0..grid.titles.len()).map(|column| role(grid, column)).collect();
    let table = HeaderRoles { grid, roles };
    let length = match &hints.time_column {
        Some(name) => Some(table.named(name)?),
        None => match table.only(Role::Length, "pick one with --time-column")? {
            None => table.only(Role::Time, "rename one")?,
            found => found,
        },
    };
    let start = table.only(Role::Start, "rename one")?;
    let mut end = table.only(Role::End, "rename one")?;
    if length.is_none() && (start.is_none() || end.is_none()) {
        return Err(SheetError::NoTimeColumn(grid.titles.clone()));
    }
    if start.or(end).is_none() {
        end = table.with(Role::Date).next();
    }
    let outcomes =
        if hints.all_failed { Vec::new() } else { table.outcomes(hints, length, notes)? };
    let (unit, process) = (table.with(Role::Unit).next(), table.with(Role::Process).next());
    Ok(Columns { length, unit, start, end, outcomes, process })
}

/// The role that a column's title suggests, corrected by its first cells.
fn role(grid: &Grid, column: usize) -> Option<Role> {
    let mut cells = grid.column(column).filter(|cell| !cell.is_empty()).take(20).peekable();
    let role = classify(&grid.titles[column]).0?;
    let is_date = |cell: &str| !is_length(cell) && cell.matches(['-', '/', '.', ' ']).count() >= 2;
    let is_unix_time = |cell: &str| cell.parse().is_ok_and(|number: f64| number >= 1e9);
    let has_length = || grid.titles.iter().any(|title| classify(title).0 == Some(Role::Length));
    Some(match role {
        _ if cells.peek().is_none() => role,
        Role::Time if cells.clone().all(is_date) => Role::Date,
        Role::Time if has_length() && cells.clone().all(is_unix_time) => Role::Date,
        Role::End if cells.clone().all(|cell| outcome::named(cell).is_some()) => Role::Outcome,
        Role::End if cells.clone().all(|cell| outcome::yes_or_no(cell).is_some()) => return None,
        Role::Unit if !cells.any(|cell| unit_seconds(&cell.to_lowercase()).is_some()) => {
            Role::Process
        }
        _ => role,
    })
}

impl HeaderRoles<'_> {
    fn with(&self, role: Role) -> impl Iterator<Item = usize> {
        (0..self.roles.len()).filter(move |column| self.roles[*column] == Some(role))
    }

    fn title(&self, column: usize) -> String {
        self.grid.titles[column].clone()
    }

    fn only(&self, role: Role, remedy: &'static str) -> Result<Option<usize>, SheetError> {
        let mut columns = self.with(role);
        match (columns.next(), columns.next()) {
            (Some(one), Some(other)) => Err(SheetError::DuplicateColumns {
                one: self.title(one),
                other: self.title(other),
                remedy,
            }),
            (found, _) => Ok(found),
        }
    }

    fn named(&self, name: &str) -> Result<usize, SheetError> {
        let titles = &self.grid.titles;
        let found = titles.iter().position(|title| title.eq_ignore_ascii_case(name));
        found.ok_or_else(|| SheetError::UnknownColumn { name: name.into(), titles: titles.clone() })
    }

    fn outcomes(
        &self,
        hints: &Hints,
        length: Option<usize>,
        notes: &mut Vec<String>,
    ) -> Result<Vec<(usize, Role)>, SheetError> {
        if let Some(name) = &hints.failed_column {
            let column = self.named(name)?;
            let own =
                self.roles[column].filter(|role| matches!(role, Role::Censored | Role::ExitCode));
            return Ok(vec![(column, own.unwrap_or(Role::Failed))]);
        }
        let of = |role| self.with(role).map(move |column| (column, role));
        // A run may be both not failed and not planned, so only `censored` mirrors `failed`.
        let is_mirror =
            |(column, _): &(usize, Role)| self.grid.titles[*column].to_lowercase().contains("cens");
        if self.with(Role::Failed).next().is_some() {
            return Ok(of(Role::Failed).chain(of(Role::Censored).filter(is_mirror)).collect());
        }
        for role in [Role::Censored, Role::Outcome, Role::ExitCode] {
            let Some(column) = self.only(role, "pick one with --failed-column")? else { continue };
            let is_flag = |cell| outcome::yes_or_no(cell).is_some();
            let reading = match role {
                Role::Outcome if self.grid.column(column).any(is_flag) => Some("1 or yes"),
                Role::ExitCode => Some("any code but 0 and those of SIGINT and SIGTERM"),
                _ => None,
            };
            notes.extend(reading.filter(|_| hints.failed_values.is_empty()).map(|reading| {
                let title = quoted(&self.grid.titles[column]);
                format!("in {title}, {reading} is taken as a crash; --failed-values says otherwise")
            }));
            return Ok(vec![(column, role)]);
        }
        let may_tell = |column: &usize| {
            let mut cells = self.grid.column(*column).filter(|cell| !cell.is_empty()).peekable();
            let all_flags = cells.peek().is_some()
                && cells.clone().all(|cell| outcome::yes_or_no(cell).is_some());
            Some(*column) != length
                && (all_flags || cells.take(1000).any(|cell| outcome::named(cell) == Some(true)))
        };
        match (0..self.roles.len()).filter(|column| self.roles[*column].is_none()).find(may_tell) {
            Some(column) => Err(SheetError::PossibleOutcomeColumn(self.title(column))),
            None => Ok(Vec::new()),
        }
    }
}
