//! A file of lifetimes to replay.

use std::path::Path;
use std::time::Duration;

use crate::config::Time;
use crate::text::{self, BadInput};
use crate::units::{SAY_UNIT, TimeUnit};

const LIMIT_MIB: u64 = 256;

/// One lifetime a line. Blank lines and `#` comments count for nothing.
pub fn read_lifetimes(
    file: &Path,
    bare_unit: Option<Duration>,
) -> Result<(Vec<f64>, TimeUnit), BadInput> {
    let text = text::decode(&text::read_bytes(file, LIMIT_MIB)?);
    let (mut lifetimes, mut file_unit) = (Vec::new(), None);
    for (number, line) in (1..).zip(text.lines()) {
        let at = |message: &str| BadInput(format!("{}, line {number}: {message}", file.display()));
        let cell = line.split('#').next().unwrap_or(line).trim().trim_matches('"');
        if cell.is_empty() {
            continue;
        }
        let Ok(time) = cell.parse::<Time>() else {
            let cell: String = cell.chars().take(40).collect();
            let remedy = "write one a line, such as 21.5 or 21h 30m, with no header";
            return Err(at(&format!("`{cell}` is not a lifetime: {remedy}")));
        };
        let (lifetime, unit) = time.resolve(bare_unit);
        if *file_unit.get_or_insert(unit) != unit {
            return Err(at(&format!("bare numbers and units are mixed: {SAY_UNIT}")));
        }
        lifetimes.push(lifetime);
    }
    let empty = || BadInput(format!("{} has no lifetimes: write one a line", file.display()));
    Ok((lifetimes, file_unit.ok_or_else(empty)?))
}
