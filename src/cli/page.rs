//! Where the HTML page of `report`, `advise`, `backtest` or `plan` goes.

use std::io::Read;
use std::path::Path;

use anyhow::Result;

use crate::text::BadInput;

pub fn is_stdout(path: &Path) -> bool {
    path == Path::new("-")
}

/// The page and the JSON cannot share standard output. `flag` is the one that gave `path`.
pub fn check_room(flag: &str, path: Option<&Path>, json: bool) -> Result<(), BadInput> {
    if json && path.is_some_and(is_stdout) {
        return Err(BadInput(format!("--json needs standard output: give {flag} a file")));
    }
    Ok(())
}

/// Replaces only another page, so that a slip such as `--html runs.csv` loses nothing.
pub fn write_page(path: &Path, page: &str) -> Result<()> {
    const OPENING: &[u8] = b"<!doctype html";
    if is_stdout(path) {
        return Ok(say!("{}", page.trim_end())?);
    }
    let refuse = |why: &dyn std::fmt::Display| {
        BadInput(format!("cannot write {}: {why}; name another file", path.display()))
    };
    if path.is_file() {
        let mut start = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(OPENING.len() as u64).read_to_end(&mut start))
            .map_err(|error| refuse(&error))?;
        if !start.is_empty() && !start.eq_ignore_ascii_case(OPENING) {
            return Err(refuse(&"it holds something other than a page").into());
        }
    }
    Ok(std::fs::write(path, page).map_err(|error| refuse(&error))?)
}
