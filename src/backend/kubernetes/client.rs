//! Finds a cluster's API server and its kubelets, and logs in to them.

use std::fmt::Debug;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Duration;

use k8s_openapi::NamespaceResourceScope;
use kube::config::{Kubeconfig, KubeconfigError};
use kube::{Api, Resource};
use serde::de::DeserializeOwned;

use super::error::Error;
use crate::config::Cluster;

/// For a request that is not a list. A Lease outlasts its holder's trust in it by this much.
pub const PATIENCE: Duration = Duration::from_secs(5);
/// For one page of a list.
pub const LIST_PATIENCE: Duration = Duration::from_secs(60);
/// A page of objects is in memory whole, several times over.
pub const PAGE: u32 = 250;

/// A kind of object that lives in a namespace.
pub trait Namespaced:
    Resource<DynamicType = (), Scope = NamespaceResourceScope>
    + Clone
    + DeserializeOwned
    + Debug
    + Send
    + 'static
{
}

impl<K> Namespaced for K where
    K: Resource<DynamicType = (), Scope = NamespaceResourceScope>
        + Clone
        + DeserializeOwned
        + Debug
        + Send
        + 'static
{
}

#[derive(Clone)]
pub struct Client {
    pub kube: kube::Client,
    config: Rc<kube::Config>,
}

impl Client {
    /// As the daemon does. A kubeconfig can name a command to run, so nobody else may change it.
    pub async fn to(cluster: &Cluster) -> Result<Self, Error> {
        let files = kubeconfigs(cluster.kubeconfig.as_deref());
        files.iter().try_for_each(|file| crate::trust::require_own_file(file))?;
        Self::with(&files).await
    }

    /// With no file, by the pod's service account.
    pub async fn with(files: &[PathBuf]) -> Result<Self, Error> {
        let mut config = match files.first() {
            None => kube::Config::incluster().map_err(|_| Error::NoCluster)?,
            Some(first) => {
                let merged = files.iter().try_fold(Kubeconfig::default(), |merged, file| {
                    Kubeconfig::read_from(file).and_then(|it| merged.merge(it)).map_err(blame(file))
                })?;
                let options = Default::default();
                kube::Config::from_custom_kubeconfig(merged, &options)
                    .await
                    .map_err(blame(first))?
            }
        };
        // It would repeat an eviction that a disruption budget has refused, long after the gates.
        config.default_retry = false;
        Ok(Self { kube: config.clone().try_into()?, config: config.into() })
    }

    /// In one namespace, or in all.
    pub fn api<K: Namespaced>(&self, namespace: Option<&str>) -> Api<K> {
        match namespace {
            Some(namespace) => Api::namespaced(self.kube.clone(), namespace),
            None => Api::all(self.kube.clone()),
        }
    }

    /// A kubelet takes the same login as the API server.
    pub fn kubelet(&self, address: SocketAddr, is_verified: bool) -> Result<kube::Client, Error> {
        let mut config = kube::Config::clone(&self.config);
        let url = format!("https://{address}").parse();
        config.cluster_url = url.map_err(|error| Error::unreachable(&error))?;
        (config.tls_server_name, config.proxy_url) = (None, None);
        config.accept_invalid_certs = !is_verified;
        Ok(config.try_into()?)
    }

    /// That of rejuvd's own pod, or of the kubeconfig's context.
    pub fn namespace(&self) -> &str {
        self.kube.default_namespace()
    }
}

/// The one that is named, or else those of `KUBECONFIG`.
pub fn kubeconfigs(named: Option<&Path>) -> Vec<PathBuf> {
    if let Some(file) = named {
        return vec![file.into()];
    }
    let listed = std::env::var_os("KUBECONFIG").unwrap_or_default();
    let mut files =
        Vec::from_iter(std::env::split_paths(&listed).filter(|it| *it != Path::new("")));
    // As with kubectl, the list may name files that are not there.
    if files.iter().any(|file| file.exists()) {
        files.retain(|file| file.exists());
    }
    files
}

fn blame(file: &Path) -> impl Fn(KubeconfigError) -> Error {
    move |error| match error {
        KubeconfigError::Parse(_) => Error::NotKubeconfig(file.into()),
        KubeconfigError::ReadConfig(cause, _) => Error::Kubeconfig(file.into(), cause.to_string()),
        other => Error::Kubeconfig(file.into(), other.to_string()),
    }
}

pub async fn within<T>(
    patience: Duration,
    request: impl Future<Output = Result<T, impl Into<Error>>>,
) -> Result<T, Error> {
    tokio::time::timeout(patience, request).await.map_err(|_| Error::silent())?.map_err(Into::into)
}
