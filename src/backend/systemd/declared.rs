//! What a unit's settings tell it to execute.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::bus::{Bus, Properties};
use crate::probe::version::{Declared, Program};

/// The path, the arguments and whether a failure is ignored, then how it last ran.
pub type Exec = (String, Vec<String>, bool, u64, u64, u64, u64, u32, i32, i32);

/// Where systemd looks for a program that is given with no folder.
const SEARCH_PATH: [&str; 6] =
    ["usr/local/sbin", "usr/local/bin", "usr/sbin", "usr/bin", "sbin", "bin"];

pub async fn of(bus: Rc<Bus>, path: String) -> Option<impl FnOnce() -> Option<Declared> + Send> {
    let unit = bus.properties(&path).await.ok()?;
    // The files on disk are not those in force, or the program is out of our reach.
    if unit.get("NeedDaemonReload") == Some(true) || !unit.text("RootImage").is_empty() {
        return None;
    }
    let settings = std::iter::once(unit.text("FragmentPath")).chain(unit.list("DropInPaths"));
    let settings = settings.filter(|path| !path.is_empty()).map(PathBuf::from).collect();
    let (exec, place) =
        (unit.get::<Vec<Exec>>("ExecStart")?.pop()?, Place::of(&unit, Path::new("/")));
    Some(move || Some(Declared { program: place.program(exec)?, settings }))
}

/// Where a unit's paths lead.
pub struct Place {
    pub root: PathBuf,
    pub directory: PathBuf,
}

impl Place {
    /// `host` is the root that systemd has.
    pub fn of(unit: &Properties, host: &Path) -> Self {
        let root = below(host, &unit.text("RootDirectory"));
        let directory = below(&root, unit.text("WorkingDirectory").trim_start_matches(['!', '-']));
        Self { root, directory }
    }

    /// `None` for a bare name that is not found. It may wait for a disk.
    pub fn program(&self, (name, words, ..): Exec) -> Option<Program> {
        let (root, directory) = (self.root.clone(), self.directory.clone());
        let executable = match name.strip_prefix('/') {
            Some(path) => root.join(path),
            None => {
                SEARCH_PATH.iter().map(|dir| root.join(dir).join(&name)).find(|at| at.is_file())?
            }
        };
        Some(Program { executable, args: words.into_iter().skip(1).collect(), root, directory })
    }
}

pub fn below(root: &Path, path: &str) -> PathBuf {
    root.join(path.trim_start_matches('/'))
}
