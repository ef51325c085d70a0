//! Finds the header of a table of samples, and reads the rows below it one at a time.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::Encoding;

use super::cells::{is_date, is_missing, is_number};
use crate::history::input::Decoded;
use crate::history::series::error::{GraphError, RowError};
use crate::history::series::gather::MOST_SERIES;
use crate::history::series::point::Field;
use crate::history::series::title::{self, Meaning, Title};
use crate::history::sheet::{self, LineError, PREAMBLE, SEPARATORS, is_blank, split, uncommented};

const MOST_COLUMNS: usize = MOST_SERIES + 1;

pub struct Header {
    /// Numbers, where the file has none.
    pub titles: Vec<String>,
    pub separator: u8,
    encoding: &'static Encoding,
    /// The lines above the first row.
    lines: u64,
}

impl Header {
    pub fn find(
        head: &[u8],
        encoding: &'static Encoding,
        time_column: Option<&str>,
    ) -> Result<Self, GraphError> {
        let lines = BufReader::new(Decoded::new(head, encoding)).lines().map_while(Result::ok);
        let top = (0..).zip(lines).filter(|(_, line)| !is_filler(line)).take(PREAMBLE + 1);
        let top: Vec<(u64, String)> = top.collect();
        let is_time = |title: &String| {
            time_column.is_some_and(|name| name.eq_ignore_ascii_case(title))
                || matches!(Title::new(title).meaning, Meaning::Is(Field::Time | Field::Uptime))
        };
        let mut unknown = None;
        for (at, (above, line)) in top.iter().enumerate() {
            let mut rest = top[at + 1..].iter().filter(|(_, line)| !line.starts_with('#'));
            let (next, after) = (rest.next(), rest.next());
            for &separator in &SEPARATORS[1..] {
                let units = next.map(|(_, line)| split(line, separator)).filter(|it| is_units(it));
                let (last, below) = match (next, &units) {
                    (Some((last, _)), Some(_)) => (last, after.map(|it| &it.1)),
                    _ => (above, next.map(|it| &it.1)),
                };
                // Prose splits at spaces too.
                if separator == b' ' && below.is_some_and(|row| row.contains([';', '\t', '|'])) {
                    continue;
                }
                let row = below.map(|row| split(row, separator)).unwrap_or_default();
                let mut titles = titles(line, separator, &row);
                for (title, unit) in titles.iter_mut().zip(units.iter().flatten()) {
                    let unit = unit.trim_matches(BRACKETS);
                    if is_unit(unit) && !title.to_lowercase().ends_with(&unit.to_lowercase()) {
                        *title += &format!(" ({unit})");
                    }
                }
                let is_sample = |cells: &[String]| {
                    cells.len() > 1 && cells.iter().any(|cell| is_number(cell) || is_date(cell))
                };
                if titles.len() > MOST_COLUMNS && !is_number(&titles[0]) {
                    return Err(GraphError::TooManySeries);
                }
                if !(2..=MOST_COLUMNS).contains(&titles.len())
                    || below.is_some() && !is_sample(&row)
                {
                    continue;
                }
                let header = |titles, lines| Self { titles, separator, encoding, lines };
                if is_date(&titles[0]) && titles[1..].iter().any(|cell| is_number(cell)) {
                    let numbers = (1..=titles.len()).map(|number| number.to_string());
                    return Ok(unknown.unwrap_or(header(numbers.collect(), *above)));
                }
                let fits = titles.len() == row.len();
                let is_row = is_number(&titles[0]) || titles.iter().any(|title| is_date(title));
                if !is_row && (fits || separator != b' ') && titles.iter().any(is_time) {
                    return Ok(header(titles, last + 1));
                }
                // Titles that are not known must not stand in for known ones further up.
                let is_second = || {
                    at > 0 && separator != b' ' && {
                        let upper = split(&top[at - 1].1, separator);
                        upper.len() == titles.len() && upper.iter().any(is_time)
                    }
                };
                if fits && !is_sample(&titles) && unknown.is_none() {
                    if is_second() {
                        return Err(RowError::SecondHeader.at(above + 1));
                    }
                    unknown = Some(header(titles, last + 1));
                }
            }
        }
        unknown.ok_or(GraphError::NoTable)
    }

