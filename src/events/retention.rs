//! Bounds the log's size on disk by deleting its oldest segments.

use std::io;
use std::path::Path;

use super::reader::{segment_path, segments};

/// The newest segment, and the one that makes up for a damaged checkpoint in it.
const ALWAYS_KEPT: usize = 2;

/// Deletes the oldest segments until the rest fit in `max_bytes`, and says how many went.
///
/// Call it only when a segment has just been begun: its checkpoints are then whole and on disk, so
/// no replay needs an earlier one.
pub fn prune(dir: &Path, max_bytes: u64) -> io::Result<usize> {
    let paths: Vec<_> = segments(dir)?.into_iter().map(|at| segment_path(dir, at)).collect();
    let sizes: Vec<u64> =
        paths.iter().map(|path| path.metadata().map_or(0, |file| file.len())).collect();
    let (mut total, mut pruned) = (sizes.iter().sum::<u64>(), 0);
    while total > max_bytes && pruned + ALWAYS_KEPT < paths.len() {
        match std::fs::remove_file(&paths[pruned]) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => (total, pruned) = (total - sizes[pruned], pruned + 1),
        }
    }
    Ok(pruned)
}
