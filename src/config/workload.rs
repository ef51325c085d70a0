//! The keys that name a Kubernetes workload, and its pods' metrics page.

use std::fmt;
use std::num::NonZeroU16;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::kubernetes::{Cluster, is_name, is_namespace};
use super::{Keys, Policy, Problem, Remedy, Target};

const LONGEST_PATH: usize = 200;

#[derive(Clone, Debug, PartialEq)]
pub struct WorkloadTarget {
    pub id: WorkloadId,
    pub cluster: Arc<Cluster>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct WorkloadId {
    pub namespace: String,
    pub kind: WorkloadKind,
    pub name: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display, strum::EnumString)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum WorkloadKind {
    Deployment,
    StatefulSet,
    DaemonSet,
}

impl FromStr for WorkloadId {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        if let [namespace, kind, name] = Vec::from_iter(text.trim().split('/'))[..]
            && let Ok(kind) = kind.parse()
            && is_namespace(namespace)
            && is_name(name)
        {
            return Ok(Self { namespace: namespace.into(), kind, name: name.into() });
        }
        let message = "write `workload` as \"namespace/deployment/name\", such as \
                       \"shop/deployment/web\", or with statefulset or daemonset";
        Err(Problem::new("workload", message))
    }
}

impl fmt::Display for WorkloadId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}/{}/{}", self.namespace, self.kind, self.name)
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "write a port's number, from 1 to 65535, or its name in the pod")]
pub enum Port {
    Number(NonZeroU16),
    Name(String),
}

/// Where each pod serves its Prometheus page. The host is always the pod's own address.
#[derive(Clone, Debug, PartialEq)]
pub struct PodPage {
    pub port: Port,
    pub path: String,
}

impl PodPage {
    pub(super) fn new(keys: &Keys) -> Result<Option<Self>, Problem> {
        let port = match keys.metrics_port.clone().filter(|_| keys.workload.is_some()) {
            None => return Ok(None),
            Some(Port::Name(name)) => name.parse().map_or(Port::Name(name), Port::Number),
            Some(number) => number,
        };
        if matches!(&port, Port::Name(name) if !is_namespace(name) || name.parse::<u64>().is_ok()) {
            let message = "write a port's number, from 1 to 65535, or its name in the pod";
            return Err(Problem::new("metrics_port", message));
        }
        let path = keys.metrics_path.as_deref().unwrap_or("/metrics");
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "/-_.".contains(c);
        if !path.starts_with('/') || path.len() > LONGEST_PATH || !path.chars().all(is_plain) {
            let message = "write a path such as \"/metrics\", of letters, digits and / - _ . alone";
            return Err(Problem::new("metrics_path", message));
        }
        Ok(Some(Self { port, path: path.into() }))
    }
}

/// These need a process or an address on this host, which a pod does not have.
const LOCAL_KEYS: [(&str, &str); 6] = [
    ("health", "give the pod a liveness probe"),
    ("metrics_url", "set `metrics_port`"),
    ("counter", "set `metrics_port`"),
    ("idle", "set `windows`"),
    ("version_command", "let the pod template tell deploys"),
    ("fleet", "let one rejuvd watch the whole cluster"),
];

/// They may reach a workload from `[defaults]`, which it ignores, but not from its own table.
pub(super) fn check_own(own: &Keys) -> Result<(), Problem> {
    let is_set = |key| own.workload.is_some() && !own.set_among(|it| it == key).is_empty();
    match LOCAL_KEYS.into_iter().find(|(key, _)| is_set(*key)) {
        Some((key, instead)) => Err(Problem::new(
            key,
            format!("`{key}` has no effect with `workload`: remove it, and {instead}"),
        )),
        None => Ok(()),
    }
}

pub(super) fn without_local_keys(keys: Keys) -> Keys {
    if keys.workload.is_none() {
        return keys;
    }
    let (health, metrics_url, counter, idle, version_command, fleet) = Default::default();
    Keys { health, metrics_url, counter, idle, version_command, fleet, ..keys }
}

impl Policy {
    /// Completes that of a workload. Any other stays as it is.
    pub(super) fn in_cluster(mut self, cluster: &Arc<Cluster>) -> Result<Self, Problem> {
        let Target::Workload(workload) = &mut self.target else { return Ok(self) };
        workload.cluster = cluster.clone();
        // The pod has a grace period of its own.
        self.stop_timeout = Duration::ZERO;
        if self.ladders.iter().flatten().any(|level| matches!(level.remedy, Remedy::Signal(_))) {
            let message = "rejuvd cannot signal a pod: give the level a command, or a restart";
            return Err(Problem::new("levels", message));
        }
        Ok(self)
    }
}
