//! Revisions, guards and leases, as etcd has them.

use std::collections::BTreeMap;

use crate::etcd::{Change, Guard, Lease, Listing, Pair, Revision, Txn, Write};

#[derive(Clone, Default)]
pub struct Store {
    pub revision: Revision,
    pub pairs: BTreeMap<Vec<u8>, Pair>,
    /// Those of each revision, from 1.
    pub changes: Vec<Vec<Change>>,
    pub requests: usize,
}

impl Store {
    pub fn list(&self) -> Listing {
        Listing { revision: self.revision, pairs: self.pairs.values().cloned().collect() }
    }

    pub fn commit(&mut self, Txn { guards, writes }: Txn) -> bool {
        self.requests += 1;
        assert!(writes.len() <= 128);
        let holds = guards.iter().all(|guard| match guard {
            Guard::Is(key, at) => self.pairs.get(key.as_bytes()).map_or(0, |it| it.modified) == *at,
            Guard::NoneAfter(prefix, at) => self.under(prefix).all(|pair| pair.modified <= *at),
        });
        if holds && !writes.is_empty() {
            self.revision += 1;
            let changes = writes.into_iter().map(|write| self.write(write)).collect();
            self.changes.push(changes);
        }
        holds
    }

    pub fn put(&mut self, key: &str, value: &str) {
        let writes = vec![Write::Put(key.into(), value.into(), None)];
        self.commit(Txn { guards: Vec::new(), writes });
    }

    pub fn delete(&mut self, is_meant: impl Fn(&Pair) -> bool) {
        let pairs = self.pairs.values().filter(|pair| is_meant(pair));
        let writes = pairs.map(|pair| Write::Delete(pair.key.clone())).collect();
        self.commit(Txn { guards: Vec::new(), writes });
    }

    pub fn expire(&mut self, lease: Lease) {
        self.delete(|pair| pair.lease == Some(lease));
    }

    pub fn under(&self, prefix: &str) -> impl Iterator<Item = &Pair> {
        self.pairs.values().filter(move |pair| pair.key.starts_with(prefix.as_bytes()))
    }

    fn write(&mut self, write: Write) -> Change {
        match write {
            Write::Delete(key) => {
                assert!(self.pairs.remove(&key).is_some(), "a watch would never show this write");
                Change::Deleted(key, self.revision)
            }
            Write::Put(key, value, lease) => {
                let (key, modified) = (key.into_bytes(), self.revision);
                let created = self.pairs.get(&key).map_or(modified, |old| old.created);
                let pair = Pair { key: key.clone(), value, created, modified, lease };
                self.pairs.insert(key, pair.clone());
                Change::Put(pair)
            }
        }
    }
}
