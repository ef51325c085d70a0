//! The unit of the numbers in each column of sizes.

use std::collections::BTreeMap;

use super::cells::{Amount, Numbers};
use super::columns::Columns;
use super::head::Head;
use crate::history::series::GraphHints;
use crate::history::series::point::Field;
use crate::history::series::title::{UNITS, Unit};
use crate::history::some_of;
use crate::units::show_bytes;

/// What a bare number stands for, by column. There is none for a column whose cells have units.
pub fn units(
    texts: &[String],
    columns: &Columns,
    head: &Head,
    numbers: Numbers,
    hints: &GraphHints,
    notes: &mut Vec<String>,
) -> BTreeMap<usize, Unit> {
    let amounts = |column| head.column(column).filter_map(|cell| numbers.amount(cell).ok()?);
    let has_units = |column| amounts(column).any(|amount| !matches!(amount, Amount::Bare(_)));
    // psrecord's CSV has MiB under these titles.
    let is_psrecord = |column: usize| texts[column] == "mem_real" && texts[0] == "elapsed_time";
    let stated = |column: usize| {
        let titled = columns.titles[column].unit.or(hints.memory_unit.map(Unit::Bytes));
        titled.or(is_psrecord(column).then_some(Unit::Bytes(UNITS[2].0)))
    };
    let (mut units, mut open, mut readings) = (BTreeMap::new(), Vec::new(), Vec::new());
    for group in &columns.groups {
        let main = group.main().and_then(stated).filter(|unit| *unit != Unit::Percent);
        for (field, &column) in group.fields.iter().filter(|(field, _)| field.is_size()) {
            match stated(column) {
                Some(unit) => drop(units.insert(column, unit)),
                None if has_units(column) || columns.unit.is_some() => {}
                None if Some(column) == group.main() => readings.push(column),
                // The rest are most likely in the unit of the reading.
                None => open.push((column, *field, main)),
            }
        }
    }
    let bare = |column: &usize| {
        amounts(*column)
            .filter_map(|it| if let Amount::Bare(bare) = it { Some(bare) } else { None })
    };
    let is_plain = texts.iter().any(|title| title == "uptime_s");
    let values = Vec::from_iter(readings.iter().flat_map(bare));
    let (guess, name) = if is_plain { UNITS[0] } else { guess(&values, hints.memory_limit) };
    let largest = values.iter().fold(0.0, |a: f64, b| a.max(*b));
    if largest > 0.0 && !(is_plain && largest > 1e6) {
        notes.push(format!(
            "no unit is given for {}, so {largest} is taken as {name}, which makes {}; \
             --memory-unit says otherwise",
            some_of(readings.iter().map(|column| &texts[*column])),
            show_bytes(largest * guess)
        ));
    }
    units.extend(readings.iter().map(|column| (*column, Unit::Bytes(guess))));
    for (column, field, main) in open {
        // No limit is a terabyte and more where the readings are in KiB.
        let is_bytes = field != Field::Peak && bare(&column).any(|value| value >= 2e8);
        let unit = if is_bytes { Unit::Bytes(1.0) } else { main.unwrap_or(Unit::Bytes(guess)) };
        units.insert(column, unit);
    }
    units
}

/// The smallest unit that makes the values the size of a service.
fn guess(values: &[f64], limit: Option<f64>) -> (f64, &'static str) {
    let largest = values.iter().fold(0.0, |a: f64, b| a.max(*b));
    let is_pages = values.len() > 3 && values.iter().all(|value| value % 4096.0 == 0.0);
    let least = match limit {
        Some(limit) => limit / 700.0,
        None if is_pages => 1e5,
        None => 2e7,
    };
    UNITS
        .into_iter()
        .find(|(unit, _)| largest * unit >= least || largest == 0.0)
        .unwrap_or(UNITS[3])
}
