//! Says which columns of a table of samples were read, and how.

use std::collections::BTreeMap;

use super::Table;
use super::clock::Notation;
use crate::history::origin::{InputKind, Origin, Taken, in_unit};
use crate::history::series::point::Field;
use crate::history::series::title::Unit;

/// `units` has what a bare number stands for in each column of sizes.
pub fn describe(table: &Table, units: &BTreeMap<usize, Unit>) -> Origin {
    let (titles, columns) = (&table.header.titles, &table.columns);
    let mut taken = BTreeMap::new();
    let mut take = |column: usize, (role, what): (&'static str, &str), unit: Option<String>| {
        let how = unit.map_or(what.into(), |unit| format!("{what}, {unit}"));
        taken.insert(column, Taken::new(&titles[column], role, how));
    };
    if let Some(time) = columns.time {
        let notation = match time.notation {
            Notation::Dates => "as a date".into(),
            Notation::DayNumbers => "as a spreadsheet's day number".into(),
            Notation::Elapsed(unit) => format!("{} since some start", in_unit(unit)),
        };
        take(time.column, Field::Time.describe(), Some(notation));
        if let Some(column) = time.time_of_day {
            take(column, ("time_of_day", "the time of day on that date"), None);
        }
    }
    for group in &columns.groups {
        for (field, &column) in &group.fields {
            let unit = match units.get(&column) {
                Some(unit) => Some(unit.describe()),
                None if field.is_size() => Some("in the unit that its row gives".into()),
                None => (*field == Field::Uptime).then(|| in_unit(table.uptime_unit(column))),
            };
            take(column, field.describe(), unit);
        }
        group.start.into_iter().for_each(|it| take(it, ("start", "when the run began"), None));
    }
    columns.unit.into_iter().for_each(|it| take(it, ("unit", "the unit of each size"), None));
    columns
        .names
        .iter()
        .for_each(|it| take(*it, ("process", "which process a row is about"), None));
    Origin {
        columns: taken.into_values().collect(),
        unused: columns.unused(titles),
        ..Origin::new(InputKind::Graph)
    }
}
