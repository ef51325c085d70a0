//! Turns the rows of a table into points.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::Table;
use super::cells::{self, Amount, is_missing};
use super::clock::{Notation, Stamp, Timeline};
use super::rows::Row;
use crate::history::series::GraphHints;
use crate::history::series::error::{GraphError, RowError};
use crate::history::series::gather::{Gathering, MOST_SERIES};
use crate::history::series::point::{Axis, Field, Point};
use crate::history::series::title::{Meaning, Title, Unit};
use crate::history::sheet::zone_note;
use crate::history::some_of;
use crate::text::count;

pub struct PointReader<'a> {
    table: &'a Table,
    gathering: Gathering,
    /// Those of each group.
    sources: Vec<Vec<Source>>,
    memory_limit: Option<f64>,
    rejoin: bool,
    /// What the rows of one name have in common, and its index by their name cells.
    named: Vec<Named>,
    indexes: HashMap<String, usize>,
    /// The name cells of the last row, and their index.
    last: (String, usize),
    key: String,
    has_local_times: bool,
    other_metrics: BTreeSet<String>,
}

/// Where a field comes from.
struct Source {
    field: Field,
    column: usize,
    /// Of a bare size. It is `None` where the cells have their own.
    size_unit: Option<Unit>,
    time_unit: f64,
}

struct Named {
    timeline: Timeline,
    /// One for each group. There are none for the rows of a metric that is of no use.
    processes: Vec<usize>,
}

impl<'a> PointReader<'a> {
    pub fn new(
        table: &'a Table,
        units: BTreeMap<usize, Unit>,
        hints: &GraphHints,
        gathering: Gathering,
    ) -> Self {
        let source = |(&field, &column)| Source {
            field,
            column,
            size_unit: units.get(&column).copied(),
            time_unit: table.uptime_unit(column),
        };
        let groups = table.columns.groups.iter();
        Self {
            table,
            gathering,
            sources: groups.map(|group| group.fields.iter().map(source).collect()).collect(),
            memory_limit: hints.memory_limit,
            rejoin: table.runs_forward(),
            named: Vec::new(),
            indexes: HashMap::new(),
            last: Default::default(),
            key: String::new(),
            has_local_times: false,
            other_metrics: BTreeSet::new(),
        }
    }

