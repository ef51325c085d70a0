//! Whether a unit's conditions and assertions on paths hold now. These functions block.
//!
//! The other kinds rarely change while a unit runs, and our sandbox would answer some wrongly.

use std::io::ErrorKind;
use std::path::Path;

use rustix::fs::{AtFlags, CWD, StatxAttributes, StatxFlags, statx};

use super::bus::Properties;
use super::declared::{Exec, below};
use crate::os::launch;

/// The kind, whether it is one of several alternatives, whether it is negated, the path, and how it
/// last came out.
type Condition = (String, bool, bool, String, i32);

/// The first of `Conditions` or of `Asserts` that is known not to hold, as the unit's file writes it.
pub fn unmet(unit: &Properties, list: &str, host: &Path) -> Option<String> {
    let all: Vec<Condition> = unit.get(list)?;
    let fails = |(kind, _, is_negated, path, _): &&Condition| {
        holds(kind, host, path) == Some(*is_negated)
            && !(*is_negated && goes_with_the_run(unit, host, path))
    };
    let (alternatives, required): (Vec<_>, Vec<_>) = all.iter().partition(|it| it.1);
    let no_alternative = alternatives.first().copied().filter(|_| alternatives.iter().all(fails));
    let (kind, _, is_negated, path, _) = required.into_iter().find(fails).or(no_alternative)?;
    Some(format!("{kind}={}{path}", if *is_negated { "!" } else { "" }))
}

/// `None` where we cannot tell.
fn holds(kind: &str, host: &Path, given: &str) -> Option<bool> {
    let kind = kind.strip_prefix("Condition").or(kind.strip_prefix("Assert"))?;
    let path = below(host, given);
    let found = match kind {
        "PathExists" => path.metadata().map(|_| true),
        "PathIsDirectory" => path.metadata().map(|file| file.is_dir()),
        "PathIsSymbolicLink" => path.symlink_metadata().map(|file| file.is_symlink()),
        "FileNotEmpty" => path.metadata().map(|file| file.is_file() && file.len() > 0),
        "FileIsExecutable" => path.metadata().map(|_| launch::is_executable(&path)),
        "DirectoryNotEmpty" => path.read_dir().map(|mut entries| entries.next().is_some()),
        "PathIsMountPoint" => {
            let root = StatxAttributes::MOUNT_ROOT;
            match statx(CWD, &path, AtFlags::empty(), StatxFlags::empty()) {
                Ok(file) if !file.stx_attributes_mask.contains(root) => return None,
                file => file.map(|file| file.stx_attributes.contains(root)).map_err(Into::into),
            }
        }
        // systemd also expands braces, which the crate does not.
        "PathExistsGlob" if !given.contains('{') => {
            return glob::glob(path.to_str()?)
                .ok()?
                .next()
                .map_or(Some(false), |it| it.ok().map(|_| true));
        }
        _ => return None,
    };
    match found {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Some(false)
        }
        found => found.ok(),
    }
}

/// A guard against a second copy, such as `!/run/app.pid`, holds again once the run has ended.
fn goes_with_the_run(unit: &Properties, host: &Path, path: &str) -> bool {
    let stops = ["ExecStop", "ExecStopPost"].map(|key| unit.get::<Vec<Exec>>(key));
    let mut words = stops.into_iter().flatten().flatten().flat_map(|exec| exec.1);
    let folders = unit.list("RuntimeDirectory");
    let named = crate::os::pidfile::read_pidfile(&below(host, path)).ok().and_then(|read| read.0);
    unit.text("PIDFile") == path
        || named.is_some_and(|pid| Some(pid) == unit.get("MainPID"))
        || folders.iter().any(|folder| Path::new(path).starts_with(Path::new("/run").join(folder)))
        || words.any(|word| word.contains(path))
}
