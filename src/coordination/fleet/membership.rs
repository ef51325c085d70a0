//! This host's place in the fleet, and the upkeep that any host may do for all.

use std::collections::BTreeMap;
use std::time::Duration;

use super::keys::Key;
use super::records::{Charter, Flaw, Presence, Record};
use super::view::{Stored, View};
use crate::etcd::{Lease, Revision, Txn, Write};
use crate::policy::FleetPause;
use crate::units::Mono;

/// Every host that can reach etcd has written its records again within this time.
pub const SETTLING: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
pub enum Bar {
    #[error("another daemon is `{0}` in this fleet: give each host a `host` of its own")]
    NameIsTaken(String),
    #[error("{0} cannot be used, since {1}: upgrade rejuvd, or give the fleet another `name`")]
    Charter(String, Flaw),
}

pub struct Membership {
    pub host: String,
    pub drop_after: Duration,
    presence: Presence,
    /// A charter that is known to be older than what this host has seen, as after a restore.
    outdated: Option<Revision>,
    settling_since: Option<(Revision, Mono)>,
    /// By process and host, each record of a silent host: its revision, and since when.
    silent: BTreeMap<Key, (Revision, Mono)>,
    /// What etcd has lost, and its owner may be in no state to write again.
    lost: BTreeMap<Key, Vec<u8>>,
}

impl Membership {
    pub fn new(host: String, drop_after: Duration, daemon: String) -> Self {
        let (outdated, settling_since, silent, lost) = Default::default();
        Self {
            host,
            drop_after,
            presence: Presence { daemon },
            outdated,
            settling_since,
            silent,
            lost,
        }
    }

    /// Returns whether etcd has lost data between the two views.
    pub fn follow_listing(&mut self, old: &View, new: &View) -> bool {
        let id = |view: &View| view.charter.as_ref()?.good().map(|it| it.id.clone());
        let is_same = id(old) == id(new);
        if id(new).is_some() && (id(old).is_none() || (is_same && !new.is_behind(old))) {
            return false;
        }
        self.outdated = is_same.then(|| new.modified(&Key::Charter));
        self.keep_records(old);
        true
    }

    /// For an etcd that has lost what `old` shows.
    pub fn keep_records(&mut self, old: &View) {
        let others = old.all_members().filter(|(_, host, _)| **host != self.host);
        self.lost.extend(others.filter_map(|(process, host, stored)| {
            Some((Key::Members(process.clone(), host.clone()), stored.good()?.encode()))
        }));
    }

    pub fn keep_pause(&mut self, process: &str, pause: &FleetPause) {
        self.lost.insert(Key::Pause(process.into()), pause.encode());
    }

    /// Starts and stops the timers.
    pub fn follow(&mut self, now: Mono, view: &View) {
        let since = |old: Option<(Revision, Mono)>, revision| {
            old.filter(|(then, _)| *then == revision).unwrap_or((revision, now))
        };
        let settling = view.charter.as_ref().filter(|it| it.good().is_some_and(|it| it.settling));
        self.settling_since = settling.map(|it| since(self.settling_since, it.modified));
        let silent = view.all_members().filter(|(_, host, _)| !view.is_live(host));
        let timers =
            silent.filter(|(_, host, _)| **host != self.host).map(|(process, host, it)| {
                let key = Key::Members(process.clone(), host.clone());
                let timer = since(self.silent.get(&key).copied(), it.modified);
                (key, timer)
            });
        self.silent = timers.collect();
        // What was written since the loss is newer, and a fleet that has settled has moved on.
        if !self.needs_charter(view) {
            let founded = self.settling_since.map_or(0, |(revision, _)| revision);
            self.lost.retain(|key, _| view.modified(key) < founded);
        }
    }

    pub fn bar(&self, view: &View) -> Option<Bar> {
        if let Some(Stored { record: Err(flaw), .. }) = view.charter {
            return Some(Bar::Charter(view.prefix.path(&Key::Charter), flaw));
        }
        let holder = view.hosts.get(&self.host).and_then(Stored::good);
        holder.filter(|it| **it != self.presence).map(|_| Bar::NameIsTaken(self.host.clone()))
    }

    pub fn is_settling(&self) -> bool {
        self.settling_since.is_some()
    }

    /// What a new or wiped etcd needs before all else.
    pub fn write_to_found(&self, now: Mono, view: &View, lease: Lease) -> Option<Txn> {
        if self.needs_charter(view) {
            let id = format!("{:x}-{:x}", lease.0, now.since_boot().as_nanos());
            return Some(put(view, &Key::Charter, Charter { id, settling: true }.encode(), None));
        }
        let (key, value) = self.lost.iter().find(|(key, _)| matches!(key, Key::Pause(_)))?;
        Some(put(view, key, value.clone(), None))
    }

    pub fn is_present(&self, view: &View, lease: Lease) -> bool {
        view.hosts.get(&self.host).is_some_and(|it| it.lease == Some(lease))
    }

    pub fn write_presence(&self, view: &View, lease: Lease) -> Txn {
        put(view, &Key::Host(self.host.clone()), self.presence.encode(), Some(lease))
    }

    /// Most hosts have written their own records by then.
    fn restore_at(&self) -> Option<Mono> {
        self.settling_since.filter(|_| !self.lost.is_empty()).map(|(_, since)| since + SETTLING / 2)
    }

    fn needs_charter(&self, view: &View) -> bool {
        view.charter.as_ref().is_none_or(|it| Some(it.modified) == self.outdated)
    }

    /// Restores a record, ends the settling, or drops a host, when the time for that has come.
    pub fn write_for_upkeep(&self, now: Mono, view: &View) -> Option<Txn> {
        if self.restore_at().is_some_and(|at| now >= at) {
            return self.lost.first_key_value().map(|(key, it)| put(view, key, it.clone(), None));
        }
        if self.settling_since.is_some_and(|(_, since)| now >= since + SETTLING) {
            let settled = Charter { settling: false, ..view.charter.as_ref()?.good()?.clone() };
            return Some(put(view, &Key::Charter, settled.encode(), None));
        }
        let (key, _) =
            self.silent.iter().find(|(_, (_, since))| now >= *since + self.drop_after)?;
        Some(delete(view, key))
    }

    pub fn next_upkeep(&self) -> Option<Mono> {
        let drops = self.silent.values().map(|(_, since)| *since + self.drop_after);
        drops
            .chain(self.settling_since.map(|(_, since)| since + SETTLING))
            .chain(self.restore_at())
            .min()
    }

    /// How long this daemon will yet count a silent host's members as down.
    pub fn time_to_drop(&self, now: Mono, key: &Key) -> Option<Duration> {
        self.silent.get(key).map(|(_, since)| (*since + self.drop_after) - now)
    }
}

/// Writes a key, unless it has changed since it was seen.
pub fn put(view: &View, key: &Key, value: Vec<u8>, lease: Option<Lease>) -> Txn {
    let writes = vec![Write::Put(view.prefix.path(key), value, lease)];
    Txn { guards: vec![view.unchanged(key)], writes }
}

/// The same for a key that is there. A record of members also stays if its host has come or gone.
pub fn delete(view: &View, key: &Key) -> Txn {
    let mut guards = vec![view.unchanged(key)];
    if let Key::Members(_, host) = key {
        guards.push(view.unchanged(&Key::Host(host.clone())));
    }
    Txn { guards, writes: vec![Write::Delete(view.prefix.path(key).into())] }
}