    pub fn rows<R: Read>(&self, source: R) -> Result<Rows<'_, R>, GraphError> {
        let mut text = BufReader::new(Decoded::new(source, self.encoding));
        for _ in 0..self.lines {
            text.skip_until(b'\n').map_err(GraphError::Read)?;
        }
        let reader = sheet::reader(text, self.separator);
        Ok(Rows { header: self, reader, record: csv::StringRecord::new() })
    }
}

const BRACKETS: [char; 4] = ['(', ')', '[', ']'];

fn is_unit(cell: &str) -> bool {
    let word = cell.to_lowercase();
    word == "%" || title::unit(&word).is_some() || sheet::unit_seconds(&word).is_some()
}

/// Whether this row is the second of a header, with the unit of each column that has one.
fn is_units(cells: &[String]) -> bool {
    let is_bracketed = |cell: &String| cell.starts_with(BRACKETS) && cell.ends_with(BRACKETS);
    let is_one = |cell: &String| is_unit(cell) || is_bracketed(cell);
    cells.len() > 1 && cells.iter().all(|it| is_one(it) || is_missing(it))
}

/// An empty line, or the rule under a header.
fn is_filler(line: &str) -> bool {
    is_blank(line) || line.contains("---") && line.chars().all(|c| "-+|:, \t".contains(c))
}

/// Where spaces part the cells, a title may have spaces of its own, and so may a time.
fn titles(line: &str, separator: u8, row: &[String]) -> Vec<String> {
    let line = line.strip_prefix("# ").unwrap_or(uncommented(line));
    let mut titles = split(line, separator);
    if separator == b' ' && titles.len() > row.len() {
        let apart = line.replace(") ", ")  ");
        let apart = apart.split("  ").map(str::trim).filter(|title| !title.is_empty());
        titles = apart.map(String::from).collect();
    }
    if separator == b' ' && titles.len() + 1 == row.len() && !titles.is_empty() {
        let is_time_of_day = row.get(1).is_some_and(|cell| cell.contains(':'));
        titles.splice(1..1, is_time_of_day.then(String::new));
    }
    titles
}

pub struct Rows<'a, R> {
    header: &'a Header,
    reader: csv::Reader<BufReader<Decoded<R>>>,
    record: csv::StringRecord,
}

pub struct Row<'a> {
    pub line: u64,
    /// One for each title.
    pub cells: Vec<&'a str>,
}

impl<R: Read> Rows<'_, R> {
    /// Gives `each` the rows, apart from comments and repeated headers, until it says `false`.
    pub fn visit(
        mut self,
        mut each: impl FnMut(&Row) -> Result<bool, GraphError>,
    ) -> Result<(), GraphError> {
        let Header { titles, separator, lines, .. } = self.header;
        loop {
            let first = lines + self.reader.position().line();
            self.reader.get_mut().get_mut().start_row();
            match self.reader.read_record(&mut self.record) {
                Ok(true) => {}
                Ok(false) => return Ok(()),
                Err(error) => return Err(unreadable(error, first)),
            }
            let (line, text) = (lines + self.reader.position().line() - 1, self.record.as_slice());
            // A stray quote would hide all the rows down to the next one.
            if text.contains('\n') {
                let below = text.trim_end_matches('\n').matches('\n').count() as u64;
                return Err(RowError::from(LineError::UnclosedQuote).at(line - below));
            }
            if text.starts_with('#') && !text[1..].starts_with(char::is_alphanumeric)
                || !text.starts_with(|c: char| c.is_alphanumeric()) && is_filler(text)
            {
                continue;
            }
            let mut cells = Vec::with_capacity(titles.len());
            cells.extend(sheet::cells(&self.record, *separator));
            if cells.first() == titles.first().map(String::as_str).as_ref() && cells == *titles {
                continue;
            }
            if cells.iter().skip(titles.len()).any(|cell| !cell.is_empty()) {
                let row = cells.join(&char::from(*separator).to_string());
                return Err(
                    RowError::from(LineError::ExtraCells { row, width: titles.len() }).at(line)
                );
            }
            cells.resize(titles.len(), "");
            if !each(&Row { line, cells })? {
                return Ok(());
            }
        }
    }
}

fn unreadable(error: csv::Error, line: u64) -> GraphError {
    match error.kind() {
        csv::ErrorKind::Io(cause) if cause.kind() == io::ErrorKind::FileTooLarge => {
            RowError::TooLong.at(line)
        }
        _ => GraphError::Read(error.into()),
    }
}
