//! The first rows of a table, from which its layout is judged.

use std::collections::HashMap;

use super::cells::is_missing;
use super::rows::Header;
use crate::history::input::Input;
use crate::history::series::error::GraphError;

const MOST_CELLS: usize = 100_000;
/// Enough to tell what a column holds.
const GLANCE: usize = 50;

pub struct Head {
    pub rows: Vec<Vec<String>>,
}

impl Head {
    /// It stops at a bad row, which is reported when all are read.
    pub fn read(input: &Input, header: &Header) -> Result<Self, GraphError> {
        let mut rows = Vec::new();
        let outcome = header.rows(input.head())?.visit(|row| {
            rows.push(Vec::from_iter(row.cells.iter().map(|cell| cell.to_string())));
            Ok(rows.len() * row.cells.len() < MOST_CELLS)
        });
        if !input.is_short() && rows.len() > 1 {
            // It may be cut short.
            rows.pop();
        }
        match outcome {
            Err(error) if rows.is_empty() => Err(error),
            _ if rows.is_empty() => Err(GraphError::NoSamples),
            _ => Ok(Self { rows }),
        }
    }

    /// The cells that hold something.
    pub fn column(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        self.rows.iter().map(move |row| row[column].as_str()).filter(|cell| !is_missing(cell))
    }

    /// Whether the column holds something, and mostly such cells.
    pub fn mostly(&self, column: usize, is: impl Fn(&str) -> bool) -> bool {
        let cells = self.column(column).take(GLANCE);
        2 * cells.clone().filter(|cell| is(cell)).count() > cells.count()
    }

    pub fn is_empty(&self, column: usize) -> bool {
        self.column(column).next().is_none()
    }

    pub fn is_constant(&self, column: usize) -> bool {
        let first = self.column(column).next();
        self.column(column).all(|cell| Some(cell) == first)
    }

    /// Each row with the one before it that has the same cells in `names`.
    pub fn pairs(&self, names: &[usize]) -> impl Iterator<Item = (&[String], &[String])> {
        let mut last = HashMap::new();
        self.rows.iter().filter_map(move |row| {
            let key = Vec::from_iter(names.iter().map(|column| &row[*column]));
            Some((last.insert(key, &row[..])?, &row[..]))
        })
    }
}
