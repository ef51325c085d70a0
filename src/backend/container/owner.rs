//! Whether something other than the engine runs a container. It would take our restart for a
//! crash, and remove or replace the container.

use std::collections::HashMap;
use std::path::Path;

use super::client::Brand;
use super::sight;
use super::state::Container;
use crate::os::{blocking, procfs};

const ORCHESTRATORS: [(&str, &str); 4] = [
    ("com.docker.swarm.task.id", "Swarm"),
    ("io.kubernetes.pod.name", "Kubernetes"),
    ("com.amazonaws.ecs.task-arn", "Amazon ECS"),
    ("com.hashicorp.nomad.alloc_id", "Nomad"),
];

#[derive(Clone, Debug, PartialEq)]
pub enum Owner {
    Orchestrator(&'static str),
    /// Podman runs it inside this unit.
    Unit(String),
    /// A `docker run` waits for it, as part of this unit if that can be seen.
    Client(Option<String>),
    /// This unit's `compose up` waits for it alone.
    Compose(String),
    /// Podman's `--rm` races with a restart, and sometimes wins.
    AutoRemoval,
}

impl Owner {
    pub fn by_labels(labels: &HashMap<String, String>) -> Option<Self> {
        // podman-compose sets this label on all its containers, with or without such a unit.
        let unit =
            labels.get("PODMAN_SYSTEMD_UNIT").filter(|it| !it.starts_with("podman-compose@"));
        let unit =
            unit.map(|name| crate::config::service_name(name).unwrap_or("NAME.service".into()));
        let orchestrator = ORCHESTRATORS.iter().find(|(label, _)| labels.contains_key(*label));
        orchestrator.map(|(_, name)| Self::Orchestrator(name)).or(unit.map(Self::Unit))
    }

    pub async fn of(container: &Container) -> Option<Self> {
        if container.owner.is_some() {
            return container.owner.clone();
        }
        if container.brand == Brand::Podman && container.is_auto_removed {
            return Some(Self::AutoRemoval);
        }
        if !container.is_foreground || !container.is_alive() {
            return None;
        }
        if sight::main_process(container).is_none() {
            return container.is_auto_removed.then_some(Self::Client(None));
        }
        Self::waiting_unit(container, false).await
    }

    /// A unit whose main process is a client that ends with the container. `is_alone` says that
    /// it is the only running container of its Compose project.
    pub async fn waiting_unit(container: &Container, is_alone: bool) -> Option<Self> {
        let container = container.clone();
        let find =
            move || procfs::pids().find_map(|pid| unit_waiting_for(pid, &container, is_alone));
        blocking(find).await
    }

    pub fn refusal(&self, name: &str) -> String {
        const DETACH: &str = "start it with --detach and --restart unless-stopped instead";
        match self {
            Self::Orchestrator(owner) => format!(
                "{name} belongs to {owner}, which would take a restart for a crash and replace \
                 it: leave it to {owner}"
            ),
            Self::Unit(unit) => format!(
                "{name} belongs to a systemd unit, and has to be restarted through that: \
                 watch it with unit = \"{unit}\""
            ),
            Self::Client(Some(unit)) => format!(
                "{name} belongs to {unit}, whose `docker` command would end at a restart: {DETACH}"
            ),
            Self::Compose(unit) => format!(
                "{name} belongs to {unit}, whose `compose up` may end at a restart: \
                 give that --detach, and the unit Type=oneshot and RemainAfterExit=yes"
            ),
            Self::AutoRemoval => format!(
                "Podman may remove {name} in the middle of a restart: create it without --rm"
            ),
            Self::Client(None) => format!(
                "a `docker run --rm` waits for {name}, and would end at a restart: {DETACH}"
            ),
        }
    }
}

fn unit_waiting_for(pid: u32, container: &Container, is_alone: bool) -> Option<Owner> {
    procfs::name(pid)
        .filter(|program| ["docker", "docker-compose"].contains(&program.trim_end()))?;
    let line = procfs::read(format!("/proc/{pid}/cmdline"))?;
    let words = || line.split(['\0', '=']);
    let has = |wanted: &[&str]| words().any(|word| wanted.contains(&word));
    let in_project = |folder: &Path| {
        std::fs::read_link(format!("/proc/{pid}/cwd")).is_ok_and(|own| own == folder)
            || words().any(|word| Path::new(word).starts_with(folder))
    };
    let is_attached = (has(&["run"]) && container.is_foreground)
        || (has(&["start"]) && has(&["-a", "-ai", "-ia", "--attach"]));
    let owner: fn(String) -> Owner = match &container.compose_folder {
        _ if is_attached && has(&[&container.name]) => |unit| Owner::Client(Some(unit)),
        Some(folder)
            if is_alone
                && has(&["up"])
                && !has(&["-d", "--detach", "--wait"])
                && in_project(folder) =>
        {
            Owner::Compose
        }
        _ => return None,
    };
    let cgroups = procfs::cgroups(pid)?;
    let mut leaves = cgroups.lines().filter_map(|line| line.rsplit('/').next());
    leaves.find(|leaf| leaf.ends_with(".service")).map(|unit| owner(unit.into()))
}
