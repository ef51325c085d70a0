//! A Deployment, a StatefulSet or a DaemonSet, in the same terms.

use std::collections::BTreeMap;

use k8s_openapi::api::apps::v1::{DaemonSet, Deployment, DeploymentSpec, ReplicaSet, StatefulSet};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{LabelSelector, ObjectMeta};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::core::Selector;

use super::{Item, controller};
use crate::config::{Tags, WorkloadId, WorkloadKind};

/// In a pod template, it makes the Deployment replace its pod.
pub const OUR_ANNOTATION: &str = "rejuvd/restarted-at";

#[derive(Clone, Debug)]
pub struct Workload {
    pub id: WorkloadId,
    key: String,
    pub uid: String,
    pub resource_version: String,
    /// Ours, if they ask for it to be watched.
    pub annotations: Option<BTreeMap<String, String>>,
    pub selector: String,
    pub is_leaving: bool,
    /// How many pods it should have, and how many have been ready for its `minReadySeconds`.
    pub desired: usize,
    pub available: usize,
    pub is_paused: bool,
    /// Its controller has not caught up with it, or some pods are of an older template.
    pub is_rolling: bool,
    /// A DaemonSet's pods on nodes that it would not choose now, as after a taint.
    pub misplaced: usize,
    pub method: Method,
}

/// How a pod is replaced. All but the first are for a Deployment with one replica.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Evict,
    /// A rollout that starts the new pod first.
    Surge,
    /// A rollout that stops the old pod first. After an eviction, the two would overlap.
    Recreate,
}

/// A Deployment's ReplicaSet.
#[derive(Clone, Debug)]
pub struct Revision {
    pub uid: String,
    pub deployment: String,
    /// Of its pod template, which our own restart leaves as it is.
    pub fingerprint: String,
}

impl Workload {
    pub fn of_deployment(it: Deployment) -> Option<Self> {
        let (spec, status) = (it.spec?, it.status.unwrap_or_default());
        let counts = (spec.replicas.or(Some(1)), status.available_replicas);
        let own = Self::new(WorkloadKind::Deployment, &it.metadata, &spec.selector, counts)?;
        Some(Self {
            is_paused: spec.paused == Some(true),
            is_rolling: status.observed_generation < it.metadata.generation
                || count(status.updated_replicas) < count(status.replicas),
            method: if own.desired == 1 { method_for_one(&spec) } else { Method::Evict },
            ..own
        })
    }

    pub fn of_stateful_set(it: StatefulSet) -> Option<Self> {
        let (spec, status) = (it.spec?, it.status.unwrap_or_default());
        let counts = (spec.replicas.or(Some(1)), status.available_replicas);
        let own = Self::new(WorkloadKind::StatefulSet, &it.metadata, &spec.selector, counts)?;
        // The pods below a partition are replaced by pods of their own revision.
        let kept = count(spec.update_strategy.and_then(|it| it.rolling_update?.partition));
        let lags = status.current_revision != status.update_revision
            && count(status.updated_replicas) + kept < own.desired;
        Some(Self {
            is_rolling: status.observed_generation < it.metadata.generation || lags,
            ..own
        })
    }

    pub fn of_daemon_set(it: DaemonSet) -> Option<Self> {
        let (spec, status) = (it.spec?, it.status.unwrap_or_default());
        let counts = (Some(status.desired_number_scheduled), status.number_available);
        let own = Self::new(WorkloadKind::DaemonSet, &it.metadata, &spec.selector, counts)?;
        let lags = status.updated_number_scheduled.unwrap_or(0) < status.current_number_scheduled;
        Some(Self {
            misplaced: count(Some(status.number_misscheduled)),
            is_rolling: status.observed_generation < it.metadata.generation || lags,
            ..own
        })
    }

    /// Whether the next pod starts only once the old one has stopped.
    pub fn waits_for_old_pod(&self) -> bool {
        self.id.kind != WorkloadKind::Deployment || self.method == Method::Recreate
    }

    fn new(
        kind: WorkloadKind,
        meta: &ObjectMeta,
        selector: &LabelSelector,
        (desired, available): (Option<i32>, Option<i32>),
    ) -> Option<Self> {
        let id = WorkloadId { namespace: meta.namespace.clone()?, kind, name: meta.name.clone()? };
        Some(Self {
            key: id.to_string(),
            id,
            uid: meta.uid.clone()?,
            resource_version: meta.resource_version.clone()?,
            annotations: Tags::Annotations.own(meta.annotations.iter().flatten()),
            selector: Selector::try_from(selector.clone()).unwrap_or_default().to_string(),
            is_leaving: meta.deletion_timestamp.is_some(),
            desired: count(desired),
            available: count(available),
            is_paused: false,
            is_rolling: false,
            misplaced: 0,
            method: Method::Evict,
        })
    }
}

impl Revision {
    pub fn of(it: ReplicaSet) -> Option<Self> {
        let template = it.spec?.template?;
        let meta = template.metadata.unwrap_or_default();
        let [mut labels, mut annotations] =
            [meta.labels, meta.annotations].map(Option::unwrap_or_default);
        labels.remove("pod-template-hash");
        annotations.remove(OUR_ANNOTATION);
        let text = serde_json::to_vec(&(labels, annotations, template.spec)).ok()?;
        Some(Self {
            deployment: controller(&it.metadata)?,
            uid: it.metadata.uid?,
            fingerprint: format!("{:08x}", crc32fast::hash(&text)),
        })
    }
}

impl Item for Workload {
    fn uid(&self) -> &str {
        &self.uid
    }

    fn parent(&self) -> &str {
        &self.key
    }

    fn annotations(&self) -> Option<&BTreeMap<String, String>> {
        self.annotations.as_ref()
    }
}

impl Item for Revision {
    fn uid(&self) -> &str {
        &self.uid
    }

    fn parent(&self) -> &str {
        &self.deployment
    }
}

fn count(number: Option<i32>) -> usize {
    number.and_then(|number| number.try_into().ok()).unwrap_or(0)
}

/// With one replica, `maxUnavailable` rounds down to 0, and the Deployment then has to surge.
fn method_for_one(spec: &DeploymentSpec) -> Method {
    let Some(rolling) = spec.strategy.as_ref().and_then(|it| it.rolling_update.as_ref()) else {
        return Method::Recreate;
    };
    let percent = |bound: &Option<IntOrString>| match bound {
        Some(IntOrString::Int(pods)) => pods.saturating_mul(100),
        Some(IntOrString::String(text)) => text.trim_end_matches('%').parse().unwrap_or(0),
        None => 25,
    };
    let surges = percent(&rolling.max_surge) > 0 && percent(&rolling.max_unavailable) < 100;
    if surges { Method::Surge } else { Method::Evict }
}
