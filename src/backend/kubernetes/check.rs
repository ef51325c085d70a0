//! Looks a cluster, or one of its workloads, over for `rejuvd check`. It changes nothing.

use std::collections::BTreeSet;
use std::rc::Rc;

use kube::api::ListParams;
use tokio::time::Instant;

use super::client::Client;
use super::error::Error;
use super::login::Login;
use super::objects::{Method, Pod};
use super::permissions::{self, Use};
use super::readings::{Source, Usage, endpoint};
use super::restart::{Intent, Restart};
use super::store::{Sight, Store};
use super::{census, hold, missing};
use crate::backend::findings::Findings;
use crate::backend::{Checkup, Identity};
use crate::config::{Config, Policy, Target, WorkloadId, WorkloadKind, WorkloadTarget};
use crate::events::Discovered;
use crate::text::count;

/// Also returns the workloads that a daemon would find by their annotations now.
pub async fn cluster(config: &Config) -> Option<(Checkup, Vec<Discovered>)> {
    let settings = &config.kubernetes;
    let login = Login::new(settings.cluster.clone());
    let named = config.processes.values().filter_map(|policy| match &policy.target {
        Target::Workload(workload) => Some(login.reach(&workload.id.namespace)),
        _ => None,
    });
    let namespaces = BTreeSet::from_iter(named.chain(settings.reaches()));
    if namespaces.is_empty() {
        return None;
    }
    let mut store = Store::default();
    let look = async {
        let client = login.client().await?;
        let mut checkup = permissions(client, &login, &namespaces).await?;
        for namespace in settings.reaches() {
            match store.fill_workloads(client, namespace).await {
                Err(error) if error.has_code(403) && !checkup.ok => {}
                outcome => outcome?,
            }
        }
        if settings.discover {
            let found = count(census::annotated(&store).count(), "workload");
            checkup.notes.push(format!("found {found} with the annotation rejuvd/enable"));
        }
        Ok::<_, Error>(checkup)
    };
    let checkup = look.await.unwrap_or_else(unreachable);
    Some((checkup, census::annotated(&store).collect()))
}

async fn permissions(
    client: &Client,
    login: &Login,
    namespaces: &BTreeSet<Option<&str>>,
) -> Result<Checkup, Error> {
    let missing = permissions::missing(client, &login.settings, namespaces).await?;
    let lacks = |kind| missing.iter().any(|it| it.needed_for == kind);
    let is_blind = lacks(Use::Kubelets) && lacks(Use::MetricsApi);
    let ok = !lacks(Use::Essential) && !is_blind;
    let notes = missing.iter().map(|permission| {
        let cost = match permission.needed_for {
            Use::Surge => ", so it cannot restart a Deployment with one replica",
            Use::Kubelets if !is_blind => ", so memory has to come from the metrics API",
            Use::MetricsApi if !is_blind => ", so memory has to come from the kubelets",
            _ => "",
        };
        format!("rejuvd may not {permission}{cost}")
    });
    let summary = match missing.len() {
        0 => "the API server answers, and rejuvd has every permission that it needs".into(),
        _ if ok => {
            "the API server answers, and rejuvd can do without what it is not allowed".into()
        }
        many => format!(
            "rejuvd lacks {}: grant them as the chart's roles do",
            count(many, "permission")
        ),
    };
    Ok(Checkup { ok, summary, notes: notes.collect(), ..Checkup::default() })
}

pub async fn workload(target: &WorkloadTarget, policy: Option<&Policy>) -> Checkup {
    let login = Rc::new(Login::new(target.cluster.clone()));
    let look = async {
        let client = login.client().await?;
        let Some(sight) = fetch(client, &target.id).await? else {
            return Ok(Checkup::failed(missing(&target.id)));
        };
        let mut checkup = describe(&sight);
        if let Some(pod) = sight.staying().find(|pod| pod.is_ready) {
            let restart = Restart { workload: sight.workload.clone(), pod: pod.clone() };
            if let Err(error) = restart.ask(client, Intent::Try).await {
                match restart.hold_after(&error) {
                    Some(hold) => {
                        checkup.notes.push(format!("a restart would wait: {}", hold.reason))
                    }
                    None => checkup.add_problem(restart.failure(&error)),
                }
            }
            measure(&mut checkup, &login, &target.id, pod, policy).await;
        }
        Ok::<_, Error>(checkup)
    };
    look.await.unwrap_or_else(unreachable)
}

