//! Takes the place of `kubernetes` in a build without it, whose configuration names no workload.

use std::collections::BTreeSet;
use std::path::Path;

use futures_util::future::LocalBoxFuture;

use super::workloads::Survey;
use super::{Backend, Checkup, Link, Search, World};
use crate::config::{Config, Kubernetes, NO_KUBERNETES, WorkloadTarget};
use crate::events::Discovered;
use crate::policy::{Capabilities, Reason};

impl Backend for WorkloadTarget {
    fn capabilities(&self) -> Capabilities {
        Capabilities::default()
    }

    fn watch(&self, mut link: Link) -> LocalBoxFuture<'_, ()> {
        Box::pin(async move { while link.orders.recv().await.is_some() {} })
    }

    fn obstacle<'a>(&'a self, _: &'a World) -> LocalBoxFuture<'a, Option<String>> {
        Box::pin(async { Some(NO_KUBERNETES.into()) })
    }

    fn check(&self) -> LocalBoxFuture<'_, Checkup> {
        Box::pin(async { Checkup::failed(NO_KUBERNETES) })
    }
}

pub fn discover(_: &World, _: &Kubernetes, _: BTreeSet<Discovered>) -> Search {
    Box::pin(futures_util::stream::empty())
}

pub async fn check(_: &Config) -> Option<(Checkup, Vec<Discovered>)> {
    None
}

/// An error if the user has named a cluster.
pub async fn survey(_: &Kubernetes, named: Option<&Path>) -> Result<Option<Survey>, Reason> {
    let is_meant = named.is_some() || std::env::var_os("KUBECONFIG").is_some();
    if is_meant { Err(Reason::of(NO_KUBERNETES)) } else { Ok(None) }
}

pub async fn leave(_: &World) {}
