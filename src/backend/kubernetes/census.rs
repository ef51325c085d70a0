//! Which workloads have our annotation.

use std::collections::BTreeSet;
use std::rc::Rc;

use tokio::sync::Notify;

use super::cluster::Cluster;
use super::mirror::{Mirror, View};
use super::store::Store;
use crate::backend::{Found, Search, World};
use crate::config::{Kubernetes, WorkloadId};
use crate::events::{Discovered, Labelled};
use crate::os::clock;

struct Census {
    _cluster: Rc<Cluster>,
    mirrors: Vec<(Option<String>, Rc<Mirror>)>,
    changed: Rc<Notify>,
    last: Found,
    is_told: bool,
}

/// Those that are `known` stay for as long as their namespace cannot be seen.
pub fn discover(world: &World, settings: &Kubernetes, known: BTreeSet<Discovered>) -> Search {
    let (cluster, changed) = (Cluster::of(world, &settings.cluster), Rc::default());
    let mirrors =
        settings.reaches().into_iter().map(|it| (it.map(String::from), cluster.mirror(it)));
    let mirrors = Vec::from_iter(mirrors);
    mirrors.iter().for_each(|(_, mirror)| mirror.listen(None, &changed));
    let last = Found { services: known, trouble: None };
    let census = Census { _cluster: cluster, mirrors, changed, last, is_told: false };
    Box::pin(futures_util::stream::unfold(census, async |mut it| Some((it.next().await, it))))
}

pub fn annotated(store: &Store) -> impl Iterator<Item = Discovered> {
    store.all_workloads().filter_map(|workload| {
        let service = Labelled::Workload(workload.id.to_string());
        Some(Discovered { service, labels: workload.annotations.clone()? })
    })
}

impl Census {
    async fn next(&mut self) -> Found {
        loop {
            let (now, mut found, mut wake) = (clock::monotonic(), Found::default(), None);
            for (namespace, mirror) in &self.mirrors {
                match mirror.view_of_workloads() {
                    View::Current => {
                        found.services.extend(annotated(&mirror.store()));
                        continue;
                    }
                    View::Lost(lapse) if lapse.alarm_at <= now => {
                        found.trouble = self.last.trouble.clone().or(Some(lapse.why));
                    }
                    View::Lost(lapse) => wake = Some(lapse.alarm_at - now),
                    View::Opening => {}
                }
                let known = self.last.services.iter().filter(|it| is_in(it, namespace.as_deref()));
                found.services.extend(known.cloned());
            }
            if !std::mem::replace(&mut self.is_told, true) || found != self.last {
                self.last = found.clone();
                return found;
            }
            tokio::select! {
                () = self.changed.notified() => {}
                () = tokio::time::sleep(wake.unwrap_or_default()), if wake.is_some() => {}
            }
        }
    }
}

fn is_in(found: &Discovered, namespace: Option<&str>) -> bool {
    let Labelled::Workload(id) = &found.service else { return false };
    id.parse::<WorkloadId>().is_ok_and(|id| namespace.is_none_or(|it| it == id.namespace))
}
