//! The requests to one member of etcd.

use std::cell::RefCell;
use std::time::Duration;

use hyper::header::HeaderValue;
use prost::Message;
use tokio::time::{Instant, timeout};

use super::channel::{Answers, Channel};
use super::wire;
use super::{Change, Credentials, EtcdError, Guard, Lease, Listing, Pair, Revision, Txn, Write};
use crate::config::Url;

/// For a connection, and for each request.
pub const TIMEOUT: Duration = Duration::from_secs(3);
/// The keys in one answer to a listing.
const PAGE: i64 = 500;

pub struct Client {
    channel: Channel,
    login: Option<wire::AuthenticateRequest>,
    token: RefCell<Option<HeaderValue>>,
}

pub struct Watch(Answers);

impl Client {
    pub async fn connect(url: &Url, credentials: Credentials) -> Result<Self, EtcdError> {
        let Credentials { tls, login } = credentials;
        let channel = in_time(Channel::open(url, tls.as_ref(), Instant::now() + TIMEOUT)).await?;
        let login = login.map(|(name, password)| wire::AuthenticateRequest { name, password });
        let client = Self { channel, login, token: RefCell::default() };
        client.log_in().await?;
        Ok(client)
    }

    pub async fn list(&self, prefix: &str) -> Result<Listing, EtcdError> {
        let (key, range_end) = (prefix.into(), end_of(prefix));
        let mut request = wire::RangeRequest { key, range_end, limit: PAGE, revision: 0 };
        let mut pairs = Vec::new();
        loop {
            let page: wire::RangeResponse = self.ask("KV/Range", &request).await?;
            if request.revision == 0 {
                request.revision = page.header.revision;
            }
            let next = page.kvs.last().filter(|_| page.more).map(|it| [&it.key[..], &[0]].concat());
            pairs.extend(page.kvs.into_iter().map(Pair::from));
            let Some(next) = next else { return Ok(Listing { revision: request.revision, pairs }) };
            request.key = next;
        }
    }

    /// For the changes `after` a revision.
    pub async fn watch(&self, prefix: &str, after: Revision) -> Result<Watch, EtcdError> {
        let (key, range_end) = (prefix.into(), end_of(prefix));
        let create = wire::WatchCreate { key, range_end, start_revision: after.saturating_add(1) };
        let request = wire::WatchRequest { create }.encode_to_vec();
        in_time(self.channel.call("Watch/Watch", &request, self.token())).await.map(Watch)
    }

    /// The revision that it left, or `None` if a guard did not hold.
    pub async fn commit(&self, txn: Txn) -> Result<Option<Revision>, EtcdError> {
        let compare = Vec::from_iter(txn.guards.into_iter().map(wire::Compare::from));
        let mut ops = Vec::from_iter(txn.writes.into_iter().map(wire::Op::from));
        // With no operation at all, a member would answer from its own copy, which may be behind.
        if let Some(first) = compare.first().filter(|_| ops.is_empty()) {
            let key = first.key.clone();
            ops.push(wire::Op::Range(wire::RangeRequest { key, ..Default::default() }));
        }
        let success = ops.into_iter().map(|op| wire::RequestOp { op: Some(op) }).collect();
        let done: wire::TxnResponse =
            self.ask("KV/Txn", &wire::TxnRequest { compare, success }).await?;
        Ok(done.succeeded.then_some(done.header.revision))
    }

    pub async fn grant(&self, life: Duration) -> Result<Lease, EtcdError> {
        self.ask_lease("Lease/LeaseGrant", life.as_secs() as i64).await.map(|it| Lease(it.id))
    }

    /// Returns whether the lease was still there.
    pub async fn renew(&self, lease: Lease) -> Result<bool, EtcdError> {
        self.ask_lease("Lease/LeaseKeepAlive", lease.0).await.map(|it| it.ttl > 0)
    }

    pub async fn revoke(&self, lease: Lease) -> Result<(), EtcdError> {
        self.ask_lease("Lease/LeaseRevoke", lease.0).await.map(drop)
    }

