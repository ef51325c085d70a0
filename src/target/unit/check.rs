//! Looks a unit over for `rejuvd check`.

use super::bus::{Bus, Properties, SERVICE, UNIT};
use super::tracker::State;
use crate::config::{Manager, UnitTarget};
use crate::target::{Checkup, clock};
use crate::units::{show_duration, show_seconds};

pub fn why_unusable(name: &str, unit: &Properties) -> Option<String> {
    match unit.text("LoadState").as_str() {
        "loaded" => None,
        "not-found" => Some(format!(
            "systemd has no {name}: correct `unit`, or for a user service set manager = \"user\""
        )),
        state => Some(format!("{name} is {state}: see `systemctl status {name}`")),
    }
}

pub async fn check(target: &UnitTarget) -> Result<Checkup, String> {
    check_on(&Bus::connect(target.manager).await?, target).await
}

pub async fn check_pattern(pattern: &UnitTarget) -> Result<Checkup, String> {
    let bus = Bus::connect(pattern.manager).await?;
    let members = super::census::members(&bus, pattern).await?;
    if members.is_empty() {
        return Err(format!(
            "no running unit matches {}: start one, or correct `unit`",
            pattern.name
        ));
    }
    let mut notes = Vec::new();
    for member in &members {
        let found = check_on(&bus, &pattern.for_member(member)).await?;
        for note in std::iter::once(found.summary).chain(found.notes) {
            if !notes.contains(&note) {
                notes.push(note);
            }
        }
    }
    let summary = format!("{} is a pool of {}", pattern.name, members.len());
    Ok(Checkup { ok: true, summary, notes })
}

async fn check_on(bus: &Bus, target: &UnitTarget) -> Result<Checkup, String> {
    let look = async {
        let (name, path) = bus.load(&target.name).await?;
        zbus::Result::Ok((
            name,
            bus.properties(&path, UNIT).await?,
            bus.properties(&path, SERVICE).await?,
        ))
    };
    let (name, unit, service) = look.await.map_err(|error| format!("systemd refused: {error}"))?;
    if let Some(reason) = why_unusable(&name, &unit) {
        return Err(reason);
    }
    if ["RefuseManualStart", "RefuseManualStop"].iter().any(|key| unit.get(key) == Some(true)) {
        return Err(format!(
            "{name} refuses restarts: remove RefuseManualStart= and RefuseManualStop="
        ));
    }
    let mut state = State::default();
    state.update_unit(&unit);
    state.update_service(&service);
    let summary = match state.run() {
        Some(_) => {
            format!("{name} has run for {}", show_duration(clock::monotonic() - state.since()))
        }
        None => format!("{name} is {} ({}), and rejuvd will not start it", state.active, state.sub),
    };
    let mut notes = notes(&unit, &service);
    if state.is_ready() && state.pid == 0 {
        notes.push("it has no main process, so a crash looks like a stop: set PIDFile=".into());
    }
    if target.manager == Manager::System && !rustix::process::geteuid().is_root() {
        notes.push("restarting a system unit needs root, or a polkit rule for this user".into());
    }
    Ok(Checkup { ok: true, summary, notes })
}

fn notes(unit: &Properties, service: &Properties) -> Vec<String> {
    let mut notes = Vec::new();
    let dependents: Vec<String> = ["RequiredBy", "BoundBy", "ConsistsOf"]
        .iter()
        .flat_map(|relation| unit.get::<Vec<String>>(relation).unwrap_or_default())
        .collect();
    if !dependents.is_empty() {
        notes.push(format!("a restart also restarts {}", dependents.join(", ")));
    }
    let handlers = unit.get::<Vec<String>>("OnFailure").unwrap_or_default();
    if !handlers.is_empty() {
        notes.push(format!(
            "if it stops untidily, a restart also starts {} (OnFailure=): list the status that it \
             gives on SIGTERM in SuccessExitStatus=",
            handlers.join(", ")
        ));
    }
    if service.text("Restart") == "no" {
        notes.push(
            "nothing starts it again after a crash: add Restart=on-failure to the unit".into(),
        );
    }
    if let Some(micros) = service.get::<u64>("RuntimeMaxUSec").filter(|micros| *micros != u64::MAX)
    {
        let limit = show_seconds(micros as f64 / 1e6);
        notes.push(format!("RuntimeMaxSec= ends every run at {limit}: move that to `initial_age`"));
    }
    notes
}
