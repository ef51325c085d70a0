//! Looks a unit over for `rejuvd check`.

use super::bus::{Bus, Properties, Unit};
use super::error::Error;
use super::obstacle::{obstacle, refuses_restarts, why_unusable};
use super::relations::{DEPENDENT, named};
use super::state::{State, runtime_max};
use crate::backend::check::Identity;
use crate::backend::{Checkup, Example};
use crate::config::{Manager, UnitTarget};
use crate::os::clock;
use crate::units::{show_duration, show_seconds};

pub async fn check(target: &UnitTarget) -> Result<Checkup, Error> {
    let bus = Bus::connect(target.manager).await?;
    bus.require_recent().await?;
    if target.is_pattern() {
        check_pattern(&bus, target).await
    } else {
        check_on(&bus, target).await
    }
}

async fn check_pattern(bus: &Bus, pattern: &UnitTarget) -> Result<Checkup, Error> {
    let members = super::census::members(bus, pattern).await?;
    if members.is_empty() {
        return Ok(Checkup::failed(format!(
            "no running unit matches {}: start one, or correct `unit`",
            pattern.name
        )));
    }
    let mut found = Vec::new();
    for member in members {
        let checkup = check_on(bus, &pattern.for_member(&member)).await?;
        found.push((member, checkup));
    }
    Ok(Checkup::of_pool(&pattern.name, found))
}

async fn check_on(bus: &Bus, target: &UnitTarget) -> Result<Checkup, Error> {
    let found = bus.load(&target.name).await;
    let Unit { name, properties: unit, .. } = found.map_err(Error::Refused)?;
    if let Some(reason) = why_unusable(&name, &unit) {
        return Ok(Checkup::failed(reason));
    }
    let state = State::of(&unit);
    if state.sub == "exited" || unit.text("Type") == "oneshot" {
        return Ok(Checkup::failed(format!(
            "{name} leaves no process to watch: name the unit that runs the service, \
             or give this one Type=forking and PIDFile="
        )));
    }
    let mut notes = notes(&unit);
    match obstacle(bus, target).await {
        Some(why) if refuses_restarts(&unit) => return Ok(Checkup::failed(why)),
        Some(why) if state.run().is_some() => {
            return Ok(Checkup::failed(format!("it could not start again: {why}")));
        }
        why => notes.extend(why.map(|why| format!("it cannot start now: {why}"))),
    }
    let summary = match state.run() {
        Some(_) => {
            format!("{name} has run for {}", show_duration(clock::monotonic() - state.since()))
        }
        None => format!("{name} is {} ({}), and rejuvd will not start it", state.active, state.sub),
    };
    if state.is_ready() && state.pid == 0 {
        notes.push("it has no main process, so a crash looks like a stop: set PIDFile=".into());
    }
    if target.manager == Manager::System && !rustix::process::geteuid().is_root() {
        notes.push("restarting a system unit needs root, or a polkit rule for this user".into());
    }
    let within = if target.manager == Manager::System { "system units" } else { "user units" };
    let mut identities = vec![Identity::Named(name, within.into())];
    identities.extend((state.pid != 0).then_some(Identity::Process(state.pid)));
    let service = super::service::described(&unit, state.pid);
    let memory_limit = service.memory_max.map(|bytes| bytes as f64);
    let example = state.run().map(|_| Example { service, ..Example::of("", 0) });
    Ok(Checkup {
        ok: true,
        summary,
        notes,
        identities,
        example,
        memory_limit,
        ..Checkup::default()
    })
}

fn notes(unit: &Properties) -> Vec<String> {
    let mut notes = Vec::new();
    let dependents = named(unit, &DEPENDENT);
    if !dependents.is_empty() {
        notes.push(format!("a restart also restarts {}", dependents.join(", ")));
    }
    let handlers = unit.list("OnFailure");
    if !handlers.is_empty() {
        notes.push(format!(
            "if it stops untidily, a restart also starts {} (OnFailure=): list the status that it \
             gives on SIGTERM in SuccessExitStatus=",
            handlers.join(", ")
        ));
    }
    if ["no", "on-success", "on-watchdog"].contains(&&*unit.text("Restart")) {
        notes.push(
            "nothing starts it again after a crash: add Restart=on-failure to the unit".into(),
        );
    }
    if let Some(limit) = runtime_max(unit).map(show_seconds) {
        notes.push(format!("RuntimeMaxSec= ends every run at {limit}: move that to `initial_age`"));
    }
    notes
}
