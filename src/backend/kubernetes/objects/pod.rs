//! A pod, and the containers of it that are meant to keep running.

use std::net::IpAddr;
use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::api::core::v1 as api;

use super::{Item, controller, quantity, time};
use crate::config::Port;
use crate::events::RunId;

/// Of a message that Kubernetes gives.
const LONGEST_WORDS: usize = 300;

#[derive(Clone, Debug, Default)]
pub struct Pod {
    pub uid: String,
    pub name: String,
    pub owner: String,
    /// Of a StatefulSet's or a DaemonSet's template.
    pub revision: Option<String>,
    pub node: Option<String>,
    pub address: Option<IpAddr>,
    pub is_ready: bool,
    /// It is being deleted, or has ended for good.
    pub is_leaving: bool,
    /// Why Kubernetes ends it, if it says.
    pub disruption: Option<String>,
    /// Why it does not run, if Kubernetes says.
    pub trouble: Option<String>,
    pub grace_period: Duration,
    /// On the memory of all its containers together.
    pub limit: Option<f64>,
    /// With the sidecars among its init containers.
    pub containers: Vec<Container>,
}

#[derive(Clone, Debug, Default)]
pub struct Container {
    pub name: String,
    pub limit: Option<f64>,
    /// The kubelet stops it if that fails.
    pub has_probe: bool,
    pub ports: Vec<(String, u16)>,
    /// While it runs, since when, and a hash of its id.
    pub running: Option<(Timestamp, u32)>,
    pub restarts: u32,
    /// Kubernetes keeps only the latest.
    pub death: Option<Death>,
}

/// Times are by the node's clock, in whole seconds.
#[derive(Clone, Debug, PartialEq)]
pub struct Death {
    pub began: Option<Timestamp>,
    pub ended: Timestamp,
    pub status: i32,
    pub reason: String,
}

/// A stretch in which all the containers of a pod run, and none is restarted. That is one run.
#[derive(Clone, Debug, PartialEq)]
pub struct Life {
    pub id: RunId,
    pub began: Timestamp,
}

impl Life {
    /// That of a run in the log.
    pub fn of(id: RunId) -> Option<Self> {
        let began = Timestamp::from_second(id.0.split('/').nth(3)?.parse().ok()?).ok()?;
        Some(Self { id, began })
    }

    pub fn is_of(&self, pod: &Pod) -> bool {
        self.id.0.split('/').nth(2) == Some(pod.short_uid())
    }
}

impl Pod {
    /// `None` for one that nothing would replace.
    pub fn of(pod: api::Pod) -> Option<Self> {
        let (meta, spec, status) = (pod.metadata, pod.spec?, pod.status.unwrap_or_default());
        let condition = |kind: &str, holds: &str| {
            status.conditions.iter().flatten().find(|it| it.type_ == kind && it.status == holds)
        };
        let phase = status.phase.as_deref();
        let is_leaving =
            meta.deletion_timestamp.is_some() || matches!(phase, Some("Failed" | "Succeeded"));
        let statuses =
            || status.container_statuses.iter().chain(&status.init_container_statuses).flatten();
        // A virtual kubelet may tell nothing of containers.
        let untold = (phase == Some("Running") && statuses().next().is_none())
            .then(|| time(status.start_time.as_ref().or(meta.creation_timestamp.as_ref())));
        let inits = spec.init_containers.iter().flatten();
        let sidecars = inits.filter(|it| it.restart_policy.as_deref() == Some("Always"));
        let containers = spec.containers.iter().chain(sidecars).map(|spec| {
            let mut container = Container::of(spec, statuses().find(|it| it.name == spec.name));
            container.running = container.running.or(untold.flatten().map(|began| (began, 0)));
            container
        });
        let waiting = statuses().filter_map(|it| it.state.as_ref()?.waiting.as_ref());
        let waiting = waiting.map(|it| words(&it.reason, &it.message)).max_by_key(|it| it.clone());
        let said = |it: &api::PodCondition| words(&it.reason, &it.message);
        let grace_period = spec.termination_grace_period_seconds.unwrap_or(30).clamp(0, 1 << 30);
        Some(Self {
            owner: controller(&meta)?,
            revision: meta
                .labels
                .as_ref()
                .and_then(|it| it.get("controller-revision-hash").cloned()),
            node: spec.node_name.clone(),
            address: status.pod_ip.as_ref().and_then(|it| it.parse().ok()),
            is_ready: condition("Ready", "True").is_some() && !is_leaving,
            is_leaving,
            disruption: (words(&status.reason, &status.message).filter(|_| is_leaving))
                .or(condition("DisruptionTarget", "True").and_then(said)),
            trouble: condition("PodScheduled", "False").and_then(said).or(waiting.flatten()),
            grace_period: Duration::from_secs(grace_period.unsigned_abs()),
            limit: memory_limit(spec.resources.as_ref()),
            containers: containers.collect(),
            uid: meta.uid?,
            name: meta.name?,
        })
    }

