//! Samples from a table: the plain CSV, a Grafana export, psrecord's log, or one of the user's own.

mod cells;
mod clock;
mod columns;
mod head;
mod nature;
mod origin;
mod points;
mod rows;
mod sizes;

use std::collections::BTreeSet;
use std::fs::File;

use jiff::tz::TimeZone;

use self::cells::{Numbers, is_number, split_unit};
use self::clock::{Clock, Notation, Stamp};
use self::columns::{Columns, TimeColumn};
use self::head::Head;
use self::points::PointReader;
use self::rows::Header;
use super::GraphHints;
use super::error::{GraphError, RowError};
use super::gather::{Gathering, Kind};
use super::point::{Axis, Field};
use super::title::{Meaning, RESIDENT, Title};
use crate::history::input::{FromStart, Input};
use crate::history::sheet::{Cell, DateOrder, Decimal, LineError, classify};
use crate::history::{quoted, some_of};

/// A table whose layout is known from its first rows.
pub struct Table {
    header: Header,
    head: Head,
    columns: Columns,
    clock: Clock,
    /// The seconds that a bare 1 stands for, where no title says.
    time_unit: Option<f64>,
}

impl Table {
    pub fn find(input: &Input, hints: &GraphHints) -> Result<Self, GraphError> {
        let header = Header::find(input.head(), input.encoding()?, hints.time_column.as_deref())?;
        let head = Head::read(input, &header)?;
        let columns = Columns::choose(&header.titles, &head, hints)?;
        let numbers =
            Numbers { decimal: hints.decimal, usual: Decimal::usual_with(header.separator) };
        let order = hints.date_order.unwrap_or(DateOrder::Dmy);
        let clock = Clock { numbers, order, zone: TimeZone::system() };
        let mut table = Self { header, head, columns, clock, time_unit: hints.time_unit };
        let numeric = table.numeric_columns();
        let cells = numeric.iter().flat_map(|column| table.head.column(*column));
        let proved = Decimal::proved_by(cells.map(|cell| split_unit(cell).0));
        table.clock.numbers.decimal = hints.decimal.or(proved);
        if let (None, Some(time)) = (hints.date_order, table.columns.time) {
            let order = DateOrder::proved_by(table.head.column(time.column), &table.clock.zone);
            table.clock.order = order.unwrap_or(DateOrder::Mdy);
        }
        Ok(table)
    }

    pub fn read(
        mut self,
        file: &File,
        hints: &GraphHints,
        progress: &dyn Fn(f64),
    ) -> Result<Gathering, GraphError> {
        if self.columns.groups.is_empty() {
            return Err(GraphError::NoReadingColumn(self.header.titles));
        }
        let mut notes = self.notes();
        self.settle_decimal(file, &mut notes)?;
        if hints.date_order.is_none() {
            self.settle_date_order(file)?;
        }
        let Self { header, columns, head, clock, .. } = &self;
        let units = sizes::units(&header.titles, columns, head, clock.numbers, hints, &mut notes);
        let mut gathering = Gathering::new(self.kind(), notes);
        gathering.origin = origin::describe(&self, &units);
        let mut reader = PointReader::new(&self, units, hints, gathering);
        header.rows(FromStart::new(file, progress))?.visit(|row| reader.add(row).map(|()| true))?;
        Ok(reader.finish())
    }

    fn kind(&self) -> Kind {
        let mut groups = self.columns.groups.iter();
        let is_resident = |column: usize| {
            let title = Title::new(&self.header.titles[column]);
            title.meaning == Meaning::Is(Field::Memory) && title.rank <= RESIDENT
        };
        Kind {
            axis: match self.columns.time.map(|time| time.notation) {
                Some(Notation::Dates | Notation::DayNumbers) => Axis::Dated,
                Some(Notation::Elapsed(_)) => Axis::Elapsed,
                None => Axis::Lines,
            },
            is_resident: groups.clone().all(|group| group.main().is_some_and(is_resident)),
            states_ends: groups.any(|group| group.fields.contains_key(&Field::End)),
        }
    }

