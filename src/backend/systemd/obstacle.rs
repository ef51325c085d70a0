//! Looks for what would stop a unit from starting again, and changes nothing.
//!
//! Only what is known to be wrong counts. A start that fails for another reason is tried again.

use std::io::ErrorKind;
use std::path::Path;

use super::bus::{Bus, Properties, Unit};
use super::declared::{Exec, Place, below};
use super::{conditions, relations};
use crate::config::{Manager, UnitTarget};
use crate::os::{blocking, launch};

/// With one of these, the unit sees other files than we do.
const OWN_FILES: [&str; 6] = [
    "BindPaths",
    "BindReadOnlyPaths",
    "MountImages",
    "ExtensionImages",
    "ExtensionDirectories",
    "ExecSearchPath",
];

pub async fn obstacle(bus: &Bus, target: &UnitTarget) -> Option<String> {
    let look = async {
        let unit = bus.load(&target.name).await?;
        if refuses_restarts(&unit.properties) {
            let remedy = "remove RefuseManualStart= and RefuseManualStop=";
            return Ok(Some(format!("{} refuses restarts: {remedy}", unit.name)));
        }
        let dependents = relations::running_dependents(bus, &unit.properties).await?;
        let own = of_unit(bus, unit, target.manager).await?;
        for dependent in dependents.into_iter().filter(|_| own.is_none()) {
            let name = dependent.name.clone();
            if let Some(why) = of_unit(bus, dependent, target.manager).await? {
                return Ok(Some(format!("a restart also restarts {name}, and {why}")));
            }
        }
        zbus::Result::Ok(own)
    };
    look.await.unwrap_or_else(|error| Some(format!("systemd does not say how it stands: {error}")))
}

pub fn refuses_restarts(unit: &Properties) -> bool {
    ["RefuseManualStart", "RefuseManualStop"].iter().any(|key| unit.get(key) == Some(true))
}

pub fn why_unusable(name: &str, unit: &Properties) -> Option<String> {
    match unit.text("LoadState").as_str() {
        "loaded" => None,
        "not-found" if relations::is_active(unit) => Some(format!(
            "the unit file of {name} is gone: restore it, then run `systemctl daemon-reload`"
        )),
        "not-found" => Some(format!(
            "systemd has no {name}: correct `unit`, or for a user service set manager = \"user\""
        )),
        "masked" => Some(format!("{name} is masked: run `systemctl unmask {name}`")),
        state => Some(format!("{name} cannot be loaded ({state}): see `systemctl status {name}`")),
    }
}

async fn of_unit(bus: &Bus, unit: Unit, manager: Manager) -> zbus::Result<Option<String>> {
    let Unit { name, properties: unit, .. } = unit;
    if let Some(why) = why_unusable(&name, &unit) {
        return Ok(Some(why));
    }
    let required = relations::idle_requirements(bus, &unit).await?;
    let look = move || {
        let host = host_root(&unit);
        let of_required = required.iter().find_map(|other| {
            let why = of_requirement(other, &unit, host, manager)?;
            Some(format!("{name} requires {}, {why}", other.name))
        });
        let own = || Some(format!("in {name}, {}", in_files(&unit, host?, manager)?));
        of_required.or_else(own)
    };
    Ok(blocking(look).await)
}

fn of_requirement(
    Unit { name, properties: unit, .. }: &Unit,
    by: &Properties,
    host: Option<&Path>,
    manager: Manager,
) -> Option<String> {
    let why = match (unit.text("LoadState").as_str(), unit.text("ActiveState").as_str()) {
        ("not-found", _) => "which is missing".into(),
        ("loaded", "failed") => {
            format!("which has failed: once it is fixed, run `systemctl reset-failed {name}`")
        }
        // systemd starts neither of these, but only waits for them.
        ("loaded", _) if name.ends_with(".device") || by.list("Requisite").contains(name) => {
            "which is not active".into()
        }
        // One that a condition skips stops nothing.
        ("loaded", _) if conditions::unmet(unit, "Conditions", host?).is_some() => return None,
        ("loaded", _) => format!("in which {}", in_files(unit, host?, manager)?),
        (state, _) => format!("which cannot be loaded ({state})"),
    };
    Some(why)
}

