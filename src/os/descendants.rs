//! Finds every descendant of a command, with no root and no cgroup.
//!
//! A process can leave its session, its parent and its environment behind, but it keeps its
//! resource limits. So each run gets a unique number as its soft `RLIMIT_LOCKS`, a limit that
//! Linux has not enforced since 2.4.25, and that anyone can read in `/proc/PID/limits`. The high
//! bits name the state folder, so a new daemon also knows what a killed one left behind.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hasher};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rustix::process::{self, Resource, Rlimit, Signal};
use tokio::time::{Instant, timeout_at};

use crate::os::pidfd::{KILL_PATIENCE, Pidfd};
use crate::os::procfs::{self, Stat};

const RUN_BITS: u32 = 24;
/// A process that forks and exits over and over must not keep the daemon searching.
const MOST_PASSES: usize = 4;

/// The mark of one run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mark(u64);

impl Mark {
    /// Marks the calling process. It is safe between fork and exec.
    pub fn apply(self) {
        let maximum = process::getrlimit(Resource::Locks).maximum;
        // Under a hard limit this fails, and the session alone identifies them.
        let _ = process::setrlimit(Resource::Locks, Rlimit { current: Some(self.0), maximum });
    }

    pub fn of(pid: u32) -> Option<Self> {
        procfs::soft_limit(pid, "Max file locks").map(Self)
    }
}

/// Hands out the marks of one state folder.
pub struct Marks {
    folder: u64,
    runs: Cell<u64>,
}

impl Marks {
    pub fn of(state_dir: &Path) -> io::Result<Self> {
        let metadata = std::fs::metadata(state_dir)?;
        let mut hasher = DefaultHasher::new();
        hasher.write_u64(metadata.dev());
        hasher.write_u64(metadata.ino());
        hasher.write(std::fs::canonicalize(state_dir)?.as_os_str().as_encoded_bytes());
        // Bit 62 keeps every mark far from any limit that a person would set.
        let folder = (hasher.finish() >> 2 | 1 << 62) >> RUN_BITS;
        Ok(Self { folder, runs: Cell::new(0) })
    }

    pub fn new_mark(&self) -> Mark {
        self.runs.set((self.runs.get() + 1) % (1 << RUN_BITS));
        Mark(self.folder << RUN_BITS | self.runs.get())
    }

    /// Kills what the children of an earlier daemon left running.
    pub async fn end_leftovers(&self) {
        let is_leftover = |pid| Mark::of(pid).is_some_and(|mark| mark.0 >> RUN_BITS == self.folder);
        let found = find_on_host(is_leftover).len();
        if found > 0 {
            tracing::warn!("killing {found} processes that an earlier rejuvd left running");
            end_all(|| find_on_host(is_leftover), Signal::KILL, Instant::now()).await;
        }
    }
}

/// Whether `pid` descends from the run with this mark and this session leader.
pub fn belongs(pid: u32, mark: Mark, leader: u32) -> bool {
    match Mark::of(pid) {
        Some(found) if found.0 >> RUN_BITS == mark.0 >> RUN_BITS => found == mark,
        // sudo and su reset the limits. A pid is not reused while a session bears it.
        _ => Stat::of(pid).is_some_and(|stat| stat.session == leader),
    }
}

/// Sends `signal` to the descendants that `is_meant` picks, kills what is left at `deadline`, and
/// returns when none is left.
pub async fn end(is_meant: impl Fn(u32) -> bool, signal: Signal, deadline: Instant) {
    let find = || find_below_us(&is_meant).unwrap_or_else(|| find_on_host(&is_meant));
    end_all(find, signal, deadline).await;
}

async fn end_all(find: impl Fn() -> Vec<Pidfd>, signal: Signal, deadline: Instant) {
    let mut found = find();
    if !found.is_empty() && Instant::now() < deadline {
        let _ = timeout_at(deadline, signal_and_wait(found, signal)).await;
        found = find();
    }
    let patience = Instant::now() + KILL_PATIENCE;
    // Any of them may fork before its signal arrives.
    while !found.is_empty() {
        if timeout_at(patience, signal_and_wait(found, Signal::KILL)).await.is_err() {
            return tracing::error!("a process outlasts SIGKILL; going on without its end");
        }
        found = find();
    }
}

async fn signal_and_wait(processes: Vec<Pidfd>, signal: Signal) {
    for process in &processes {
        let _ = process.signal(signal);
    }
    for process in processes {
        process.end().await;
    }
}

/// The daemon adopts orphans, so whatever is left of a run hangs from one of its children, and no
/// other process need be read. `None` where the kernel does not list children.
fn find_below_us(is_meant: impl Fn(u32) -> bool) -> Option<Vec<Pidfd>> {
    let (mut found, mut seen) = (Vec::new(), BTreeSet::new());
    // One that exits during a pass hands its children to us, so there is another.
    for _ in 0..MOST_PASSES {
        let mut next = procfs::own_children()?;
        next.retain(|pid| !seen.contains(pid) && is_meant(*pid));
        if next.is_empty() {
            break;
        }
        while let Some(pid) = next.pop() {
            if seen.insert(pid) {
                next.extend(procfs::children(pid));
                found.extend(hold(pid, &is_meant));
            }
        }
    }
    Some(found)
}

fn find_on_host(is_meant: impl Fn(u32) -> bool) -> Vec<Pidfd> {
    let meant = procfs::pids().filter(|pid| *pid != std::process::id() && is_meant(*pid));
    meant.filter_map(|pid| hold(pid, &is_meant)).collect()
}

/// Asking with the pidfd held rules out a pid that is reused before the signal.
fn hold(pid: u32, is_meant: impl Fn(u32) -> bool) -> Option<Pidfd> {
    Pidfd::open(pid).ok().filter(|process| is_meant(pid) && !process.has_ended())
}
