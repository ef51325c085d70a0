//! The runs of one process in etcd: which of this host's go there, and which make room for them.

use std::collections::{BTreeMap, BTreeSet};

use super::keys::Key;
use super::records::{Record, SharedRun};
use super::view::{PoolView, Stored, View};
use crate::etcd::{Txn, Write};
use crate::events::{History, Outcome, PastRun};

/// It is half of what a host learns from, so a run has left etcd before any host lets go of it.
pub const KEPT_RUNS: usize = 500;
/// The latest failures stay beside them, so that a new host learns why restarts are made.
pub const KEPT_FAILURES: usize = 10;
/// etcd allows 128 operations in a transaction.
const MOST_TRIMMED: usize = 100;

#[derive(Default)]
pub struct Archive {
    /// The runs of this host that belong in etcd, by name.
    own: BTreeMap<String, Own>,
    /// Those that have not been looked for in etcd since they changed.
    unsent: BTreeSet<String>,
    pub workers: bool,
    has_followed: bool,
}

struct Own {
    record: SharedRun,
    /// It may have been in etcd before, and have been trimmed.
    is_old: bool,
}

impl Archive {
    /// Takes in the runs that have ended here, or have been corrected.
    pub fn follow(&mut self, host: &str, history: &History) {
        let (mut failures, mut old) = (0, std::mem::take(&mut self.own));
        let is_first = !std::mem::replace(&mut self.has_followed, true);
        self.workers = history.workers;
        for (later, (run, version)) in history.runs_to_share().enumerate() {
            let has_failed = run.outcome == Outcome::Failed;
            failures += usize::from(has_failed);
            if later >= KEPT_RUNS && !(has_failed && failures <= KEPT_FAILURES) {
                continue;
            }
            let (name, is_imported) = (SharedRun::name_of(run), run.imported);
            let run = SharedRun::bare(run);
            let record = SharedRun { host: host.into(), version, workers: self.workers, run };
            // As it will be read back, or it would never seem to have been written.
            let Ok(record) = SharedRun::decode(&record.encode()) else { continue };
            let before = old.remove(&name);
            if before.as_ref().is_none_or(|before| before.record != record) {
                self.unsent.insert(name.clone());
            }
            let is_old = before.map_or(is_first || is_imported, |before| before.is_old);
            self.own.insert(name, Own { record, is_old });
        }
    }

    /// For an etcd that may lack any of them.
    pub fn send_again(&mut self) {
        self.unsent.extend(self.own.keys().cloned());
    }

    /// The next run to store, with those that it pushes out.
    pub fn next_write(&mut self, view: &View, process: &str) -> Option<Txn> {
        let pool = view.pool(process);
        // The oldest goes first, since etcd's order decides what is trimmed.
        while let Some(name) = self.unsent.first() {
            match self.own.get_mut(name) {
                Some(own) if own.is_wanted(pool, name) => {
                    let key = Key::Run(process.into(), name.clone());
                    let put = Write::Put(view.prefix.path(&key), own.record.encode(), None);
                    let trimmed = surplus(pool, name).into_iter().map(|name| {
                        Write::Delete(view.prefix.path(&Key::Run(process.into(), name)).into())
                    });
                    return Some(Txn {
                        guards: Vec::new(),
                        writes: trimmed.chain([put]).collect(),
                    });
                }
                own => own.into_iter().for_each(|own| own.is_old = true),
            }
            self.unsent.pop_first();
        }
        None
    }

    /// The runs that this process can learn from.
    pub fn runs(&self, pool: &PoolView) -> Vec<PastRun> {
        let good = pool.runs.values().filter_map(Stored::good);
        good.filter(|it| it.workers == self.workers).map(SharedRun::to_run).collect()
    }
}

impl Own {
    fn is_wanted(&self, pool: &PoolView, name: &str) -> bool {
        let Self { record, is_old } = self;
        match pool.runs.get(name) {
            // Hosts that have imported the same file have the same runs.
            Some(stored) => stored.good().is_some_and(|it| it.host == record.host && it != record),
            None if !is_old || pool.runs.len() < KEPT_RUNS => true,
            None => {
                let alike = pool.runs.values().filter_map(Stored::good).map(|it| &it.run);
                let has_failed = record.run.outcome == Outcome::Failed;
                let alike = alike.filter(|run| (run.outcome == Outcome::Failed) == has_failed);
                let ends = Vec::from_iter(alike.map(|run| run.ended));
                let has_room = has_failed && ends.len() < KEPT_FAILURES;
                has_room || ends.into_iter().min() < Some(record.run.ended)
            }
        }
    }
}

/// The names of the runs that have to go, to make room for the `new` one.
fn surplus(pool: &PoolView, new: &str) -> Vec<String> {
    let mut newest_first = Vec::from_iter(pool.runs.iter().filter(|(name, _)| *name != new));
    newest_first.sort_by_key(|(_, stored)| std::cmp::Reverse(stored.created));
    let mut failures = 0;
    let going = newest_first.into_iter().enumerate().filter(|(later, (_, stored))| {
        let has_failed = stored.good().is_some_and(|it| it.run.outcome == Outcome::Failed);
        failures += usize::from(has_failed);
        later + 1 >= KEPT_RUNS && !(has_failed && failures <= KEPT_FAILURES)
    });
    going.map(|(_, (name, _))| name.clone()).take(MOST_TRIMMED).collect()
}
