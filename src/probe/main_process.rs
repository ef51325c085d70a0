//! Follows a run's main process through an upgrade in place, and tells whether its age began again.
//!
//! A fork takes the old memory along, leak and all, so the run goes on. Executing a program starts
//! with fresh memory, in a new process or in the same one.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use tokio::sync::Notify;

use crate::os::clock;
use crate::os::procfs::{self, Stat};
use crate::units::Mono;

/// What changes this soon after a start is part of the start.
const START_UP: Duration = Duration::from_secs(1);
/// Up to this age, a process that turns into another program was a wrapper.
const WRAPPER_AGE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct MainProcess {
    seen: RefCell<Option<Seen>>,
    /// When it was last found to have executed a program anew, until that is taken.
    renewed: Cell<Option<Mono>>,
    sampled: Notify,
    renewal: Notify,
    /// A checksum of the run's other processes, as last sampled.
    family: Cell<u64>,
    family_changed: Notify,
}

struct Seen {
    stat: Stat,
    name: Option<String>,
}

impl Seen {
    fn of(stat: Stat) -> Self {
        Self { stat, name: procfs::name(stat.pid) }
    }
}

impl MainProcess {
    pub fn follow(&self, pid: u32) {
        let stat = Stat::of(pid);
        let is_known = |seen: &Seen| stat.is_some_and(|stat| stat.id() == seen.stat.id());
        if !self.seen.borrow().as_ref().is_some_and(is_known) {
            self.seen.replace(stat.map(Seen::of));
            self.renewed.take();
        }
    }

    /// Takes in what a sample saw of it.
    pub fn note(&self, stat: Stat) {
        if let Some(seen) = self.seen.borrow_mut().as_mut()
            && stat.id() == seen.stat.id()
            && ![0, seen.stat.stack].contains(&stat.stack)
        {
            let old = std::mem::replace(seen, Seen::of(stat));
            let was_wrapper = old.name != seen.name && clock::since_birth(stat.birth) < WRAPPER_AGE;
            if old.stat.stack != 0 && !was_wrapper && clock::since_birth(stat.birth) >= START_UP {
                self.renewed.set(Some(clock::monotonic()));
                self.renewal.notify_one();
            }
        }
        self.sampled.notify_one();
    }

    pub fn stat(&self) -> Option<Stat> {
        self.seen.borrow().as_ref().map(|seen| seen.stat)
    }

    /// Takes in all the processes that a sample found.
    pub fn note_family(&self, all: &[Stat]) {
        let ids = all.iter().map(|stat| stat.birth << 22 | u64::from(stat.pid));
        let sum = ids.fold(0, u64::wrapping_add);
        if self.family.replace(sum) != sum && all.len() > 1 {
            self.family_changed.notify_one();
        }
    }

    /// Waits for a sample that finds several processes, and not the same as before.
    pub async fn family_changed(&self) {
        self.family_changed.notified().await;
    }

    /// Waits for the next sample. If the process has executed its program anew, says when.
    pub async fn next_sample(&self) -> Option<Mono> {
        self.sampled.notified().await;
        self.renewed.take()
    }

    /// The same for one who cares for nothing else, and so need not be woken at every sample.
    pub async fn next_renewal(&self) -> Option<Mono> {
        self.renewal.notified().await;
        self.renewed.take()
    }

    /// When the age of `pid` began, unless that is the age of the run which it takes over.
    pub fn renewed_by(&self, pid: u32, since: Mono) -> Option<Mono> {
        let new = Stat::of(pid).filter(|new| !self.is_copy(*new))?;
        let born = clock::ago(clock::since_birth(new.birth));
        (born.abs_diff(since) > START_UP).then_some(born)
    }

    /// Whether `pid` is a copy of the main process, with its memory.
    pub fn has_forked(&self, pid: u32) -> bool {
        Stat::of(pid).is_some_and(|new| self.is_copy(new))
    }

    fn is_copy(&self, new: Stat) -> bool {
        let Some(last) = self.seen.borrow().as_ref().map(|seen| seen.stat) else {
            return new.is_only_forked;
        };
        let now = Stat::of(last.pid).filter(|now| now.id() == last.id() && now.stack != 0);
        let old = now.unwrap_or(last);
        if old.stack == 0 || new.stack == 0 {
            return new.is_only_forked;
        }
        // A master that forks one worker after another gives each its own, fresh memory.
        let is_sibling = new.parent != old.pid
            && Stat::of(new.parent).is_some_and(|parent| parent.stack == new.stack);
        new.stack == old.stack && !is_sibling
    }

    /// Whether `pid` runs a program of the same name.
    pub fn is_namesake(&self, pid: u32) -> bool {
        let name = procfs::name(pid);
        name.is_some() && self.seen.borrow().as_ref().is_some_and(|seen| seen.name == name)
    }
}
