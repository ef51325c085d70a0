//! Tries each endpoint for `rejuvd check`. It changes nothing in etcd.

use super::keys::{Key, Prefix};
use super::records::Flaw;
use super::session::connect;
use super::view::View;
use crate::config::{Fleet, Url};
use crate::etcd::{Change, EtcdError, Guard, Txn, Write};

#[derive(Debug, thiserror::Error)]
pub enum CheckError {
    #[error(transparent)]
    Etcd(#[from] EtcdError),
    #[error("{0} cannot be used, since {1}")]
    Charter(String, Flaw),
}

/// For each endpoint, the hosts that are live there.
pub async fn check(fleet: &Fleet) -> Vec<(&Url, Result<Vec<String>, CheckError>)> {
    let each = fleet.etcd.endpoints.iter().map(async |url| (url, live_hosts(fleet, url).await));
    futures_util::future::join_all(each).await
}

async fn live_hosts(fleet: &Fleet, url: &Url) -> Result<Vec<String>, CheckError> {
    let (client, prefix) = (connect(&fleet.etcd, url).await?, Prefix::of(&fleet.name));
    let listing = client.list(prefix.as_str()).await?;
    // etcd checks the right to write although the guard never holds.
    let charter = prefix.path(&Key::Charter);
    let guards = vec![Guard::Is(charter.clone(), -1)];
    client
        .commit(Txn { guards, writes: vec![Write::Put(charter.clone(), Vec::new(), None)] })
        .await?;
    let mut view = View::new(prefix, listing.revision, Default::default());
    listing.pairs.into_iter().for_each(|pair| view.apply(&Change::Put(pair)));
    match view.charter.and_then(|stored| stored.record.err()) {
        Some(flaw) => Err(CheckError::Charter(charter, flaw)),
        None => Ok(view.hosts.into_keys().collect()),
    }
}
