//! What a unit's settings tell it to execute.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::bus::{Bus, SERVICE, UNIT};
use crate::target::version::{Declared, Program};

/// The path and the arguments, then how it last ran.
type Exec = (String, Vec<String>, bool, u64, u64, u64, u64, u32, i32, i32);

/// Where systemd looks for a program that is given with no folder.
const SEARCH_PATH: [&str; 6] =
    ["usr/local/sbin", "usr/local/bin", "usr/sbin", "usr/bin", "sbin", "bin"];

pub async fn of(bus: Rc<Bus>, path: String) -> Option<impl FnOnce() -> Option<Declared> + Send> {
    let unit = bus.properties(&path, UNIT).await.ok()?;
    let service = bus.properties(&path, SERVICE).await.ok()?;
    // The files on disk are not those in force, or the program is out of our reach.
    if unit.get("NeedDaemonReload") == Some(true) || !service.text("RootImage").is_empty() {
        return None;
    }
    let drop_ins: Vec<String> = unit.get("DropInPaths")?;
    let settings = std::iter::once(unit.text("FragmentPath")).chain(drop_ins);
    let settings = settings.filter(|path| !path.is_empty()).map(PathBuf::from).collect();
    let (name, words, ..) = service.get::<Vec<Exec>>("ExecStart")?.pop()?;
    let root = Path::new("/").join(service.text("RootDirectory"));
    let directory = root.join(service.text("WorkingDirectory").trim_start_matches(['!', '-', '/']));
    Some(move || {
        let executable = match name.strip_prefix('/') {
            Some(path) => root.join(path),
            None => {
                SEARCH_PATH.iter().map(|dir| root.join(dir).join(&name)).find(|at| at.is_file())?
            }
        };
        let args = words.into_iter().skip(1).collect();
        Some(Declared { program: Program { executable, args, root, directory }, settings })
    })
}
