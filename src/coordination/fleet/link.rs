//! Whether this host is in touch with etcd, by its own clock.

use std::time::Duration;

use crate::etcd::Lease;
use crate::units::Mono;

pub const LEASE_LIFE: Duration = Duration::from_secs(15);
/// It is all that an idle host asks of etcd.
pub const RENEW_EVERY: Duration = Duration::from_secs(6);
/// etcd's clock may run faster than ours.
const LEASE_MARGIN: Duration = Duration::from_secs(2);
/// An election, or a move to another member, is over by then. Until then nobody is told.
const GRACE: Duration = Duration::from_secs(5);

pub struct Link {
    /// It is kept from one connection to the next. The time is when it was last renewed.
    lease: Option<(Lease, Mono)>,
    /// The view is being kept up to date.
    is_watching: bool,
    /// Since when not all has been written that should be.
    troubled_since: Option<Mono>,
    error: Option<String>,
    /// Only another write can show that this is over: an etcd that is full still answers.
    pub write_has_failed: bool,
}

impl Link {
    pub fn new(now: Mono) -> Self {
        Self {
            lease: None,
            is_watching: false,
            troubled_since: Some(now),
            error: None,
            write_has_failed: false,
        }
    }

    /// The one to try to renew, however old it is.
    pub fn last_lease(&self) -> Option<Lease> {
        self.lease.map(|(lease, _)| lease)
    }

    /// The lease, while it is sure to last and the view is up to date.
    pub fn lease(&self, now: Mono) -> Option<Lease> {
        let is_good = |renewed: Mono| self.is_watching && now - renewed < LEASE_LIFE - LEASE_MARGIN;
        self.lease.filter(|(_, renewed)| is_good(*renewed)).map(|(lease, _)| lease)
    }

    /// `sent` is when the request left, since the answer may have waited for a frozen daemon.
    pub fn on_renewed(&mut self, lease: Lease, sent: Mono) {
        self.lease = Some((lease, sent));
    }

    pub fn on_watching(&mut self) {
        self.is_watching = true;
    }

    pub fn on_all_written(&mut self) {
        (self.troubled_since, self.error) = (None, None);
    }

    pub fn on_lost(&mut self, now: Mono, error: Option<String>) {
        self.troubled_since.get_or_insert(now);
        (self.is_watching, self.error) = (false, error.or(self.error.take()));
    }

    pub fn is_troubled(&self) -> bool {
        self.troubled_since.is_some()
    }

    pub fn grace_ends(&self) -> Option<Mono> {
        self.troubled_since.map(|since| since + GRACE)
    }

    /// Why etcd is out of reach, once that has lasted.
    pub fn outage(&self, now: Mono) -> Option<&str> {
        self.error.as_deref().filter(|_| self.grace_ends().is_some_and(|ends| now >= ends))
    }
}
