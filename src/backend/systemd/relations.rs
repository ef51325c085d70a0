//! The units that one requires, and those that its restart spreads to.

use std::collections::BTreeSet;
use std::time::Duration;

use super::bus::{Bus, Properties, Unit};
use super::state::State;
use crate::policy::Ending;

/// These are restarted with it.
pub const DEPENDENT: [&str; 4] = ["RequiredBy", "BoundBy", "ConsistsOf", "RequisiteOf"];
/// So many are looked at in each direction.
const MOST_UNITS: usize = 200;
/// A stop that follows the end of another unit by more than this is not its doing.
const KNOCK_ON: Duration = Duration::from_secs(120);

pub fn is_active(unit: &Properties) -> bool {
    matches!(
        unit.text("ActiveState").as_str(),
        "active" | "reloading" | "refreshing" | "activating"
    )
}

pub fn named(unit: &Properties, relations: &[&str]) -> Vec<String> {
    relations.iter().flat_map(|relation| unit.list(relation)).collect()
}

/// A start fails without these. It does not wait for a `Requires=` that has no `After=`.
fn required(unit: &Properties) -> Vec<String> {
    let (mut all, after) = (unit.list("Requires"), unit.list("After"));
    all.retain(|name| after.contains(name));
    all.into_iter().chain(named(unit, &["BindsTo", "Requisite"])).collect()
}

/// Those that a start would have to start too, or that cannot be loaded.
pub async fn idle_requirements(bus: &Bus, unit: &Properties) -> zbus::Result<Vec<Unit>> {
    let is_unloadable = |other: &Properties| other.text("LoadState") != "loaded";
    let mut found = walk(bus, unit, |unit| unit.list("Requires"), is_unloadable).await?;
    found.extend(walk(bus, unit, required, |other| !is_active(other)).await?);
    Ok(found)
}

/// The services and sockets that run now, and would be restarted with it.
pub async fn running_dependents(bus: &Bus, unit: &Properties) -> zbus::Result<Vec<Unit>> {
    let mut found = walk(bus, unit, |unit| named(unit, &DEPENDENT), is_active).await?;
    found.retain(|other| other.name.ends_with(".service") || other.name.ends_with(".socket"));
    Ok(found)
}

/// Follows `relations` through the units that are `wanted`.
async fn walk(
    bus: &Bus,
    from: &Properties,
    relations: fn(&Properties) -> Vec<String>,
    wanted: fn(&Properties) -> bool,
) -> zbus::Result<Vec<Unit>> {
    let (mut next, mut found) = (relations(from), Vec::new());
    let mut seen = BTreeSet::from([from.text("Id")]);
    while let Some(name) = next.pop().filter(|_| seen.len() <= MOST_UNITS) {
        if seen.insert(name.clone()) {
            let unit = bus.load(&name).await?;
            if wanted(&unit.properties) {
                next.extend(relations(&unit.properties));
                found.push(unit);
            }
        }
    }
    Ok(found)
}

/// A unit that has just ended by itself, and for which systemd stopped this one as a person would.
pub async fn lost_binding(bus: &Bus, path: &str, own: &State) -> Option<String> {
    let is_going = |other: &Properties| {
        let state = State::of(other);
        !state.is_ready() || state.job.is_some()
    };
    let unit = bus.properties(path).await.ok()?;
    let going =
        walk(bus, &unit, |unit| named(unit, &["Requires", "BindsTo"]), is_going).await.ok()?;
    let all = going.iter().map(|other| &other.properties).chain([&unit]);
    let bound: Vec<String> = all.flat_map(|other| other.list("BindsTo")).collect();
    let has_ended = |other: &&Unit| {
        let state = State::of(&other.properties);
        other.name.ends_with(".device")
            || (matches!(
                state.ending_in_hindsight(),
                Some(Ending::Failed(_) | Ending::Finished(_))
            ) && own.left_active - state.changed < KNOCK_ON)
    };
    going
        .iter()
        .filter(|other| bound.contains(&other.name))
        .find(has_ended)
        .map(|it| it.name.clone())
}

/// The running units whose stop would stop this one too, but passes it by while it is down.
pub async fn anchors(bus: &Bus, unit: &Properties) -> Vec<String> {
    let (mut found, dependents) = (Vec::new(), named(unit, &DEPENDENT));
    for name in named(unit, &["Requires", "BindsTo", "PartOf"]) {
        if (name.ends_with(".service") || name.ends_with(".target"))
            && !(name.ends_with(".service") && dependents.contains(&name))
            && let Ok(Unit { properties: other, .. }) = bus.load(&name).await
            && is_active(&other)
            && other.get("StopWhenUnneeded") != Some(true)
        {
            found.push(name);
        }
    }
    found
}

/// What a person has done to another unit, which a start of this one would undo or ignore.
pub async fn objection(bus: &Bus, unit: &Properties, anchors: &[String]) -> Option<String> {
    for name in anchors {
        let state = State::of(&bus.load(name).await.ok()?.properties);
        let is_stopped = match state.ending_in_hindsight() {
            Some(ending) if name.ends_with(".service") => matches!(ending, Ending::Stopped(_)),
            _ => state.active == "inactive",
        };
        if is_stopped && state.is_down() && state.sub != "exited" && state.job.is_none() {
            return Some(format!(
                "somebody has stopped {name}, so rejuvd no longer tries to start it"
            ));
        }
    }
    for name in named(unit, &["Conflicts", "ConflictedBy"]) {
        if is_active(&bus.load(&name).await.ok()?.properties) {
            return Some(format!(
                "{name} runs in its place, so rejuvd no longer tries to start it"
            ));
        }
    }
    None
}

/// Our tries at a start use up the limits of what it requires too.
pub async fn clear_start_limits(bus: &Bus, path: &str) -> Option<()> {
    for unit in idle_requirements(bus, &bus.properties(path).await.ok()?).await.ok()? {
        if unit.properties.text("ActiveState") == "failed" {
            let _ = bus.call("ResetFailedUnit", &unit.name).await;
        }
    }
    Some(())
}
