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

#[cfg(test)]
mod tests {
    use crate::config::{Config, Document, Mode, NO_KUBERNETES, Tags};
    use crate::events::{Discovered, Labelled};

    const WEB: &str = "[process.a]\nworkload = 'shop/Deployment/web'";

    fn parse(text: &str) -> Result<Config, String> {
        Config::parse(&Document::new("test", text)).map_err(|error| error.0)
    }

    #[test]
    fn a_mistake_in_the_keys_of_kubernetes_names_its_line_and_its_remedy() {
        for (text, words) in [
            ("[process.a]\nworkload = 'shop/web'".into(), "namespace/deployment/name"),
            ("[process.a]\nworkload = 'shop/job/web'".into(), "statefulset or daemonset"),
            ("[process.a]\nworkload = '../deployment/web?x'".into(), "namespace/deployment/name"),
            (format!("{WEB}\nhealth = {{ tcp = '127.0.0.1:1' }}"), "liveness probe"),
            (format!("{WEB}\nmetrics_url = 'http://a/'"), "set `metrics_port`"),
            (format!("{WEB}\nmetrics_port = 0"), "from 1 to 65535"),
            (format!("{WEB}\nmetrics_port = '70000'"), "from 1 to 65535"),
            (format!("{WEB}\nmetrics_port = 80\nmetrics_path = '@other/'"), "such as"),
            (format!("{WEB}\nstop_timeout = '1s'"), "no effect"),
            (format!("{WEB}\n[process.b]\nworkload = 'shop/deployment/web'"), "already watches"),
            ("[process.a]\nunit = 'a'\nmetrics_port = 80".into(), "set `metrics_url`"),
            ("[kubernetes]\nnamespaces = []".into(), "remove the key"),
            ("[kubernetes]\nnamespaces = ['Shop']".into(), "kubectl get namespaces"),
            ("[kubernetes]\nlease = 'a/b/c'".into(), "namespace/name"),
        ] {
            let error = parse(&text).unwrap_err();
            let line = format!("line {},", text.lines().count());
            assert!(error.contains(words) && error.contains(&line), "{error}");
        }
    }

    #[test]
    fn only_a_build_with_kubernetes_takes_a_workload() {
        for text in [WEB, "[kubernetes]\ndiscover = true"] {
            let is_refused = parse(text).is_err_and(|error| error.contains(NO_KUBERNETES));
            assert_eq!(is_refused, !cfg!(feature = "kubernetes"));
        }
    }

    #[test]
    fn a_workload_takes_no_default_that_needs_a_local_process_and_no_annotation_names_a_host() {
        let mut config = parse("[defaults]\nhealth = { tcp = '127.0.0.1:1' }").unwrap();
        for (key, value, mode) in [
            ("metrics_port", "9090", Mode::Act),
            ("metrics_port", "http-metrics", Mode::Act),
            ("metrics_port", "other:80", Mode::Observe),
            ("metrics_url", "http://other/", Mode::Observe),
            ("workload", "other/deployment/db", Mode::Observe),
        ] {
            let all = [("enable", "true"), (key, value)];
            let all = all.map(|(key, value)| (format!("rejuvd/{key}"), value.to_string()));
            let labels = Tags::Annotations.own(all.iter().map(|(key, it)| (key, it))).unwrap();
            let service = Labelled::Workload("shop/deployment/web".into());
            config.set_discovered([&Discovered { service, labels }]);
            let policy = &config.processes["shop:deployment:web"];
            assert_eq!(
                (policy.mode, policy.monitoring.pod_page.is_some()),
                (mode, mode == Mode::Act)
            );
            assert!(policy.restarting.health.is_none() && policy.monitoring.metrics.is_none());
        }
    }
}
