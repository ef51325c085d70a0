//! Decides which columns to read, or says what would settle it.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::duration::{is_length, unit_seconds};
use super::grid::Grid;
use super::groups::{Groups, whole};
use super::header::{Role, classify, says_crash, words};
use super::instant::{from_day_number, time_of_day, unix_dates};
use super::{Hints, SheetError, length, outcome};
use crate::history::{dates, quoted, some_of};

const INSTANCES: &str = "host hostname machine server node instance pod container worker replica";
/// Beside a date, these give no reason to doubt that each row is a crash.
const ASIDES: &str =
    "id no nr pid note notes comment comments remark description signal version name ticket";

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
    /// Tells whose crash a lone date is.
    pub host: Option<usize>,
    /// A column of dates, and the one with their times of day.
    pub time_of_day: Option<(usize, usize)>,
    pub groups: Groups,
}

impl Columns {
    /// The one column of dates, in a table that has no other way to tell a run's length.
    pub fn lone_date(&self) -> Option<usize> {
        self.start.xor(self.end).filter(|_| self.length.is_none())
    }

    /// A date, with its time of day if that has a column of its own.
    pub fn date<'a>(&self, grid: &'a Grid, row: usize, column: usize) -> Cow<'a, str> {
        let time = self.time_of_day.filter(|(date, _)| *date == column);
        match time.map(|(_, time)| grid.cell(row, time)).filter(|time| !time.is_empty()) {
            Some(time) => format!("{} {time}", grid.cell(row, column)).into(),
            None => grid.cell(row, column).into(),
        }
    }
}

pub struct HeaderRoles<'a> {
    pub grid: &'a Grid,
    pub roles: Vec<Option<Role>>,
}

