//! Tells a table of samples from a table of runs, which may have a column of memory too.

use super::Table;
use super::cells::{Amount, any_amount};
use super::clock::Notation;
use super::columns::Group;
use crate::history::series::point::Field;
use crate::history::series::title::{Meaning, Title};
use crate::history::sheet::{Role, classify};
use crate::model::trend::quantile;

impl Table {
    /// Whether it is surely a graph. A table of runs that is taken for one would be misread.
    pub fn holds_samples(&self) -> bool {
        let steps = self.steps();
        let (is_even, has_outcome) = (is_even(&steps), self.has_outcome());
        let is_dated =
            self.columns.time.is_some_and(|it| !matches!(it.notation, Notation::Elapsed(_)));
        let is_open = |column| self.head.column(column).count() < self.head.rows.len();
        if self.field(Field::End).is_some_and(is_open) && !has_outcome && !self.has_other_length() {
            return true;
        }
        let falls = steps.iter().filter(|step| **step <= 0.0).count();
        let mostly_rises = steps.len() >= 30 && 10 * falls <= steps.len();
        if !self.names_its_reading() {
            let frequent = steps.iter().filter(|step| step.abs() <= 86_400.0).count();
            let is_sampled = match is_dated {
                // With no column of numbers, these are the times of crashes.
                true if self.columns.groups.is_empty() && !is_even => false,
                true => is_even && frequent >= 5 || mostly_rises && frequent == steps.len(),
                false => is_even && frequent >= 20 && !self.columns.groups.is_empty(),
            };
            return is_sampled && !has_outcome && !self.has_other_length();
        }
        match (self.columns.time, self.field(Field::Uptime)) {
            (Some(_), Some(uptime)) => self.keeps_time(uptime),
            _ if is_dated => is_even || (!has_outcome || mostly_rises) && !self.has_other_length(),
            _ => {
                let is_psrecord = self.header.titles[0].eq_ignore_ascii_case("elapsed time");
                let ends_each_row = self.field(Field::End).is_some();
                !has_outcome && !ends_each_row && (is_even || mostly_rises || is_psrecord)
            }
        }
    }

    /// Whether it is surely no graph.
    pub fn holds_runs(&self) -> bool {
        let says_failed =
            |title: &String| matches!(classify(title).0, Some(Role::Failed | Role::Censored));
        self.header.titles.iter().any(says_failed)
            && (self.columns.groups.is_empty() || !is_even(&self.steps()))
            && !self.holds_samples()
    }

    /// Whether the column with that title holds no times.
    pub fn reads_as_reading(&self, title: &str) -> bool {
        let column = self.header.titles.iter().position(|it| it.eq_ignore_ascii_case(title));
        column.is_some_and(|column| {
            let is_memory = |it: &Group| it.main() == Some(column);
            self.names_its_reading() && self.columns.groups.iter().any(is_memory)
                || is_even(&self.steps())
                    && !matches!(
                        self.columns.titles[column].meaning,
                        Meaning::Is(Field::Time | Field::Uptime)
                    )
        })
    }

    /// Whether an elapsed time that falls has started again, and is not just out of order.
    pub(super) fn runs_forward(&self) -> bool {
        let steps = self.steps();
        5 * steps.iter().filter(|step| **step < 0.0).count() <= steps.len()
    }

    fn field(&self, field: Field) -> Option<usize> {
        self.columns.groups.first()?.fields.get(&field).copied()
    }

    fn roles(&self) -> impl Iterator<Item = (usize, Role)> {
        let titles = self.header.titles.iter().enumerate();
        titles.filter_map(|(column, title)| Some((column, classify(title).0?)))
    }

    fn has_outcome(&self) -> bool {
        self.roles().any(|(_, role)| role.tells_outcome())
    }

    /// Whether something but its clock says how long a run lasted.
    fn has_other_length(&self) -> bool {
        let clock = self.columns.time.map(|time| time.column).or(self.field(Field::Uptime));
        self.roles().any(|(column, role)| {
            let is_end = role == Role::End && self.field(Field::End) != Some(column);
            let is_clock = self.columns.titles[column].meaning == Meaning::Is(Field::Time);
            Some(column) != clock && (role == Role::Length && !is_clock || is_end)
        })
    }

    fn names_its_reading(&self) -> bool {
        self.columns.groups.iter().filter_map(|group| group.main()).any(|column| {
            let title = Title::new(&self.header.titles[column]);
            !matches!(title.meaning, Meaning::Unknown | Meaning::Name)
                || title.unit.is_some()
                || self.head.mostly(column, |cell| {
                    // `90m` may be minutes.
                    cell.ends_with(['B', 'i', 'l'])
                        && matches!(any_amount(cell), Some(Amount::Bytes(_)))
                })
        })
    }

    fn uptime_of(&self, row: &[String], column: usize) -> Option<f64> {
        self.clock.numbers.seconds(&row[column], self.uptime_unit(column)).ok()?
    }

    fn time_of(&self, row: &[String]) -> Option<f64> {
        match self.columns.time {
            Some(time) => Some(self.stamp(time, row).ok()?.seconds()),
            None => self.uptime_of(row, self.field(Field::Uptime)?),
        }
    }

    /// The time from each row to the next of its process.
    fn steps(&self) -> Vec<f64> {
        let pairs = self.head.pairs(&self.columns.names).filter(|(a, b)| a != b).take(2_000);
        pairs.filter_map(|(a, b)| Some(self.time_of(b)? - self.time_of(a)?)).collect()
    }

    /// Whether the uptime mostly grows as the clock does.
    fn keeps_time(&self, uptime: usize) -> bool {
        let pairs = self.head.pairs(&self.columns.names).take(2_000).filter_map(|(a, b)| {
            let aged = self.uptime_of(b, uptime)? - self.uptime_of(a, uptime)?;
            let passed = self.time_of(b)? - self.time_of(a)?;
            Some((aged - passed).abs() <= passed.abs() / 10.0)
        });
        let pairs = Vec::from_iter(pairs);
        2 * pairs.iter().filter(|keeps| **keeps).count() > pairs.len().max(2)
            || is_even(&self.steps()) && !self.has_outcome()
    }
}

/// A few steps may be alike by chance, so those must be more so.
fn is_even(steps: &[f64]) -> bool {
    let Some(usual) = quantile(steps.iter().copied(), 0.5).filter(|it| *it != 0.0) else {
        return false;
    };
    let (leeway, share) = if steps.len() < 10 { (0.02, 0.75) } else { (0.25, 0.6) };
    let alike = steps.iter().filter(|step| (*step / usual - 1.0).abs() <= leeway).count();
    alike >= 3 && alike as f64 >= share * steps.len() as f64
}
