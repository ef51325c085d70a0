//! A look at every workload, for `rejuvd scan`. It only lists.

use std::path::{Path, PathBuf};

use super::client::{Client, kubeconfigs};
use super::ending::judge;
use super::error::Error;
use super::objects::Kill;
use super::store::{Sight, Store};
use crate::backend::workloads::{Crash, Seen, Survey};
use crate::config::Kubernetes;
use crate::events::EndKind;
use crate::policy::Ending;

/// `None` if nothing names a cluster.
pub async fn survey(settings: &Kubernetes, named: Option<&Path>) -> Result<Option<Survey>, Error> {
    let mut files = kubeconfigs(named.or(settings.cluster.kubeconfig.as_deref()));
    if files.is_empty() {
        let usual = std::env::var_os("HOME").map(|home| PathBuf::from(home).join(".kube/config"));
        files.extend(usual.filter(|file| file.exists()));
    }
    let client = match Client::with(&files).await {
        Err(Error::NoCluster) => return Ok(None),
        client => client?,
    };
    let (mut store, mut only_in) = (Store::default(), None);
    for namespace in &settings.namespaces {
        fill(&mut store, &client, Some(namespace)).await?;
    }
    if settings.namespaces.is_empty() {
        match fill(&mut store, &client, None).await {
            Err(error) if error.has_code(403) => {
                (store, only_in) = (Store::default(), Some(client.namespace().to_string()));
                fill(&mut store, &client, only_in.as_deref()).await?;
            }
            outcome => outcome?,
        }
    }
    let sights = store.all_workloads().filter_map(|workload| store.sight(&workload.id));
    Ok(Some(Survey { workloads: sights.map(|sight| seen(&sight, &store)).collect(), only_in }))
}

async fn fill(store: &mut Store, client: &Client, namespace: Option<&str>) -> Result<(), Error> {
    store.fill_workloads(client, namespace).await?;
    store.fill_pods(client, namespace, Default::default()).await?;
    // They only name a cause better.
    let kills = kube::api::ListParams::default().fields(Kill::FIELDS);
    let _ = store.kills.fill(client.api(namespace), kills, Kill::of).await;
    Ok(())
}

fn seen(sight: &Sight, store: &Store) -> Seen {
    let containers =
        || sight.pods.iter().flat_map(|pod| pod.containers.iter().map(move |it| (pod, it)));
    let crashes = containers().filter_map(|(pod, container)| {
        let death = container.death.as_ref()?;
        let Ending::Failed(cause) = judge(pod, container, death, store.kills.under(&pod.uid))
        else {
            return None;
        };
        Some(Crash {
            ended: death.ended,
            uptime: death.began.and_then(|began| death.ended.duration_since(began).try_into().ok()),
            is_oom_kill: cause.kind == EndKind::Oom,
            cause: cause.text,
            limit: container.limit.or(pod.limit),
        })
    });
    Seen {
        id: sight.workload.id.clone(),
        is_annotated: sight.workload.annotations.is_some(),
        pods: sight.staying().count(),
        restarts: containers().map(|(_, container)| u64::from(container.restarts)).sum(),
        crashes: crashes.collect(),
    }
}
