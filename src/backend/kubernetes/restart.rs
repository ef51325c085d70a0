//! The two ways to have a pod replaced, and what a refusal means.

use std::rc::Rc;

use k8s_openapi::api::apps::v1::Deployment;
use kube::api::{Patch, PatchParams, PostParams};
use serde::de::IgnoredAny;
use serde_json::json;

use super::client::{Client, PATIENCE, within};
use super::error::Error;
use super::objects::{Method, OUR_ANNOTATION, Pod, Workload};
use crate::events::Gate;
use crate::policy::Hold;

#[derive(Clone)]
pub struct Restart {
    pub workload: Rc<Workload>,
    pub pod: Rc<Pod>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Intent {
    Do,
    /// Asks whether it would be allowed, and changes nothing.
    Try,
}

impl Restart {
    pub async fn ask(&self, client: &Client, intent: Intent) -> Result<(), Error> {
        let request = async {
            match self.workload.method {
                Method::Evict => self.evict(client, intent).await,
                Method::Surge => self.roll(client, intent).await,
                // It leaves a gap, which a disruption budget may forbid.
                Method::Recreate => {
                    self.evict(client, Intent::Try).await?;
                    self.roll(client, intent).await
                }
            }
        };
        within(PATIENCE, request).await
    }

    /// What to wait for. `None` for a refusal that no wait will fix.
    pub fn hold_after(&self, error: &Error) -> Option<Hold> {
        let mut causes =
            error.status().and_then(|it| it.details.as_ref()).into_iter().flat_map(|it| &it.causes);
        if let Some(cause) = causes.find(|cause| cause.reason == "DisruptionBudget") {
            let reason = format!("a disruption budget forbids it now ({})", cause.message);
            return Some(Hold { gate: Gate::DisruptionBudget, reason });
        }
        (error.is_passing() || is_outdated(error)).then(|| Hold {
            gate: Gate::ApiServer,
            reason: format!("the API server did not take the restart ({error})"),
        })
    }

    pub fn failure(&self, error: &Error) -> String {
        match self.workload.method {
            Method::Surge | Method::Recreate => format!("its rollout cannot be started: {error}"),
            Method::Evict => format!("pod {} cannot be evicted: {error}", self.pod.name),
        }
    }

    /// The uid keeps it from a StatefulSet's next pod, which has the same name.
    async fn evict(&self, client: &Client, intent: Intent) -> Result<(), kube::Error> {
        let (namespace, Pod { name, uid, .. }) = (&self.workload.id.namespace, &*self.pod);
        let eviction = json!({
            "apiVersion": "policy/v1",
            "kind": "Eviction",
            "metadata": { "name": name, "namespace": namespace },
            "deleteOptions": { "preconditions": { "uid": uid } },
        });
        let params = PostParams { dry_run: intent == Intent::Try, field_manager: None };
        let pods = client.api::<k8s_openapi::api::core::v1::Pod>(Some(namespace));
        pods.create_subresource::<_, IgnoredAny>("eviction", name, &params, &eviction)
            .await
            .map(drop)
    }

    /// As `kubectl rollout restart` does, unless the Deployment has changed since we saw it.
    async fn roll(&self, client: &Client, intent: Intent) -> Result<(), kube::Error> {
        let Workload { id, resource_version, .. } = &*self.workload;
        let now = crate::os::clock::now().wall.to_string();
        let patch = Patch::Merge(json!({
            "metadata": { "resourceVersion": resource_version },
            "spec": { "template": { "metadata": { "annotations": { OUR_ANNOTATION: now } } } },
        }));
        let params = PatchParams {
            dry_run: intent == Intent::Try,
            field_manager: Some("rejuvd".into()),
            ..Default::default()
        };
        client
            .api::<Deployment>(Some(&id.namespace))
            .patch(&id.name, &params, &patch)
            .await
            .map(drop)
    }
}

/// The pod or the workload is no longer as it was seen.
pub fn is_outdated(error: &Error) -> bool {
    error.has_code(404) || error.has_code(409)
}
