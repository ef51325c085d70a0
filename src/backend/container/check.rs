//! Looks a container or a pool of them over for `rejuvd check`.

use std::collections::BTreeSet;

use super::client::{Brand, Client};
use super::error::Error;
use super::health::Standing;
use super::listing::{self, Listed};
use super::owner::Owner;
use super::state::{Container, Phase, RestartPolicy};
use super::{census, obstacle, sight, stats};
use crate::backend::{Checkup, Example, Identity};
use crate::config::{ContainerTarget, LabelSearch, Selector};
use crate::events::Discovered;
use crate::os::clock;
use crate::text::nearest;
use crate::units::show_duration;

/// The services that a daemon would find by their labels now.
pub async fn labelled(search: &LabelSearch) -> Result<BTreeSet<Discovered>, Error> {
    let all = Client::connect(search.engine.as_ref()).await?.list(None).await?;
    Ok(census::labelled(&all, search, &BTreeSet::new()))
}

pub async fn check(target: &ContainerTarget) -> Result<Checkup, Error> {
    let client = Client::connect(target.engine.as_ref()).await?;
    let all = client.list(None).await?;
    if !target.is_pool() {
        return check_one(&client, &all, &target.selector, false).await;
    }
    let mut members = Vec::new();
    for member in census::members(&all, &target.selector) {
        let checkup = check_one(&client, &all, &target.for_member(&member).selector, true).await?;
        members.push((member, checkup));
    }
    Ok(match members.is_empty() {
        true => Checkup::failed(missing(&target.selector, Some(&all))),
        false => Checkup::of_pool(&target.selector.to_string(), members),
    })
}

/// With `all` the containers, it offers the nearest name.
pub fn missing(selector: &Selector, all: Option<&[Listed]>) -> String {
    let (wanted, names): (String, Vec<String>) = match (selector, all.into_iter().flatten()) {
        (Selector::Name(name), all) => (name.clone(), all.map(|it| it.name.name.clone()).collect()),
        (Selector::Compose { service, .. }, all) => {
            let services = all.filter_map(|it| Some(it.name.replica.as_ref()?.0.to_string()));
            (service.to_string(), services.collect())
        }
    };
    let others = names.iter().map(String::as_str).filter(|name| *name != wanted);
    let hint =
        nearest(&wanted, others).map_or(String::new(), |it| format!("; did you mean `{it}`?"));
    format!(
        "no running container matches {wanted}: start one, or correct `{}`{hint}",
        selector.key()
    )
}

async fn check_one(
    client: &Client,
    all: &[Listed],
    selector: &Selector,
    is_member: bool,
) -> Result<Checkup, Error> {
    let container = match listing::pick(all, selector) {
        Some(listed) => client.inspect(&listed.id).await?,
        None => None,
    };
    let Some(container) = container else {
        return Ok(Checkup::failed(missing(selector, Some(all))));
    };
    let name = &container.name;
    if let Some(owner) = Owner::of(&container).await {
        return Ok(Checkup::failed(owner.refusal(name)));
    }
    let mut notes = notes(&container, is_member);
    match obstacle::of(&container, all).await {
        Some(why) if container.is_alive() => {
            return Ok(Checkup::failed(format!("it cannot be restarted safely: {why}")));
        }
        why => notes.extend(why.map(|why| format!("it cannot start now: {why}"))),
    }
    let now = clock::now();
    let summary = match (container.phase, container.started) {
        (Phase::Running, Some(started)) => {
            format!(
                "container {name} has run for {}",
                show_duration(now.mono - now.mono_at(started))
            )
        }
        (Phase::Paused, _) => format!("container {name} is paused, and rejuvd leaves it so"),
        (Phase::Respawning, _) => {
            format!("container {name} has ended, and waits for its restart policy")
        }
        _ => format!("container {name} is stopped, and rejuvd will not start it"),
    };
    let mut identities =
        vec![Identity::Named(format!("container {name}"), client.socket.to_string())];
    let mut example = None;
    if container.is_alive() {
        identities.extend(sight::main_process(&container).map(|it| Identity::Process(it.pid)));
        example = Some(match sight::service(&container) {
            Some(service) => Example { service, ..Example::of("", 0) },
            None => {
                let reported = stats::ask(client, &container.id).await.unwrap_or_default();
                notes.push(sight::out_of_sight(reported.memory.is_some()));
                Example { reported: Some(reported), ..Example::of("", 0) }
            }
        });
    }
    let memory_limit = container.memory_limit.map(|bytes| bytes as f64);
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

fn notes(container: &Container, is_member: bool) -> Vec<String> {
    let (command, mut notes) = (container.brand.command(), Vec::new());
    if container.restart_policy == RestartPolicy::No {
        let doubt = match container.brand {
            Brand::Podman => ", and Podman does not say whether it crashed or was stopped",
            Brand::Docker => "",
        };
        notes.push(format!(
            "nothing starts it again after a crash{doubt}: give it the restart policy unless-stopped"
        ));
    }
    if is_member && container.check.is_none() {
        let note = "it has no HEALTHCHECK, so unless `health` is set, the next replica may be \
                    restarted before the last one serves";
        notes.push(note.into());
    }
    let standing = container.check.as_ref().filter(|_| container.is_alive()).map(|it| it.standing);
    if let Some(Standing::Unhealthy { .. }) = standing {
        notes.push(format!(
            "its HEALTHCHECK does not pass now: see `{command} inspect {}`",
            container.name
        ));
    }
    notes
}
