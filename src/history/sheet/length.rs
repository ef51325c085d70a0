//! Which column says how long each run lasted, when several sound as if they did.

use super::SheetError;
use super::columns::HeaderRoles;
use super::duration::{Decimal, is_length};
use super::groups::whole;
use super::header::{Role, classify, words};
use crate::history::quoted;

/// A title with one of these may as well be about a machine, an outage or a request.
const VAGUE: &str = "age duration length elapsed life dauer durée duree duración duracion \
    host machine server node system";
const MONTH: f64 = 28.0 * 86_400.0;

pub fn choose(table: &HeaderRoles, notes: &mut Vec<String>) -> Result<Option<usize>, SheetError> {
    let grid = table.grid;
    let mut found = Vec::from_iter(table.with(Role::Length).chain(table.with(Role::Time)));
    let is_time = |column: usize| table.roles[column] == Some(Role::Time);
    let is_clear = |column: usize| {
        let words = words(&grid.titles[column]);
        !is_time(column) && !words.iter().any(|word| VAGUE.split(' ').any(|it| it == word))
    };
    prefer(&mut found, |column| grid.filled(column).next().is_some());
    if found.iter().any(|column| is_clear(*column)) {
        found.retain(|column| !is_time(*column));
    }
    prefer(&mut found, |column| !is_time(column) || !table.holds_times_of_day(column));

    let age = found.iter().copied().find(|column| is_age_of_a_thing(table, *column));
    if let Some(age) = age {
        if table.with(Role::Start).next().is_some() && table.with(Role::End).next().is_some() {
            found.retain(|column| *column != age);
        } else if found.len() == 1 {
            found.extend((0..grid.titles.len()).filter(|column| may_be_length(table, *column)));
        }
    }
    let rival = found.iter().copied().find(|column| Some(*column) != age);
    match (&found[..], age.zip(rival)) {
        ([], _) => Ok(None),
        ([one], _) => Ok(Some(*one)),
        ([_, _], Some((age, rival))) if is_run_time(table, rival) => {
            let (age, rival) = (&grid.titles[age], quoted(&grid.titles[rival]));
            notes.push(format!(
                "{rival} is taken as how long each run lasted, and {} as the age of something else; \
                 --time-column says otherwise",
                quoted(age)
            ));
            Ok(found.into_iter().find(|column| grid.titles[*column] != *age))
        }
        ([one, other, ..], _) => {
            Err(SheetError::WhichLength(grid.titles[*one].clone(), grid.titles[*other].clone()))
        }
    }
}

/// Keeps those that pass, if any does.
fn prefer(columns: &mut Vec<usize>, passes: impl Fn(usize) -> bool) {
    if columns.iter().any(|column| passes(*column)) {
        columns.retain(|column| passes(*column));
    }
}

/// An `age` in years or months, or in whole numbers with no unit, is often a machine's.
fn is_age_of_a_thing(table: &HeaderRoles, column: usize) -> bool {
    let title = &table.grid.titles[column];
    let is_whole =
        || table.grid.filled(column).all(|cell| whole(cell).is_some_and(|age| age <= 120));
    words(title).iter().any(|word| word == "age")
        && classify(title).1.map_or_else(is_whole, |unit| unit >= MONTH)
}

/// An unknown title such as `hours_alive` or `futime`, over lengths.
fn may_be_length(table: &HeaderRoles, column: usize) -> bool {
    let title = &table.grid.titles[column];
    let has_units = |cell: &str| is_length(cell) && cell.ends_with(char::is_alphabetic);
    table.roles[column].is_none()
        && (table.holds(column, has_units)
            || (classify(title).1.is_some() || title.to_lowercase().contains("time"))
                && table.holds(column, is_length))
}

/// Beside an outcome, `time` is the usual title for a lifetime, unless it could be a clock.
fn is_run_time(table: &HeaderRoles, column: usize) -> bool {
    let numbers = Vec::from_iter(table.grid.filled(column).filter_map(Decimal::any_number));
    let is_hour_of_day = numbers.iter().all(|it| *it <= 24.0);
    let is_clock = numbers.is_sorted() || numbers.iter().rev().is_sorted() || is_hour_of_day;
    let has_outcome = table.roles.iter().flatten().any(|it| it.tells_outcome());
    table.roles[column].is_some()
        && words(&table.grid.titles[column]).first().is_some_and(|word| word == "time")
        && has_outcome
        && !is_clock
}