pub fn choose(grid: &Grid, hints: &Hints, notes: &mut Vec<String>) -> Result<Columns, SheetError> {
    let has_header = grid.titles.iter().any(|title| !title.is_empty());
    let columns =
        if has_header { with_header(grid, hints, notes)? } else { without_header(grid, notes)? };
    let is_said = hints.all_failed || matches!(columns.groups, Groups::Tallies(_));
    if columns.outcomes.is_empty() && columns.lone_date().is_none() && !is_said {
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
    let roles = (0..grid.titles.len()).map(|column| role(grid, column, hints)).collect();
    let mut table = HeaderRoles { grid, roles };
    let given = hints.time_column.as_ref().map(|name| table.named(name)).transpose()?;
    let time_of_day = table.time_of_day().filter(|(_, time)| Some(*time) != given);
    if let Some((_, time)) = time_of_day {
        table.roles[time] = None;
    }
    let (unit, process) = (table.with(Role::Unit).next(), table.with(Role::Process).next());
    let mut columns = Columns { unit, process, time_of_day, ..Columns::default() };
    let unix = |column: usize| {
        unix_dates(grid.filled(column), classify(&grid.titles[column]).1.or(hints.time_unit))
    };
    if let Some(date) = given.filter(|it| table.holds(*it, dates::is_date) || unix(*it)) {
        columns.end = Some(date);
    } else {
        columns.length = if given.is_some() { given } else { length::choose(&table, notes)? };
        columns.start = table.only(Role::Start, "rename one")?;
        columns.end = table.only(Role::End, "rename one")?;
        if columns.start.or(columns.end).is_none() {
            let is_unnamed =
                |it: &usize| table.roles[*it].is_none() && table.holds(*it, dates::is_date);
            let unnamed =
                (0..grid.titles.len()).filter(|_| columns.length.is_none()).find(is_unnamed);
            columns.end = table.with(Role::Date).next().or(unnamed);
        }
    }
    columns.time_of_day =
        time_of_day.filter(|(date, _)| [columns.start, columns.end].contains(&Some(*date)));
    if let Some(date) = columns.lone_date() {
        columns.host = (0..grid.titles.len()).find(|column| table.is_among(*column, INSTANCES));
        if given.is_none() {
            table.check_rows_are_ends(&columns, date, hints)?;
        }
    } else if columns.length.or(columns.start).is_none() {
        return Err(SheetError::NoTimeColumn(grid.titles.clone()));
    } else {
        columns.groups = Groups::choose(&table, hints)?;
    }
    if let Groups::Count(column) = columns.groups {
        table.roles[column] = Some(Role::Count);
    }
    if !hints.all_failed && !matches!(columns.groups, Groups::Tallies(_)) {
        columns.outcomes = table.outcomes(hints, columns.length, notes)?;
    }
    Ok(columns)
}

/// The role that a column's title suggests, corrected by its first cells.
fn role(grid: &Grid, column: usize, hints: &Hints) -> Option<Role> {
    let mut cells = grid.filled(column).take(20).peekable();
    let (role, unit) = classify(&grid.titles[column]);
    let role = role?;
    let is_date = |cell: &str| !is_length(cell) && cell.matches(['-', '/', '.', ' ']).count() >= 2;
    let is_unix_time = |cell: &str| cell.parse().is_ok_and(|number: f64| number >= 1e9);
    let has_length = || grid.titles.iter().any(|title| classify(title).0 == Some(Role::Length));
    Some(match role {
        _ if cells.peek().is_none() => role,
        Role::Time if cells.clone().all(is_date) => Role::Date,
        Role::Time if has_length() && cells.clone().all(is_unix_time) => Role::Date,
        Role::Time | Role::Length
            if (role == Role::Time || unit.is_some())
                && unix_dates(cells.clone(), unit.or(hints.time_unit)) =>
        {
            Role::Date
        }
        Role::Failed | Role::Failures if cells.clone().all(dates::is_date) => Role::End,
        Role::Failures | Role::Survivors if !cells.clone().all(|cell| whole(cell).is_some()) => {
            return None;
        }
        Role::End if cells.clone().all(|cell| outcome::named(cell).is_some()) => Role::Outcome,
        Role::End if cells.clone().all(|cell| outcome::yes_or_no(cell).is_some()) => return None,
        Role::Unit if !cells.any(|cell| unit_seconds(&cell.to_lowercase()).is_some()) => {
            Role::Process
        }
        _ => role,
    })
}

impl HeaderRoles<'_> {
    pub fn with(&self, role: Role) -> impl Iterator<Item = usize> {
        (0..self.roles.len()).filter(move |column| self.roles[*column] == Some(role))
    }

    fn title(&self, column: usize) -> String {
        self.grid.titles[column].clone()
    }

    /// Whether the column holds something, and its first cells are all like that.
    pub fn holds(&self, column: usize, is: impl Fn(&str) -> bool) -> bool {
        let mut cells = self.grid.filled(column).take(50).peekable();
        cells.peek().is_some() && cells.all(is)
    }

    pub fn holds_times_of_day(&self, column: usize) -> bool {
        let bare =
            |cell: &str| cell.trim_end_matches(['A', 'P', 'M', 'a', 'p', 'm', ' ']).to_string();
        self.holds(column, |cell| cell.contains(':') && time_of_day(&bare(cell)).is_some())
    }

    fn is_among(&self, column: usize, titles: &str) -> bool {
        let title = words(&self.grid.titles[column]).concat();
        titles.split(' ').any(|known| known == title)
    }

    /// A column of days, and a column `time` that says when on each day.
    fn time_of_day(&self) -> Option<(usize, usize)> {
        let time = self.with(Role::Time).find(|column| self.holds_times_of_day(*column))?;
        let is_day = |cell: &str| !cell.contains(':') && dates::is_date(cell);
        Some(((0..self.roles.len()).find(|column| self.holds(*column, is_day))?, time))
    }

    /// Any table may have a date in each row. Other columns may show that its rows are no crashes.
    fn check_rows_are_ends(
        &self,
        columns: &Columns,
        date: usize,
        hints: &Hints,
    ) -> Result<(), SheetError> {
        let has_outcome = self.roles.iter().flatten().any(|it| it.tells_outcome());
        let is_crash = says_crash(&self.grid.titles[date]);
        let is_doubt = |&column: &usize| {
            let is_known = match self.roles[column] {
                None => self.is_among(column, ASIDES) || Some(column) == columns.host,
                Some(role) => !matches!(role, Role::Count | Role::Failures | Role::Survivors),
            };
            let is_used = column == date || columns.time_of_day.is_some_and(|it| it.1 == column);
            let may_be_length = self.holds(column, is_length)
                && !self.holds(column, |it| outcome::yes_or_no(it).is_some());
            let is_filled = self.grid.filled(column).next().is_some()
                && !words(&self.grid.titles[column]).is_empty();
            let is_said = has_outcome || hints.all_failed || hints.failed_column.is_some();
            !is_known && !is_used && is_filled && !is_crash && (may_be_length || !is_said)
        };
        match (0..self.roles.len()).find(is_doubt) {
            Some(other) => {
                Err(SheetError::DatesOrLengths { date: self.title(date), other: self.title(other) })
            }
            // Plain numbers under `start` or `end` are no dates.
            None if self.holds(date, |cell| is_length(cell) && from_day_number(cell).is_none())
                && !unix_dates(self.grid.filled(date), None) =>
            {
                Err(SheetError::NoTimeColumn(self.grid.titles.clone()))
            }
            None => Ok(()),
        }
    }

    pub fn duplicate(&self, one: usize, other: usize, remedy: &'static str) -> SheetError {
        SheetError::DuplicateColumns { one: self.title(one), other: self.title(other), remedy }
    }

    fn only(&self, role: Role, remedy: &'static str) -> Result<Option<usize>, SheetError> {
        let mut columns = self.with(role);
        match (columns.next(), columns.next()) {
            (Some(one), Some(other)) => Err(self.duplicate(one, other, remedy)),
            (found, _) => Ok(found),
        }
    }

    pub fn named(&self, name: &str) -> Result<usize, SheetError> {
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
        let is_free =
            |it: &usize| matches!(self.roles[*it], None | Some(Role::Failures | Role::Survivors));
        match (0..self.roles.len()).filter(is_free).find(may_tell) {
            Some(column) => Err(SheetError::PossibleOutcomeColumn(self.title(column))),
            None => Ok(Vec::new()),
        }
    }
}
