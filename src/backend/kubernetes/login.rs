//! The daemon's one client for a cluster. It is made at first use, and tried again until that works.

use std::sync::Arc;

use tokio::sync::OnceCell;

use super::client::Client;
use super::error::Error;
use crate::config::Cluster;

pub struct Login {
    pub settings: Arc<Cluster>,
    client: OnceCell<Client>,
}

impl Login {
    pub fn new(settings: Arc<Cluster>) -> Self {
        Self { settings, client: OnceCell::new() }
    }

    /// The same client, on other terms.
    pub fn with(&self, settings: Arc<Cluster>) -> Self {
        Self { settings, client: self.client.clone() }
    }

    pub async fn client(&self) -> Result<&Client, Error> {
        self.client.get_or_try_init(|| Client::to(&self.settings)).await
    }

    /// The namespace that is watched for a workload in this one. `None` stands for all.
    pub fn reach<'a>(&self, namespace: &'a str) -> Option<&'a str> {
        (!self.settings.is_watched_whole).then_some(namespace)
    }
}
