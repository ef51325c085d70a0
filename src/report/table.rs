//! Aligned columns.

use unicode_width::UnicodeWidthStr;

use super::style::pad;
use crate::text::printable;

/// A longer cell sticks out, so that one endless name does not pad every row.
const WIDEST_COLUMN: usize = 200;

/// One line for each row, with two spaces between columns. Rows may differ in length.
pub fn table<Row: AsRef<[String]>>(rows: &[Row]) -> String {
    let columns = rows.iter().map(|row| row.as_ref().len()).max().unwrap_or(0);
    let width = |column: usize| {
        let cells = rows.iter().filter_map(|row| row.as_ref().get(column));
        cells.map(|cell| printable(cell).width()).max().unwrap_or(0).min(WIDEST_COLUMN)
    };
    let widths: Vec<usize> = (0..columns).map(width).collect();
    let line = |row: &Row| {
        let cells = row.as_ref().iter().zip(&widths);
        let cells: Vec<String> = cells.map(|(cell, width)| pad(&printable(cell), *width)).collect();
        format!("{}\n", cells.join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}