    /// `None` unless all its containers run.
    pub fn life(&self) -> Option<Life> {
        let running: Vec<_> = self.containers.iter().map(|it| it.running).collect::<Option<_>>()?;
        let began = running.iter().map(|(began, _)| *began).max().filter(|_| !self.is_leaving)?;
        Some(self.life_from(began, running.iter().fold(0, |all, (_, id)| id ^ all.rotate_left(1))))
    }

    pub fn life_from(&self, began: Timestamp, mark: u32) -> Life {
        let rest = format_args!("{}/{}/{mark:x}", self.short_uid(), began.as_second());
        Life { id: RunId::of_pod(&self.name, rest), began }
    }

    pub fn port(&self, port: &Port) -> Option<u16> {
        let mut named = self.containers.iter().flat_map(|container| &container.ports);
        match port {
            Port::Number(number) => Some(number.get()),
            Port::Name(name) => named.find(|(own, _)| own == name).map(|(_, number)| *number),
        }
    }

    fn short_uid(&self) -> &str {
        self.uid.get(..8).unwrap_or(&self.uid)
    }
}

impl Container {
    fn of(spec: &api::Container, status: Option<&api::ContainerStatus>) -> Self {
        let ports = spec.ports.iter().flatten();
        let ports =
            ports.filter_map(|it| Some((it.name.clone()?, it.container_port.try_into().ok()?)));
        // A resize takes effect some time after it is asked for.
        let in_force = status.and_then(|it| memory_limit(it.resources.as_ref()));
        Self {
            name: spec.name.clone(),
            limit: in_force.or(memory_limit(spec.resources.as_ref())),
            has_probe: spec.liveness_probe.is_some() || spec.startup_probe.is_some(),
            ports: ports.collect(),
            running: status.and_then(running),
            restarts: status.and_then(|it| it.restart_count.try_into().ok()).unwrap_or(0),
            death: status.and_then(|status| {
                let states = [&status.state, &status.last_state].into_iter().flatten();
                states.filter_map(|state| Death::of(state.terminated.as_ref()?)).next()
            }),
        }
    }
}

impl Death {
    fn of(state: &api::ContainerStateTerminated) -> Option<Self> {
        Some(Self {
            began: time(state.started_at.as_ref()),
            ended: time(state.finished_at.as_ref())?,
            status: state.exit_code,
            reason: state.reason.clone().unwrap_or_default(),
        })
    }

    pub fn is_oom_kill(&self) -> bool {
        self.reason == "OOMKilled"
    }
}

impl Item for Pod {
    fn uid(&self) -> &str {
        &self.uid
    }

    fn parent(&self) -> &str {
        &self.owner
    }
}

/// The count of restarts can jump, or fall back to 0, so it serves only where there is no id.
fn running(status: &api::ContainerStatus) -> Option<(Timestamp, u32)> {
    let began = time(status.state.as_ref()?.running.as_ref()?.started_at.as_ref())?;
    let id = status.container_id.as_ref().map(|id| crc32fast::hash(id.as_bytes()));
    Some((began, id.unwrap_or(status.restart_count.unsigned_abs())))
}

fn memory_limit(resources: Option<&api::ResourceRequirements>) -> Option<f64> {
    quantity::parse(&resources?.limits.as_ref()?.get("memory")?.0)
}

fn words(reason: &Option<String>, message: &Option<String>) -> Option<String> {
    let words = message.iter().chain(reason).find(|words| !words.trim().is_empty())?;
    Some(words.trim().trim_end_matches('.').chars().take(LONGEST_WORDS).collect())
}
