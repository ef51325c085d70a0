//! Finds every descendant of a command, with no root and no cgroup.
//!
//! A process can leave its session, its parent and its environment behind, but it keeps its
//! resource limits. So each run gets a unique number as its soft `RLIMIT_LOCKS`, a limit that
//! Linux has not enforced since 2.4.25, and that anyone can read in `/proc/PID/limits`. The high
//! bits name the state folder, so a new daemon also knows what a killed one left behind.

use std::cell::Cell;
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, Read};
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use rustix::process::{self, Pid, PidfdFlags, Resource, Rlimit, Signal};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::time::{Instant, timeout_at};

const RUN_BITS: u32 = 24;
/// A process that outlasts SIGKILL this long is stuck in the kernel, or is not ours to signal.
const KILL_PATIENCE: Duration = Duration::from_secs(10);

/// The mark of one run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mark(u64);

impl Mark {
    /// Marks the calling process. It is safe between fork and exec.
    pub fn apply(self) {
        let maximum = process::getrlimit(Resource::Locks).maximum;
        // Under a hard limit this fails, and the session alone identifies the family.
        let _ = process::setrlimit(Resource::Locks, Rlimit { current: Some(self.0), maximum });
    }

    fn of(pid: Pid) -> Option<Self> {
        let mut limits = [0; 2048];
        let length =
            std::fs::File::open(format!("/proc/{pid}/limits")).ok()?.read(&mut limits).ok()?;
        let (_, rest) =
            std::str::from_utf8(&limits[..length]).ok()?.split_once("Max file locks")?;
        rest.split_whitespace().next()?.parse().ok().map(Self)
    }
}

/// Hands out the marks of one state folder.
pub struct Families {
    folder: u64,
    runs: Cell<u64>,
}

impl Families {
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
        let found = find(is_leftover).len();
        if found > 0 {
            tracing::warn!("killing {found} processes that an earlier rejuvd left running");
            end_anywhere(is_leftover, Signal::KILL, Instant::now()).await;
        }
    }
}

/// Whether `pid` descends from the run with this mark and this session leader.
pub fn belongs(pid: Pid, mark: Mark, leader: u32) -> bool {
    match Mark::of(pid) {
        Some(found) if found.0 >> RUN_BITS == mark.0 >> RUN_BITS => found == mark,
        // sudo and su reset the limits. A pid is not reused while a session bears it.
        _ => session_of(pid) == Some(leader),
    }
}

fn session_of(pid: Pid) -> Option<u32> {
    let stat = std::fs::read(format!("/proc/{pid}/stat")).ok()?;
    String::from_utf8_lossy(&stat).rsplit_once(')')?.1.split_whitespace().nth(3)?.parse().ok()
}

/// Sends `signal` to the descendants that `is_meant` picks, kills what is left at `deadline`, and
/// returns when none is left.
pub async fn end(is_meant: impl Fn(Pid) -> bool, signal: Signal, deadline: Instant) {
    // The daemon adopts orphans, so whatever is left of a run hangs from one of its children.
    // Most runs leave nothing, and their respawn need not wait for a pass over the whole host.
    if own_children().is_none_or(|children| children.into_iter().any(&is_meant)) {
        end_anywhere(is_meant, signal, deadline).await;
    }
}

/// `None` where the kernel does not list them. The main thread spawns, adopts and reaps them all,
/// so none can drop off the list while it reads.
fn own_children() -> Option<Vec<Pid>> {
    let list = format!("/proc/self/task/{}/children", process::getpid());
    let list = std::fs::read_to_string(list).ok()?;
    list.split_whitespace().map(|pid| Pid::from_raw(pid.parse().ok()?)).collect()
}

async fn end_anywhere(is_meant: impl Fn(Pid) -> bool, signal: Signal, deadline: Instant) {
    let mut found = find(&is_meant);
    if !found.is_empty() && Instant::now() < deadline {
        let _ = timeout_at(deadline, signal_and_wait(found, signal)).await;
        found = find(&is_meant);
    }
    let patience = Instant::now() + KILL_PATIENCE;
    // Any of them may fork before its signal arrives.
    while !found.is_empty() {
        if timeout_at(patience, signal_and_wait(found, Signal::KILL)).await.is_err() {
            return tracing::error!("a process outlasts SIGKILL; going on without its end");
        }
        found = find(&is_meant);
    }
}

async fn signal_and_wait(pidfds: Vec<OwnedFd>, signal: Signal) {
    for pidfd in &pidfds {
        let _ = process::pidfd_send_signal(pidfd, signal);
        let _ = process::pidfd_send_signal(pidfd, Signal::CONT);
    }
    for pidfd in pidfds {
        exit_of(pidfd).await;
    }
}

/// Finishes when the process behind `pidfd` has exited.
#[allow(unsafe_code)]
pub async fn exit_of(pidfd: OwnedFd) {
    // SAFETY: an `OwnedFd` is one open descriptor for as long as it lives.
    if let Ok(exit) = unsafe { AsyncFd::register_with_interest(pidfd, Interest::READABLE) } {
        let _ = exit.readable().await;
    }
}

/// A pidfd for each living process that `is_meant` picks.
fn find(is_meant: impl Fn(Pid) -> bool) -> Vec<OwnedFd> {
    let entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    let pids = entries.filter_map(|entry| Pid::from_raw(entry.file_name().to_str()?.parse().ok()?));
    pids.filter(|pid| *pid != process::getpid() && is_meant(*pid))
        // The second look, with the pidfd held, rules out a pid that was reused in between.
        .filter_map(|pid| {
            process::pidfd_open(pid, PidfdFlags::empty()).ok().filter(|_| is_meant(pid))
        })
        .filter(|pidfd| !has_exited(pidfd))
        .collect()
}

fn has_exited(pidfd: &OwnedFd) -> bool {
    use rustix::event::{PollFd, PollFlags, Timespec, poll};
    poll(&mut [PollFd::new(pidfd, PollFlags::IN)], Some(&Timespec::default())) == Ok(1)
}
