mod behaviours;
mod formats;

use super::*;

const MIB: f64 = 1_048_576.0;
const HOUR: f64 = 3_600.0;
/// A Monday, at 08:00 UTC.
const START: f64 = 1_772_438_400.0;

fn saved(bytes: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    file
}

fn open(bytes: impl AsRef<[u8]>, hints: &GraphHints) -> Result<Recording> {
    read(saved(bytes).path(), hints, &|_| {})
}
