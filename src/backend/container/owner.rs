//! Whether something other than the engine runs a container. It would take our restart for a
//! crash, and remove or replace the container.

use std::collections::HashMap;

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
        let name = container.name.clone();
        blocking(move || procfs::pids().find_map(|pid| unit_waiting_for(pid, &name)))
            .await
            .map(|unit| Self::Client(Some(unit)))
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
                "{name} belongs to {unit}, whose `docker run` would end at a restart: {DETACH}"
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

fn unit_waiting_for(pid: u32, container: &str) -> Option<String> {
    procfs::name(pid).filter(|program| program.trim_end() == "docker")?;
    let line = procfs::read(format!("/proc/{pid}/cmdline"))?;
    let has = |wanted: &str| line.split(['\0', '=']).any(|word| word == wanted);
    let cgroups =
        procfs::cgroups(pid).filter(|_| (has("run") || has("start")) && has(container))?;
    let mut leaves = cgroups.lines().filter_map(|line| line.rsplit('/').next());
    leaves.find(|leaf| leaf.ends_with(".service")).map(String::from)
}