    async fn ask_lease(&self, method: &str, value: i64) -> Result<wire::LeaseResponse, EtcdError> {
        self.ask(method, &wire::LeaseRequest { value }).await
    }

    /// A token expires when it has not been used for a while.
    async fn ask<T: Message + Default>(
        &self,
        method: &str,
        request: &impl Message,
    ) -> Result<T, EtcdError> {
        let request = request.encode_to_vec();
        match self.ask_once(method, &request, self.token()).await {
            Err(error) if error.is_stale_login() && self.login.is_some() => {
                self.log_in().await?;
                self.ask_once(method, &request, self.token()).await
            }
            answer => answer,
        }
    }

    async fn ask_once<T: Message + Default>(
        &self,
        method: &str,
        request: &[u8],
        token: Option<HeaderValue>,
    ) -> Result<T, EtcdError> {
        in_time(async { self.channel.call(method, request, token).await?.next().await }).await
    }

    async fn log_in(&self) -> Result<(), EtcdError> {
        let Some(login) = &self.login else { return Ok(()) };
        let answer = self.ask_once("Auth/Authenticate", &login.encode_to_vec(), None).await;
        let token = match answer {
            Ok(wire::AuthenticateResponse { token }) => {
                Some(token.parse().map_err(|_| EtcdError::NotEtcd)?)
            }
            // The hosts may be given their password before etcd asks for one.
            Err(EtcdError::Refused { message, .. }) if message.contains("is not enabled") => None,
            Err(error) => return Err(error),
        };
        self.token.replace(token);
        Ok(())
    }

    fn token(&self) -> Option<HeaderValue> {
        self.token.borrow().clone()
    }
}

impl Watch {
    /// The changes of one revision always come together.
    pub async fn next(&mut self) -> Result<Vec<Change>, EtcdError> {
        let answer: wire::WatchResponse = self.0.next().await?;
        if answer.canceled {
            let reason = Some(answer.cancel_reason).filter(|reason| !reason.is_empty());
            let message = reason.unwrap_or_else(|| "its history was compacted".into());
            return Err(EtcdError::Refused { status: 1, message });
        }
        let changes = answer.events.into_iter().map(|event| match event.is_delete {
            true => Change::Deleted(event.kv.key, event.kv.mod_revision),
            false => Change::Put(event.kv.into()),
        });
        Ok(changes.collect())
    }
}

async fn in_time<T>(work: impl Future<Output = Result<T, EtcdError>>) -> Result<T, EtcdError> {
    timeout(TIMEOUT, work).await.map_err(|_| EtcdError::Silent)?
}

/// The first key past all that begin with `prefix`. UTF-8 has no byte that could overflow.
fn end_of(prefix: &str) -> Vec<u8> {
    let mut end = prefix.as_bytes().to_vec();
    end.last_mut().into_iter().for_each(|last| *last += 1);
    end
}

impl From<wire::KeyValue> for Pair {
    fn from(
        wire::KeyValue { key, create_revision, mod_revision, value, lease }: wire::KeyValue,
    ) -> Self {
        let lease = (lease != 0).then_some(Lease(lease));
        Self { key, value, created: create_revision, modified: mod_revision, lease }
    }
}

impl From<Guard> for wire::Compare {
    fn from(guard: Guard) -> Self {
        let (result, range_end, key, mod_revision) = match guard {
            Guard::Is(key, revision) => (wire::EQUAL, Vec::new(), key, revision),
            Guard::NoneAfter(prefix, revision) => {
                (wire::LESS, end_of(&prefix), prefix, revision.saturating_add(1))
            }
        };
        Self { result, target: wire::MOD_REVISION, key: key.into(), mod_revision, range_end }
    }
}

impl From<Write> for wire::Op {
    fn from(write: Write) -> Self {
        match write {
            Write::Put(key, value, lease) => {
                let lease = lease.map_or(0, |lease| lease.0);
                Self::Put(wire::PutRequest { key: key.into(), value, lease })
            }
            Write::Delete(key) => Self::Delete(wire::DeleteRequest { key }),
        }
    }
}
