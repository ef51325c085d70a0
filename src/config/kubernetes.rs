//! The `[kubernetes]` table.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Document, Problem};

/// Each takes six watches.
const MOST_NAMESPACES: usize = 100;
pub const NO_KUBERNETES: &str = "this build of rejuvd has no Kubernetes support: use the image, \
                                 or build it with `cargo install --features kubernetes`";

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table, such as [kubernetes]")]
pub(super) struct KubernetesKeys {
    /// Watch every workload that has the annotation rejuvd/enable: "true". The default is false.
    discover: Option<bool>,
    /// Where to look for that annotation. The default is every namespace.
    namespaces: Option<BTreeSet<String>>,
    /// How to reach the cluster. The default is KUBECONFIG, or else the pod's service account.
    kubeconfig: Option<PathBuf>,
    /// The Lease that lets only one rejuvd act, as name or namespace/name. The default is rejuvd.
    lease: Option<String>,
    /// Whether a kubelet's certificate must come from the cluster's CA. The default is true.
    verify_kubelets: Option<bool>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Kubernetes {
    pub discover: bool,
    /// Empty for all.
    pub namespaces: BTreeSet<String>,
    pub cluster: Arc<Cluster>,
}

/// How a cluster is reached. When this changes, all its workloads are taken up afresh.
#[derive(Clone, Debug, PartialEq)]
pub struct Cluster {
    pub kubeconfig: Option<PathBuf>,
    /// All namespaces are watched at once, and not each by itself.
    pub is_watched_whole: bool,
    /// `None` for rejuvd's own.
    pub lease_namespace: Option<String>,
    pub lease: String,
    pub verifies_kubelets: bool,
}

#[cfg(feature = "kubernetes")]
impl Kubernetes {
    /// The namespaces that are searched for annotations, where `None` stands for all.
    pub fn reaches(&self) -> Vec<Option<&str>> {
        match self.namespaces.len() {
            _ if !self.discover => Vec::new(),
            0 => vec![None],
            _ => self.namespaces.iter().map(|name| Some(name.as_str())).collect(),
        }
    }
}

impl Default for Cluster {
    fn default() -> Self {
        Self {
            kubeconfig: None,
            is_watched_whole: false,
            lease_namespace: None,
            lease: "rejuvd".into(),
            verifies_kubelets: true,
        }
    }
}

impl KubernetesKeys {
    pub(super) fn validate(self, document: &Document) -> Result<Kubernetes, Problem> {
        let discover = self.discover.unwrap_or_default();
        if let Some(names) = &self.namespaces
            && !((1..=MOST_NAMESPACES).contains(&names.len())
                && names.iter().all(|name| is_namespace(name)))
        {
            let message = format!(
                "list 1 to {MOST_NAMESPACES} names as `kubectl get namespaces` shows them, or for \
                 every namespace remove the key"
            );
            return Err(Problem::new("namespaces", message));
        }
        let lease = self.lease.unwrap_or(Cluster::default().lease);
        let (within, lease) =
            lease.split_once('/').map_or((None, &*lease), |it| (Some(it.0), it.1));
        if !is_name(lease) || !within.is_none_or(is_namespace) {
            let message = "write a name such as \"rejuvd\", or \"namespace/name\"";
            return Err(Problem::new("lease", message));
        }
        let cluster = Cluster {
            kubeconfig: self.kubeconfig.map(|path| document.resolve(&path)),
            is_watched_whole: discover && self.namespaces.is_none(),
            lease_namespace: within.map(String::from),
            lease: lease.into(),
            verifies_kubelets: self.verify_kubelets.unwrap_or(true),
        };
        let namespaces = self.namespaces.unwrap_or_default();
        Ok(Kubernetes { discover, namespaces, cluster: cluster.into() })
    }
}

/// Names go into the paths of requests.
pub(super) fn is_name(text: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    text.len() <= 253
        && text.starts_with(is_plain)
        && text.chars().all(|c| is_plain(c) || "-.".contains(c))
}

pub(super) fn is_namespace(text: &str) -> bool {
    is_name(text) && text.len() <= 63 && !text.contains('.')
}
