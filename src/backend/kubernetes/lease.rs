//! The Lease, whose holder alone may restart pods and post Events.
//!
//! The API server never expires a Lease, and two clocks may differ. So each side times it by its own.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use k8s_openapi::api::coordination::v1 as api;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use k8s_openapi::jiff::Timestamp;
use kube::Api;
use tokio::sync::watch;

use super::client::{PATIENCE, within};
use super::error::Error;
use super::login::Login;
use crate::os::clock::since_boot;

/// Another rejuvd takes the Lease once it has stood unchanged for this long.
const LIFE: Duration = Duration::from_secs(15);
/// Its holder begins no request this long after a renewal, so that each ends within `LIFE`.
const TRUST: Duration = LIFE.saturating_sub(PATIENCE);
const TRY_EVERY: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, PartialEq)]
pub enum Standing {
    Unasked,
    Ours,
    /// With the name of its holder.
    Taken(String),
    Unknown(String),
}

pub struct Lease {
    login: Rc<Login>,
    identity: String,
    pub standing: watch::Sender<Standing>,
    /// As it was last seen, and since when it has been so. Of our own, when we set out to write it.
    seen: RefCell<Option<(api::Lease, Duration)>>,
    is_given_up: Cell<bool>,
}

impl Lease {
    pub fn new(login: Rc<Login>, identity: String) -> Self {
        let (standing, (seen, is_given_up)) =
            (watch::Sender::new(Standing::Unasked), Default::default());
        Self { login, identity, standing, seen, is_given_up }
    }

    /// It holds also after the daemon has stood still.
    pub fn is_ours(&self) -> bool {
        let is_fresh = |(lease, at): &(api::Lease, Duration)| {
            holder(lease) == Some(&self.identity) && since_boot().saturating_sub(*at) < TRUST
        };
        *self.standing.borrow() == Standing::Ours
            && self.seen.borrow().as_ref().is_some_and(is_fresh)
    }

    pub async fn keep(&self) {
        while !self.is_given_up.get() {
            let had_lapsed = Cell::new(false);
            let standing = match within(PATIENCE, self.try_for(&had_lapsed)).await {
                Ok(standing) => standing,
                Err(_) if self.is_ours() => Standing::Ours,
                Err(error) => Standing::Unknown(error.to_string()),
            };
            self.standing.send_if_modified(|old| {
                let is_news = std::mem::discriminant(old) != std::mem::discriminant(&standing);
                if is_news {
                    match standing.obstacle() {
                        Some(why) => tracing::warn!("no pod is restarted, since {why}"),
                        None => tracing::info!("this rejuvd holds the Lease, and may restart pods"),
                    }
                }
                std::mem::replace(old, standing.clone()) != standing || had_lapsed.get()
            });
            tokio::time::sleep(TRY_EVERY).await;
        }
    }

    /// So that the next rejuvd need not wait for it to run out.
    pub async fn give_up(&self) -> Result<(), Error> {
        self.is_given_up.set(true);
        if self.standing.send_replace(Standing::Unasked) != Standing::Ours {
            return Ok(());
        }
        let (api, name) = (self.api().await?, &self.login.settings.lease);
        let lease = api.get(name).await?;
        if holder(&lease) == Some(&self.identity) {
            let free = api::Lease { spec: Some(Default::default()), ..lease };
            api.replace(name, &Default::default(), &free).await?;
        }
        Ok(())
    }

    /// `had_lapsed` is set if a renewal came so late that restarts may have been held back.
    async fn try_for(&self, had_lapsed: &Cell<bool>) -> Result<Standing, Error> {
        let (api, name) = (self.api().await?, &self.login.settings.lease);
        let asked = since_boot();
        let old = api.get_opt(name).await?;
        if let Some(other) = self.rival(old.as_ref()) {
            return Ok(Standing::Taken(other));
        }
        if self.is_given_up.get() {
            return Ok(Standing::Unasked);
        }
        let now = || Some(MicroTime(Timestamp::now()));
        let mut lease = old.clone().unwrap_or_default();
        let was_ours = holder(&lease) == Some(&self.identity);
        lease.metadata.name = Some(name.clone());
        lease.spec = Some(api::LeaseSpec {
            holder_identity: Some(self.identity.clone()),
            lease_duration_seconds: Some(LIFE.as_secs() as i32),
            acquire_time: lease.spec.and_then(|it| it.acquire_time).filter(|_| was_ours).or(now()),
            renew_time: now(),
            ..Default::default()
        });
        // It fails if anybody has written the Lease since we read it.
        let written = match old {
            Some(_) => api.replace(name, &Default::default(), &lease).await?,
            None => api.create(&Default::default(), &lease).await?,
        };
        had_lapsed.set(!self.is_ours());
        self.seen.replace(Some((written, asked)));
        Ok(Standing::Ours)
    }

    /// Another holder who may still act. One whose Lease was deleted does not know that yet.
    fn rival(&self, lease: Option<&api::Lease>) -> Option<String> {
        let mut seen = self.seen.borrow_mut();
        if let Some(lease) = lease.filter(|it| holder(it) != Some(&self.identity))
            && seen.as_ref().is_none_or(|(old, _)| old.spec != lease.spec)
        {
            *seen = Some((lease.clone(), since_boot()));
        }
        let (lease, since) = seen.as_ref()?;
        let other = holder(lease).filter(|holder| **holder != self.identity)?;
        let life = lease.spec.as_ref()?.lease_duration_seconds.and_then(|it| it.try_into().ok());
        (since_boot().saturating_sub(*since) < life.map_or(LIFE, Duration::from_secs))
            .then(|| other.clone())
    }

    async fn api(&self) -> Result<Api<api::Lease>, Error> {
        let client = self.login.client().await?;
        Ok(client.api(self.login.settings.lease_namespace.as_deref().or(Some(client.namespace()))))
    }
}

impl Standing {
    /// Why this rejuvd may not act.
    pub fn obstacle(&self) -> Option<String> {
        match self {
            Self::Ours => None,
            Self::Unasked => Some("this rejuvd does not hold the Lease yet".into()),
            Self::Taken(holder) => Some(format!("another rejuvd holds the Lease: {holder}")),
            Self::Unknown(why) => Some(format!("the Lease cannot be taken: {why}")),
        }
    }
}

fn holder(lease: &api::Lease) -> Option<&String> {
    lease.spec.as_ref()?.holder_identity.as_ref().filter(|holder| !holder.is_empty())
}