/// The files as systemd sees them, past our own sandbox. `None` if we see others, as in a container.
fn host_root(unit: &Properties) -> Option<&'static Path> {
    let is_stale = unit.get("NeedDaemonReload") == Some(true);
    let landmark = if is_stale { String::new() } else { unit.text("FragmentPath") };
    ["/proc/1/root", "/"].into_iter().map(Path::new).find(|root| below(root, &landmark).exists())
}

fn in_files(unit: &Properties, host: &Path, manager: Manager) -> Option<String> {
    let mut lists = ["Conditions", "Asserts"].into_iter();
    if let Some(condition) = lists.find_map(|list| conditions::unmet(unit, list, host)) {
        return Some(format!("{condition} no longer holds"));
    }
    if !unit.text("RootImage").is_empty() || OWN_FILES.iter().any(|key| unit.has_items(key)) {
        return None;
    }
    let commands = |key| unit.get::<Vec<Exec>>(key).unwrap_or_default();
    let around = ["ExecCondition", "ExecStartPre", "ExecStartPost"].into_iter().flat_map(commands);
    // With a dash, a missing program fails nothing. But then no service runs either.
    let needed = commands("ExecStart").into_iter().chain(around.filter(|exec| !exec.2));
    let (place, directory) = (Place::of(unit, host), unit.text("WorkingDirectory"));
    // Else a relative path starts in somebody's home.
    let knows_directory =
        directory.contains('/') || (directory.is_empty() && manager == Manager::System);
    let has_own_tmp = unit.get("PrivateTmp") == Some(true);
    let is_hidden =
        |word: &String| has_own_tmp && word.trim_start_matches("/var").starts_with("/tmp/");
    let mut needed = needed.filter(|exec| !exec.1.iter().any(is_hidden));
    // What a unit that does not run needs, systemd or another unit may yet create.
    let lack = relations::is_active(unit).then(|| in_surroundings(unit, host, &place)).flatten();
    lack.or_else(|| needed.find_map(|exec| of_program(&place, exec, knows_directory)))
}

fn in_surroundings(unit: &Properties, host: &Path, place: &Place) -> Option<String> {
    let files = unit.get::<Vec<(String, bool)>>("EnvironmentFiles").unwrap_or_default();
    let is_missing = |(path, is_optional): &&(String, bool)| {
        !is_optional && !path.contains(['*', '?', '[']) && is_gone(&below(host, path))
    };
    if let Some((path, _)) = files.iter().find(is_missing) {
        return Some(format!("EnvironmentFile={path} is missing"));
    }
    let (directory, user) = (unit.text("WorkingDirectory"), unit.text("User"));
    if directory.starts_with('/') && is_gone(&place.directory) {
        return Some(format!("WorkingDirectory={directory} is missing"));
    }
    let is_named =
        !user.is_empty() && user.parse::<u32>().is_err() && unit.get("DynamicUser") != Some(true);
    (is_named && launch::find_user(&user).is_err()).then(|| format!("User={user} does not exist"))
}

fn of_program(place: &Place, exec: Exec, knows_directory: bool) -> Option<String> {
    let name = exec.0.clone();
    let Some(program) = place.program(exec).filter(|program| !is_gone(&program.executable)) else {
        return Some(format!("the program {name} is missing"));
    };
    if program.executable.exists() && !launch::is_executable(&program.executable) {
        return Some(format!("the program {name} is not executable"));
    }
    let why = program.missing_part().filter(|_| knows_directory)?;
    Some(format!("{name} cannot run: {why}"))
}

/// One that is closed to us may well be there.
fn is_gone(path: &Path) -> bool {
    path.metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound)
}
