//! A process that is not our child, held by a pidfd so that its number cannot mislead us.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Duration;

use rustix::io::Errno;
use rustix::process::Signal;

use crate::events::RunId;
use crate::os::clock;
use crate::os::pidfd::Pidfd;
use crate::os::procfs::{self, Stat};
use crate::units::Mono;

#[derive(Debug, thiserror::Error)]
pub enum ProcessError {
    #[error("cannot open a pidfd for process {0}: {1}")]
    Open(u32, Errno),
    #[error("cannot signal process {0}: {1}")]
    Signal(u32, Errno),
    #[error("its main process ({0}) is gone")]
    Gone(u32),
}

pub struct Process {
    pub pid: u32,
    pidfd: Pidfd,
    /// In clock ticks since boot.
    started: u64,
    /// Real and effective.
    pub users: [u32; 2],
    /// Without this right, /proc shows an exit status of 0 whatever it was.
    may_inspect: bool,
}

impl Process {
    /// `None` unless `pid` is a living process that could be a service.
    pub fn open(pid: u32) -> Result<Option<Self>, ProcessError> {
        if pid == 1 || pid == std::process::id() {
            return Ok(None);
        }
        match Pidfd::open(pid) {
            // The last look shows that /proc spoke of the process that the pidfd holds.
            Ok(pidfd) => Ok(Self::describe(pid, pidfd).filter(|process| !process.has_ended())),
            // The last two are for the number of a thread.
            Err(Errno::SRCH | Errno::INVAL | Errno::NOENT) => Ok(None),
            Err(error) => Err(ProcessError::Open(pid, error)),
        }
    }

    /// The process that had the number `pid` at the time `seen`, and no later one.
    pub fn seen_at(pid: u32, seen: Mono) -> Result<Self, ProcessError> {
        let known_for = clock::monotonic() - seen;
        Self::open(pid)?.filter(|it| it.age() >= known_for).ok_or(ProcessError::Gone(pid))
    }

    fn describe(pid: u32, pidfd: Pidfd) -> Option<Self> {
        let started = Stat::of(pid).filter(|stat| !stat.is_kernel_thread)?.birth;
        let uids = procfs::status_field(pid, "Uid:")?;
        let mut uids = uids.split_whitespace();
        let users = [uids.next()?.parse().ok()?, uids.next()?.parse().ok()?];
        let may_inspect = procfs::program(pid).is_some();
        Some(Self { pid, pidfd, started, users, may_inspect })
    }

    pub fn run(&self) -> RunId {
        RunId(format!("{}@{}@{}", self.pid, self.started, clock::boot_id()))
    }

    pub fn age(&self) -> Duration {
        clock::since_birth(self.started)
    }

    pub fn signal(&self, signal: Signal) -> Result<(), ProcessError> {
        match self.pidfd.signal(signal) {
            Ok(()) | Err(Errno::SRCH) => Ok(()),
            Err(error) => Err(ProcessError::Signal(self.pid, error)),
        }
    }

    pub fn has_ended(&self) -> bool {
        self.pidfd.has_ended()
    }

    pub async fn end(&self) {
        self.pidfd.end().await;
    }

    /// Of a process that has ended. /proc has it until the parent collects it, and the pidfd after.
    pub fn exit_status(&self) -> Option<ExitStatus> {
        let uncollected = Stat::of(self.pid).filter(|stat| stat.birth == self.started);
        let uncollected =
            uncollected.map(|stat| stat.exit_status).filter(|raw| *raw != 0 || self.may_inspect);
        self.pidfd.collected_status().or(uncollected).map(ExitStatus::from_raw)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_process_that_is_younger_than_the_sighting_of_its_number_is_refused() {
        let earlier = clock::ago(Duration::from_secs(1));
        let mut child = std::process::Command::new("sleep").arg("600").spawn().unwrap();
        let found =
            [earlier, clock::monotonic()].map(|at| Process::seen_at(child.id(), at).is_ok());
        child.kill().unwrap();
        child.wait().unwrap();
        assert_eq!(found, [false, true]);
    }
}
