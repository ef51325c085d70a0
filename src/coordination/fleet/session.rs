//! The task that talks to etcd: it connects to one member after another, and serves the `Host`.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::rc::Rc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::host::Step;
use super::link::{LEASE_LIFE, RENEW_EVERY};
use super::shared::{Parting, Shared, now};
use crate::config::{Etcd, Url};
use crate::etcd::{Client, Credentials, EtcdError, Lease, TIMEOUT, Watch};
use crate::os::blocking;

const FIRST_PAUSE: Duration = Duration::from_millis(25);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

enum End {
    Parted,
    ListAgain,
}

/// Runs until the host parts from the fleet. `spread` differs between hosts, so they share the load.
pub async fn run(shared: Rc<Shared>, etcd: Etcd, spread: usize) {
    let (mut pause, mut errors) = (FIRST_PAUSE, BTreeMap::new());
    for url in etcd.endpoints.iter().cycle().skip(spread % etcd.endpoints.len().max(1)) {
        let ended = serve(&shared, &etcd, url).await;
        if !shared.with(|state| state.host.link.is_troubled()) {
            (pause, errors) = (FIRST_PAUSE, BTreeMap::new());
        }
        let error = match ended {
            Ok(End::Parted) => return,
            Ok(End::ListAgain) => None,
            Err(error) => {
                errors.insert(url.to_string(), error.to_string());
                Some(in_words(&errors))
            }
        };
        shared.change(|state| state.host.link.on_lost(now(), error));
        sleep(pause).await;
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}

/// Members with the same error share it.
fn in_words(errors: &BTreeMap<String, String>) -> String {
    let mut by_error = BTreeMap::<&str, Vec<&str>>::new();
    errors.iter().for_each(|(url, error)| by_error.entry(error).or_default().push(url));
    Vec::from_iter(by_error.iter().map(|(error, urls)| format!("{}: {error}", urls.join(", "))))
        .join("; ")
}

pub async fn connect(etcd: &Etcd, url: &Url) -> Result<Client, EtcdError> {
    let etcd = etcd.clone();
    let credentials = timeout(TIMEOUT, blocking(move || Credentials::read(&etcd))).await;
    Client::connect(url, credentials.map_err(|_| EtcdError::Silent)??).await
}

async fn serve(shared: &Shared, etcd: &Etcd, url: &Url) -> Result<End, EtcdError> {
    let client = connect(etcd, url).await?;
    let sent = now();
    let lease = match shared.with(|state| state.host.link.last_lease()) {
        Some(lease) if client.renew(lease).await? => lease,
        _ => client.grant(LEASE_LIFE).await?,
    };
    shared.change(|state| state.host.link.on_renewed(lease, sent));
    // Each connection lists afresh, so neither a compaction nor a restore needs a case of its own.
    let prefix = shared.with(|state| state.host.view.prefix.clone());
    let listing = client.list(prefix.as_str()).await?;
    let watch = client.watch(prefix.as_str(), listing.revision).await?;
    shared.change(|state| state.host.on_listed(now(), listing));
    tokio::select! {
        Err(error) = follow(shared, watch) => Err(error),
        Err(error) = keep_alive(shared, &client, lease) => Err(error),
        end = write(shared, &client, lease) => end,
    }
}

async fn follow(shared: &Shared, mut watch: Watch) -> Result<Infallible, EtcdError> {
    loop {
        let changes = watch.next().await?;
        shared.change(|state| state.host.on_changes(now(), &changes));
    }
}

async fn keep_alive(
    shared: &Shared,
    client: &Client,
    lease: Lease,
) -> Result<Infallible, EtcdError> {
    loop {
        sleep(RENEW_EVERY).await;
        let sent = now();
        if !client.renew(lease).await? {
            return Err(EtcdError::LeaseIsOver);
        }
        shared.change(|state| state.host.link.on_renewed(lease, sent));
    }
}

async fn write(shared: &Shared, client: &Client, lease: Lease) -> Result<End, EtcdError> {
    loop {
        let (parting, step, was_troubled) = shared.with(|state| {
            let was_troubled = state.host.link.is_troubled();
            state.has_work = false;
            (state.parting, state.next_step(now()), was_troubled && !state.host.link.is_troubled())
        });
        if was_troubled {
            shared.change(|_| {});
        }
        match (parting, step) {
            (Some(Parting::Stop), _) | (Some(Parting::Leave), None) => {
                return client.revoke(lease).await.map(|()| End::Parted);
            }
            (_, Some(step)) => take(shared, client, step).await?,
            _ if shared.with(|state| state.host.needs_listing()) => return Ok(End::ListAgain),
            (None, None) => {
                let upkeep = shared.with(|state| state.host.next_upkeep(now()));
                let wait = upkeep.map_or(LEASE_LIFE, |at| LEASE_LIFE.min(at - now()));
                let _ = timeout(wait, shared.until(|state| state.has_work)).await;
            }
        }
    }
}

/// It returns only once the view shows what was written, or what stood in its way.
async fn take(
    shared: &Shared,
    client: &Client,
    Step { txn, confirms }: Step,
) -> Result<(), EtcdError> {
    let (seen, has_writes) =
        (shared.with(|state| state.host.view.revision), !txn.writes.is_empty());
    let written = client.commit(txn).await;
    if has_writes {
        shared.with(|state| state.host.link.write_has_failed = written.is_err());
    }
    let written = written?;
    let awaited = written.map_or(seen + 1, |revision| if has_writes { revision } else { seen });
    let caught_up = shared.until(|state| state.host.view.revision >= awaited);
    timeout(TIMEOUT, caught_up).await.map_err(|_| EtcdError::Silent)?;
    if let Some(confirmation) = confirms.filter(|_| written.is_some()) {
        shared.change(|state| state.host.on_confirmed(confirmation));
    }
    Ok(())
}