    fn notes(&self) -> Vec<String> {
        let (titles, mut notes) = (&self.header.titles, Vec::new());
        let unused = self.columns.unused(titles);
        if !unused.is_empty() {
            let read = self.columns.groups.iter().filter_map(|group| group.main());
            let unused = some_of(unused);
            notes.push(match some_of(read.map(|column| &titles[column])).as_str() {
                "" => format!("not used: {unused}"),
                read => format!("reading {read}, and not {unused}; --memory-column picks another"),
            });
        }
        let time = self.columns.time.filter(|time| time.notation != Notation::Dates);
        let uptime = self.columns.groups.iter().find_map(|group| group.fields.get(&Field::Uptime));
        for &column in time.iter().map(|time| &time.column).chain(uptime) {
            let is_bare = classify(&titles[column]).1.or(self.time_unit).is_none()
                && self.head.mostly(column, is_number)
                && !titles[column].to_lowercase().starts_with("elapsed");
            let is_days =
                time.is_some_and(|it| (it.column, it.notation) == (column, Notation::DayNumbers));
            let unit = if is_days { "a spreadsheet's dates" } else { "seconds" };
            notes.extend(is_bare.then(|| {
                format!(
                    "{} is taken as {unit}; --time-unit says otherwise",
                    quoted(&titles[column])
                )
            }));
        }
        notes
    }

    fn numeric_columns(&self) -> BTreeSet<usize> {
        let time = self.columns.time.filter(|time| time.notation != Notation::Dates);
        let fields = self.columns.groups.iter().flat_map(|group| &group.fields);
        let fields = fields.filter(|(field, _)| **field < Field::Run).map(|(_, column)| *column);
        fields.chain(time.map(|time| time.column)).collect()
    }

    /// Where the first rows leave the decimal mark open, looks further for one that settles it.
    fn settle_decimal(&mut self, file: &File, notes: &mut Vec<String>) -> Result<(), GraphError> {
        let (numeric, numbers) = (self.numeric_columns(), &mut self.clock.numbers);
        let mut cells = numeric.iter().flat_map(|column| self.head.column(*column));
        let open =
            cells.find(|cell| cell.contains(['.', ','])).filter(|_| numbers.decimal.is_none());
        let Some(open) = open else { return Ok(()) };
        self.header.rows(FromStart::new(file, &|_| {}))?.visit(|row| {
            let cells = numeric.iter().map(|column| split_unit(row.cells[*column]).0);
            numbers.decimal = Decimal::proved_by(cells);
            Ok(numbers.decimal.is_none())
        })?;
        if numbers.decimal.is_none() && numbers.usual == Decimal::Comma {
            notes.push(Decimal::comma_note(open));
        }
        Ok(())
    }

    /// The same for the order of day and month.
    fn settle_date_order(&mut self, file: &File) -> Result<(), GraphError> {
        let Some(time) = self.columns.time.filter(|it| it.notation == Notation::Dates) else {
            return Ok(());
        };
        let is_open = |cell: &str| cell.bytes().take(4).any(|byte| b"/- ".contains(&byte));
        if !self.head.mostly(time.column, is_open) {
            return Ok(());
        }
        let (mut open, mut proved) = (None, None);
        self.header.rows(FromStart::new(file, &|_| {}))?.visit(|row| {
            let cell = row.cells[time.column];
            match DateOrder::shown_by(cell, &self.clock.zone) {
                Ok(order) => proved = order,
                Err(doubt) => drop(open.get_or_insert(RowError::from(doubt).at(row.line))),
            }
            Ok(proved.is_none())
        })?;
        self.clock.order = proved.unwrap_or(DateOrder::Dmy);
        open.filter(|_| proved.is_none()).map_or(Ok(()), Err)
    }

    fn uptime_unit(&self, column: usize) -> f64 {
        classify(&self.header.titles[column]).1.or(self.time_unit).unwrap_or(1.0)
    }

    fn stamp(&self, time: TimeColumn, cells: &[impl AsRef<str>]) -> Result<Stamp, RowError> {
        let cell = cells[time.column].as_ref();
        let joined = time.time_of_day.map(|it| format!("{cell} {}", cells[it].as_ref()));
        let cell = joined.as_deref().unwrap_or(cell);
        let stamp: Result<_, LineError> = self.clock.read(cell, time.notation);
        stamp?.ok_or_else(|| match cell == self.header.titles[time.column] {
            true => RowError::SecondTable,
            false => RowError::NotTime(self.cite(cell, time.column)),
        })
    }

    fn cite(&self, cell: &str, column: usize) -> Cell {
        Cell { text: cell.into(), title: self.header.titles[column].clone() }
    }
}
