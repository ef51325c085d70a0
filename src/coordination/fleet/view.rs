//! This host's copy of the fleet's keys, which a watch keeps up to date.

use std::collections::{BTreeMap, BTreeSet};

use super::keys::{Key, Prefix};
use super::records::{Charter, Flaw, Members, Presence, Record, SharedRun};
use crate::etcd::{Change, Guard, Lease, Pair, Revision};
use crate::policy::FleetPause;

#[derive(Clone, Debug, PartialEq)]
pub struct Stored<T> {
    pub record: Result<T, Flaw>,
    pub created: Revision,
    pub modified: Revision,
    pub lease: Option<Lease>,
}

pub struct View {
    pub prefix: Prefix,
    pub revision: Revision,
    pub charter: Option<Stored<Charter>>,
    /// Those whose lease lasts.
    pub hosts: BTreeMap<String, Stored<Presence>>,
    pub pools: BTreeMap<String, PoolView>,
    /// The processes whose runs are kept. Those of others would only take memory.
    pub followed: BTreeSet<String>,
}

/// One process on all hosts.
#[derive(Default)]
pub struct PoolView {
    pub hosts: BTreeMap<String, Stored<Members>>,
    pub pause: Option<Stored<FleetPause>>,
    pub runs: BTreeMap<String, Stored<SharedRun>>,
    /// When `runs` last changed.
    pub runs_revision: Revision,
}

impl<T: Record> Stored<T> {
    fn new(pair: &Pair) -> Self {
        let Pair { created, modified, lease, .. } = *pair;
        Self { record: T::decode(&pair.value), created, modified, lease }
    }

    pub fn good(&self) -> Option<&T> {
        self.record.as_ref().ok()
    }
}

impl View {
    pub fn new(prefix: Prefix, revision: Revision, followed: BTreeSet<String>) -> Self {
        let (charter, hosts, pools) = Default::default();
        Self { prefix, revision, charter, hosts, pools, followed }
    }

    pub fn apply(&mut self, change: &Change) {
        let (path, pair, revision) = match change {
            Change::Put(pair) => (&pair.key, Some(pair), pair.modified),
            Change::Deleted(path, revision) => (path, None, *revision),
        };
        self.revision = self.revision.max(revision);
        let pools = &mut self.pools;
        match self.prefix.key(path) {
            Some(Key::Charter) => self.charter = pair.map(Stored::new),
            // One with no lease would be there for ever.
            Some(Key::Host(host)) => {
                set(&mut self.hosts, host, pair.filter(|it| it.lease.is_some()))
            }
            Some(Key::Members(process, host)) => {
                set(&mut pools.entry(process).or_default().hosts, host, pair);
            }
            Some(Key::Pause(process)) => {
                pools.entry(process).or_default().pause = pair.map(Stored::new);
            }
            Some(Key::Run(process, name)) if self.followed.contains(&process) => {
                let pool = pools.entry(process).or_default();
                set(&mut pool.runs, name, pair);
                pool.runs_revision = self.revision;
            }
            Some(Key::Run(..)) | None => {}
        }
    }

    pub fn pool(&self, process: &str) -> &PoolView {
        static EMPTY: PoolView = PoolView {
            hosts: BTreeMap::new(),
            pause: None,
            runs: BTreeMap::new(),
            runs_revision: 0,
        };
        self.pools.get(process).unwrap_or(&EMPTY)
    }

    pub fn is_live(&self, host: &str) -> bool {
        self.hosts.contains_key(host)
    }

    /// Each record of members, with its process and its host.
    pub fn all_members(&self) -> impl Iterator<Item = (&String, &String, &Stored<Members>)> {
        self.pools.iter().flat_map(|(process, pool)| {
            pool.hosts.iter().map(move |(host, stored)| (process, host, stored))
        })
    }

    /// Whether it lacks something that `earlier` had, as after a restore from a snapshot. etcd's own
    /// revision may not show that, if other programs write there too.
    pub fn is_behind(&self, earlier: &Self) -> bool {
        let is_older = |(process, host, stored): (&String, &String, &Stored<Members>)| {
            self.pool(process).hosts.get(host).is_some_and(|it| it.modified < stored.modified)
        };
        // A pause that has ended stays, for this.
        let lacks_pause = |(process, pool): (&String, &PoolView)| {
            let pause = pool.pause.as_ref().filter(|it| it.good().is_some());
            pause.is_some_and(|it| self.modified(&Key::Pause(process.clone())) < it.modified)
        };
        self.revision < earlier.revision
            || earlier.all_members().any(is_older)
            || earlier.pools.iter().any(lacks_pause)
    }

    /// 0 if the key is not there.
    pub fn modified(&self, key: &Key) -> Revision {
        match key {
            Key::Charter => self.charter.as_ref().map(|it| it.modified),
            Key::Host(host) => self.hosts.get(host).map(|it| it.modified),
            Key::Members(process, host) => self.pool(process).hosts.get(host).map(|it| it.modified),
            Key::Pause(process) => self.pool(process).pause.as_ref().map(|it| it.modified),
            Key::Run(process, name) => self.pool(process).runs.get(name).map(|it| it.modified),
        }
        .unwrap_or(0)
    }

    /// That the key still is as it is seen here.
    pub fn unchanged(&self, key: &Key) -> Guard {
        Guard::Is(self.prefix.path(key), self.modified(key))
    }

    /// The records of a process that are skipped.
    pub fn flaws(&self, process: &str) -> impl Iterator<Item = (Key, Flaw)> {
        fn flawed<T>(all: &BTreeMap<String, Stored<T>>) -> impl Iterator<Item = (String, Flaw)> {
            all.iter().filter_map(|(name, it)| Some((name.clone(), *it.record.as_ref().err()?)))
        }
        let pool = self.pool(process);
        let pause = pool.pause.as_ref().and_then(|it| it.record.as_ref().err().copied());
        let hosts = flawed(&pool.hosts).map(|(host, it)| (Key::Members(process.into(), host), it));
        let runs = flawed(&pool.runs).map(|(name, it)| (Key::Run(process.into(), name), it));
        pause.map(|flaw| (Key::Pause(process.into()), flaw)).into_iter().chain(hosts).chain(runs)
    }
}

fn set<T: Record>(all: &mut BTreeMap<String, Stored<T>>, name: String, pair: Option<&Pair>) {
    match pair {
        Some(pair) => all.insert(name, Stored::new(pair)),
        None => all.remove(&name),
    };
}