    pub fn add(&mut self, row: &Row) -> Result<(), GraphError> {
        let (table, named) = (self.table, self.find_name(row)?);
        let stamp = table.columns.time.map(|time| table.stamp(time, &row.cells)).transpose();
        let stamp = stamp.map_err(|error| error.at(row.line))?;
        self.has_local_times |= matches!(stamp, Some(Stamp::Local(_)));
        let timeline = &mut self.named[named].timeline;
        let time =
            stamp.map_or(row.line as f64, |it| timeline.place(it, &table.clock, self.rejoin));
        for (index, group) in
            table.columns.groups.iter().enumerate().take(self.named[named].processes.len())
        {
            let mut point = Point::at(time);
            // From the last, so that a limit is known before a percentage of it.
            for source in self.sources[index].iter().rev() {
                self.fill(&mut point, source, row)?;
            }
            if let (Some(column), Some(stamp)) = (group.start, stamp) {
                let start = self.start(row, column, stamp).map_err(|error| error.at(row.line))?;
                point.set(Field::Uptime, start.unwrap_or(point[Field::Uptime]));
            }
            let tells_age = stamp.is_none() && point.get(Field::Uptime).is_some();
            if !point.has_reading() && point.end().is_none() && !tells_age {
                continue;
            }
            if stamp.is_none() && point.get(Field::Uptime).is_none() {
                let column = group.fields.get(&Field::Uptime).copied().unwrap_or_default();
                return Err(RowError::NotUptime(table.cite(row.cells[column], column)).at(row.line));
            }
            self.gathering.push(self.named[named].processes[index], &point)?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Gathering {
        let jumps = self.named.iter().map(|named| named.timeline.jumps).max().unwrap_or(0);
        let notes = &mut self.gathering.notes;
        if !self.other_metrics.is_empty() {
            notes.push(format!("not used: the rows of {}", some_of(&self.other_metrics)));
        }
        if self.has_local_times {
            notes.push(zone_note(&self.table.clock.zone));
        }
        notes.extend((jumps > 0).then(|| match self.gathering.kind.axis {
            Axis::Dated => "a step of an hour is taken as a change of summer time".into(),
            _ => {
                format!("the time starts again, so {} are put end to end", count(jumps + 1, "log"))
            }
        }));
        self.gathering
    }

    fn find_name(&mut self, row: &Row) -> Result<usize, GraphError> {
        let (columns, titles) = (&self.table.columns, &self.table.header.titles);
        self.key.clear();
        columns.names.iter().for_each(|column| self.key.extend([row.cells[*column], "\0"]));
        if self.named.is_empty() || self.key != self.last.0 {
            let index = self.indexes.get(&self.key).copied().unwrap_or(self.named.len());
            if index == 10 * MOST_SERIES {
                return Err(GraphError::TooManySeries);
            }
            if index == self.named.len() {
                let labels =
                    columns.names.iter().map(|it| (titles[*it].clone(), row.cells[*it].into()));
                let other = labels.clone().find(is_other_metric).map(|(_, metric)| metric);
                let wanted = if other.is_none() { &columns.groups[..] } else { &[] };
                self.other_metrics.extend(other);
                let processes = wanted.iter().enumerate().map(|(at, group)| {
                    let own = (at.to_string(), group.name.clone());
                    self.gathering.process(labels.clone().chain([own]).collect())
                });
                let processes = processes.collect::<Result<_, _>>()?;
                self.named.push(Named { timeline: Timeline::default(), processes });
                self.indexes.insert(self.key.clone(), index);
            }
            std::mem::swap(&mut self.last.0, &mut self.key);
            self.last.1 = index;
        }
        Ok(self.last.1)
    }

    /// The uptime that a column of start times gives.
    fn start(&self, row: &Row, column: usize, now: Stamp) -> Result<Option<f64>, RowError> {
        let (cell, clock) = (row.cells[column], &self.table.clock);
        let unix = |stamp| match stamp {
            Stamp::Local(local) => local + clock.shift_at(local),
            stamp => stamp.seconds(),
        };
        match clock.read(cell, Notation::Dates)? {
            Some(start) => Ok(Some((unix(now) - unix(start)).max(0.0))),
            None if is_missing(cell) => Ok(None),
            None => Err(RowError::NotTime(self.table.cite(cell, column))),
        }
    }

    fn fill(&self, point: &mut Point, source: &Source, row: &Row) -> Result<(), GraphError> {
        let (mut cell, numbers) = (row.cells[source.column], self.table.clock.numbers);
        if cell.is_empty() {
            return Ok(());
        }
        // As `docker stats` writes it.
        if source.field == Field::Memory
            && cell.ends_with('B')
            && let Some((used, limit)) = cell.split_once(" / ")
        {
            cell = used;
            if let Ok(Some(Amount::Bytes(limit))) = numbers.amount(limit) {
                point.set(Field::MemoryLimit, limit);
            }
        }
        let cite = || self.table.cite(cell, source.column);
        let at_line = |error: RowError| error.at(row.line);
        let (value, refusal): (_, fn(_) -> _) = match source.field {
            Field::Run | Field::Mark => {
                (Some(cells::mark(cell)).filter(|_| !is_missing(cell)), RowError::NotReading)
            }
            Field::End => (cells::end(cell).map(Point::code_of), RowError::NotEnd),
            Field::Uptime => {
                let seconds =
                    numbers.seconds(cell, source.time_unit).map_err(|it| at_line(it.into()));
                (seconds?.filter(|seconds| *seconds < 1e10), RowError::NotUptime)
            }
            Field::Latency => {
                let seconds = numbers.seconds(cell, source.time_unit);
                (seconds.map_err(|it| at_line(it.into()))?, RowError::NotReading)
            }
            _ => {
                let unit = self.table.columns.unit.filter(|_| source.field.is_size());
                let joined = unit.map(|unit| format!("{cell} {}", row.cells[unit]));
                let amount = numbers.amount(joined.as_deref().unwrap_or(cell));
                let amount = amount.map_err(|error| at_line(error.into()))?;
                let value = amount.map(|amount| self.scale(amount, source, point, row));
                (value.transpose()?, RowError::NotReading)
            }
        };
        match value {
            Some(value) => point.set(source.field, value),
            None if is_missing(cell) => {}
            None => return Err(at_line(refusal(cite()))),
        }
        Ok(())
    }

    fn scale(
        &self,
        amount: Amount,
        source: &Source,
        point: &Point,
        row: &Row,
    ) -> Result<f64, GraphError> {
        let cite = || self.table.cite(row.cells[source.column], source.column);
        Ok(match (amount, source.size_unit) {
            (Amount::Bare(number) | Amount::Bytes(number), _) if !source.field.is_size() => number,
            (Amount::Kilo(number), _) if !source.field.is_size() => number * 1e3,
            (Amount::Percent(_), _) if !source.field.is_size() => {
                return Err(RowError::NotReading(cite()).at(row.line));
            }
            (Amount::Bare(number), Some(Unit::Bytes(unit))) => number * unit,
            (Amount::Bytes(bytes), _) | (Amount::Bare(bytes @ 0.0), None) => bytes,
            (Amount::Kilo(number), _) => number * 1024.0,
            (Amount::Percent(percent), _) | (Amount::Bare(percent), Some(Unit::Percent)) => {
                let limit = self.memory_limit.or(source.field.limit().and_then(|it| point.get(it)));
                percent / 100.0 * limit.ok_or_else(|| GraphError::ShareOfUnknown(cite().title))?
            }
            (Amount::Bare(_), None) => return Err(RowError::MixedUnits(cite()).at(row.line)),
        })
    }
}

/// A table may have a row for each metric, and all their values in one column.
fn is_other_metric((title, cell): &(String, String)) -> bool {
    ["metric", "_field", "__name__"].iter().any(|known| known.eq_ignore_ascii_case(title))
        && !matches!(
            Title::new(cell).meaning,
            Meaning::Is(Field::Memory | Field::Heap) | Meaning::Unknown | Meaning::Name
        )
}
