//! The units that one requires, and those that its restart spreads to.

use std::collections::BTreeSet;

use super::bus::{Bus, Properties, Signal, Signals, Unit};

/// A start fails without these.
pub const REQUIRED: [&str; 3] = ["Requires", "BindsTo", "Requisite"];
/// These are restarted with it.
pub const DEPENDENT: [&str; 4] = ["RequiredBy", "BoundBy", "ConsistsOf", "RequisiteOf"];
/// So many are looked at in each direction.
const MOST_UNITS: usize = 200;

pub fn is_active(unit: &Properties) -> bool {
    matches!(
        unit.text("ActiveState").as_str(),
        "active" | "reloading" | "refreshing" | "activating"
    )
}

pub fn named(unit: &Properties, relations: &[&str]) -> Vec<String> {
    relations.iter().flat_map(|relation| unit.list(relation)).collect()
}

/// Those that a start would have to start too, or that cannot be loaded.
pub async fn idle_requirements(bus: &Bus, unit: &Properties) -> zbus::Result<Vec<Unit>> {
    walk(bus, unit, &REQUIRED, |other| !is_active(other) || other.text("LoadState") != "loaded")
        .await
}

/// The services that run now, and would be restarted with it.
pub async fn running_dependents(bus: &Bus, unit: &Properties) -> zbus::Result<Vec<Unit>> {
    let mut found = walk(bus, unit, &DEPENDENT, is_active).await?;
    found.retain(|other| other.name.ends_with(".service"));
    Ok(found)
}

/// Follows `relations` through the units that are `wanted`.
async fn walk(
    bus: &Bus,
    from: &Properties,
    relations: &[&str],
    wanted: fn(&Properties) -> bool,
) -> zbus::Result<Vec<Unit>> {
    let (mut next, mut found) = (named(from, relations), Vec::new());
    let mut seen = BTreeSet::from([from.text("Id")]);
    while let Some(name) = next.pop().filter(|_| seen.len() <= MOST_UNITS) {
        if seen.insert(name.clone()) {
            let unit = bus.load(&name).await?;
            if wanted(&unit.properties) {
                next.extend(named(&unit.properties, relations));
                found.push(unit);
            }
        }
    }
    Ok(found)
}

/// A unit that it is bound to and that has failed, for which systemd stops it as a person would.
pub async fn lost_binding(bus: &Bus, path: &str) -> Option<String> {
    for name in bus.properties(path).await.ok()?.list("BindsTo") {
        let other = bus.load(&name).await.ok()?.properties;
        if other.text("ActiveState") == "failed" || other.text("SubState").contains("auto-restart")
        {
            return Some(name);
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

/// The services that our restart stops too. If the start fails they stay down, and systemd does not
/// bring them back with a later one.
#[derive(Default)]
pub struct Dependents(Vec<(String, Signals)>);

impl Dependents {
    pub async fn note(&mut self, bus: &Bus, path: &str) {
        let Ok(unit) = bus.properties(path).await else { return };
        let running = running_dependents(bus, &unit).await.unwrap_or_default();
        // With no path, only the ends of its jobs are heard.
        self.0 =
            running.into_iter().map(|it| (it.name.clone(), bus.listen(&it.name, ""))).collect();
    }

    /// Starts those whose latest job failed for want of ours. One that somebody stopped has a later.
    pub async fn revive(&mut self, bus: &Bus) {
        for (name, mut signals) in std::mem::take(&mut self.0) {
            let mut is_stranded = false;
            while let Ok((_, signal)) = signals.try_recv() {
                if let Signal::JobRemoved { result, .. } = signal {
                    is_stranded = result == "dependency";
                }
            }
            if is_stranded && !signals.is_closed() {
                match bus.enqueue("StartUnit", &name).await {
                    Ok(_) => tracing::info!("starting {name}, which the restart had left stopped"),
                    Err(error) => tracing::error!("cannot start {name} again: {error}"),
                }
            }
        }
    }
}