async fn fetch(client: &Client, id: &WorkloadId) -> Result<Option<Sight>, Error> {
    let (mut store, namespace) = (Store::default(), Some(id.namespace.as_str()));
    let by_name = ListParams::default().fields(&format!("metadata.name={}", id.name));
    store.fill_kind(client, namespace, id.kind, by_name).await?;
    let Some(workload) = store.workload(id).cloned() else { return Ok(None) };
    store.fill_pods(client, namespace, ListParams::default().labels(&workload.selector)).await?;
    Ok(store.sight(id))
}

fn describe(sight: &Sight) -> Checkup {
    let (workload, ready) = (&sight.workload, sight.staying().filter(|it| it.is_ready).count());
    let mut notes = Vec::new();
    notes.extend(hold::of(sight, 0).map(|hold| format!("a restart would wait: {}", hold.reason)));
    notes.extend(
        match (workload.desired, workload.id.kind) {
            _ if workload.method == Method::Surge => {
                Some("it has one replica, so a new pod is started before the old one stops")
            }
            (1, WorkloadKind::Deployment) => Some(
                "it has one replica, and its strategy allows no surge, so a restart leaves a gap: \
             use RollingUpdate with maxUnavailable: 0, or add a replica",
            ),
            (1, _) => Some("it has one pod, so a restart leaves a gap"),
            _ => None,
        }
        .map(String::from),
    );
    if let Some(pod) = sight.staying().next().filter(|pod| pod.limit.is_none()) {
        notes.extend(pod.containers.iter().filter(|it| it.limit.is_none()).map(|container| {
            format!(
                "container {} has no memory limit, so there is no OOM kill to foresee: set \
                 resources.limits.memory",
                container.name
            )
        }));
    }
    Checkup {
        ok: true,
        summary: format!("{} has {ready} of {} ready", workload.id, count(workload.desired, "pod")),
        notes,
        identities: vec![Identity::Named(format!("workload {}", workload.id), String::new())],
        ..Checkup::default()
    }
}

/// One pod stands for all.
async fn measure(
    checkup: &mut Checkup,
    login: &Rc<Login>,
    id: &WorkloadId,
    pod: &Pod,
    policy: Option<&Policy>,
) {
    // The whole cluster's figures would be fetched again for each workload.
    let settings = crate::config::Cluster { is_watched_whole: false, ..(*login.settings).clone() };
    let usage = Usage::new(Rc::new(login.with(settings.into())));
    match usage.of(&id.namespace, pod, Instant::now()).await {
        Ok((sample, source)) => {
            let source = match source {
                Source::Kubelet => "the kubelet",
                Source::MetricsApi => "the metrics API, which counts file cache too",
            };
            checkup.readings = Findings::of_sample(&sample, source);
        }
        Err(why) => checkup.notes.push(format!("its memory cannot be read now: {why}")),
    }
    if let Some(page) = policy.and_then(|policy| policy.monitoring.pod_page.as_ref()) {
        checkup.notes.extend(match endpoint(pod, page) {
            Ok(endpoint) => checkup.readings.add_pod_page(endpoint).await,
            Err(why) => Some(format!("the metrics of pod {} cannot be read: {why}", pod.name)),
        });
    }
}

fn unreachable(error: Error) -> Checkup {
    match error {
        Error::Unreachable(why) => Checkup::failed(format!(
            "the API server cannot be reached: {why}: check the kubeconfig and the network"
        )),
        other => Checkup::failed(other),
    }
}
