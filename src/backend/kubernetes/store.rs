//! The objects of a namespace or a cluster, and how they belong together.

use std::rc::Rc;

use kube::api::ListParams;

use super::client::Client;
use super::error::Error;
use super::objects::{Kill, Pod, Revision, Workload};
use super::table::Table;
use crate::config::{WorkloadId, WorkloadKind};

#[derive(Default)]
pub struct Store {
    /// By kind.
    pub workloads: [Table<Workload>; 3],
    pub revisions: Table<Revision>,
    pub pods: Table<Pod>,
    pub kills: Table<Kill>,
}

/// One workload as it stands.
pub struct Sight {
    pub workload: Rc<Workload>,
    /// By name.
    pub pods: Vec<Rc<Pod>>,
    pub revisions: Vec<Rc<Revision>>,
}

impl Store {
    /// Lists the workloads of one namespace or of all, without their pods.
    pub async fn fill_workloads(&mut self, by: &Client, at: Option<&str>) -> Result<(), Error> {
        use WorkloadKind::*;
        for kind in [Deployment, StatefulSet, DaemonSet] {
            self.fill_kind(by, at, kind, ListParams::default()).await?;
        }
        Ok(())
    }

    pub async fn fill_kind(
        &mut self,
        by: &Client,
        at: Option<&str>,
        kind: WorkloadKind,
        filter: ListParams,
    ) -> Result<(), Error> {
        let table = &mut self.workloads[kind as usize];
        match kind {
            WorkloadKind::Deployment => {
                table.fill(by.api(at), filter, Workload::of_deployment).await
            }
            WorkloadKind::StatefulSet => {
                table.fill(by.api(at), filter, Workload::of_stateful_set).await
            }
            WorkloadKind::DaemonSet => {
                table.fill(by.api(at), filter, Workload::of_daemon_set).await
            }
        }
    }

    pub async fn fill_pods(
        &mut self,
        by: &Client,
        at: Option<&str>,
        filter: ListParams,
    ) -> Result<(), Error> {
        self.revisions.fill(by.api(at), filter.clone(), Revision::of).await?;
        self.pods.fill(by.api(at), filter, Pod::of).await
    }

    pub fn all_workloads(&self) -> impl Iterator<Item = &Rc<Workload>> {
        self.workloads.iter().flat_map(Table::all)
    }

    pub fn workload(&self, id: &WorkloadId) -> Option<&Rc<Workload>> {
        self.workloads[id.kind as usize].under(&id.to_string()).last()
    }

    /// The one that has this uid, or a ReplicaSet with it.
    pub fn owner(&self, uid: &str) -> Option<&Rc<Workload>> {
        let uid = self.revisions.get(uid).map_or(uid, |revision| &revision.deployment);
        self.workloads.iter().find_map(|table| table.get(uid))
    }

    pub fn sight(&self, id: &WorkloadId) -> Option<Sight> {
        let workload = self.workload(id)?.clone();
        let revisions = self.revisions.under(&workload.uid).to_vec();
        let owners = revisions.iter().map(|it| &it.uid).chain([&workload.uid]);
        let mut pods = Vec::from_iter(owners.flat_map(|owner| self.pods.under(owner)).cloned());
        pods.sort_by(|a, b| a.name.cmp(&b.name));
        Some(Sight { workload, pods, revisions })
    }
}

impl Sight {
    /// Those that are not on their way out.
    pub fn staying(&self) -> impl Iterator<Item = &Rc<Pod>> {
        self.pods.iter().filter(|pod| !pod.is_leaving)
    }

    /// That of the template which the pod was made from.
    pub fn version<'a>(&'a self, pod: &'a Pod) -> Option<&'a str> {
        let revision = self.revisions.iter().find(|revision| revision.uid == pod.owner);
        revision.map(|it| &it.fingerprint).or(pod.revision.as_ref()).map(String::as_str)
    }
}
