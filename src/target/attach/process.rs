//! A process that is not our child, held by a pidfd so that its number cannot mislead us.

use std::os::fd::OwnedFd;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::ioctl::{Updater, ioctl, opcode};
use rustix::process::{Pid, PidfdFlags, Signal, pidfd_open, pidfd_send_signal};
use rustix::time::{ClockId, clock_gettime};

use crate::events::RunId;
use crate::target::{clock, family};

/// Field numbers of /proc/PID/stat, from proc(5).
const FLAGS: usize = 9;
const START_TIME: usize = 22;
const EXIT_CODE: usize = 52;
const PF_KTHREAD: u64 = 0x0020_0000;

pub struct Process {
    pub pid: u32,
    pidfd: OwnedFd,
    /// In clock ticks since boot.
    started: u64,
    /// Real and effective.
    pub users: [u32; 2],
    /// Without this right, /proc shows an exit status of 0 whatever it was.
    may_inspect: bool,
}

impl Process {
    /// `None` unless `pid` is a living process that could be a service.
    pub fn open(pid: u32) -> Result<Option<Self>, String> {
        let number = i32::try_from(pid).ok().and_then(Pid::from_raw);
        let Some(number) = number.filter(|_| pid != 1 && pid != std::process::id()) else {
            return Ok(None);
        };
        match pidfd_open(number, PidfdFlags::empty()) {
            // The last look shows that /proc spoke of the process that the pidfd holds.
            Ok(pidfd) => Ok(Self::describe(pid, pidfd).filter(|process| !process.has_ended())),
            // The last two are for the number of a thread.
            Err(Errno::SRCH | Errno::INVAL | Errno::NOENT) => Ok(None),
            Err(error) => Err(format!("cannot open a pidfd for process {pid}: {error}")),
        }
    }

    fn describe(pid: u32, pidfd: OwnedFd) -> Option<Self> {
        let [flags, started] = stat(pid, [FLAGS, START_TIME])?;
        let status = std::fs::read(format!("/proc/{pid}/status")).ok()?;
        let status = String::from_utf8_lossy(&status);
        let mut uids =
            status.lines().find_map(|line| line.strip_prefix("Uid:"))?.split_whitespace();
        let users = [uids.next()?.parse().ok()?, uids.next()?.parse().ok()?];
        let may_inspect = std::fs::read_link(format!("/proc/{pid}/exe")).is_ok();
        (flags & PF_KTHREAD == 0).then_some(Self { pid, pidfd, started, users, may_inspect })
    }

    pub fn run(&self) -> RunId {
        RunId(format!("{}@{}@{}", self.pid, self.started, clock::boot_id()))
    }

    pub fn age(&self) -> Duration {
        let now = Duration::try_from(clock_gettime(ClockId::Boottime)).unwrap_or_default();
        let ticks = rustix::param::clock_ticks_per_second().max(1);
        now.saturating_sub(Duration::from_millis(self.started.saturating_mul(1000) / ticks))
    }

    /// Also wakes a stopped process, so that it can obey.
    pub fn signal(&self, signal: Signal) -> Result<(), String> {
        let sent = pidfd_send_signal(&self.pidfd, signal);
        let _ = pidfd_send_signal(&self.pidfd, Signal::CONT);
        match sent {
            Ok(()) | Err(Errno::SRCH) => Ok(()),
            Err(error) => Err(format!("cannot signal process {}: {error}", self.pid)),
        }
    }

    pub fn has_ended(&self) -> bool {
        poll(&mut [PollFd::new(&self.pidfd, PollFlags::IN)], Some(&Timespec::default())) == Ok(1)
    }

    pub async fn end(&self) {
        if let Ok(pidfd) = self.pidfd.try_clone() {
            family::exit_of(pidfd).await;
        }
        // Only when we are out of descriptors.
        while !self.has_ended() {
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
    }

    /// Of a process that has ended. /proc has it until the parent collects it, and the pidfd after.
    pub fn exit_status(&self) -> Option<ExitStatus> {
        let uncollected = stat(self.pid, [START_TIME, EXIT_CODE])
            .filter(|[started, code]| *started == self.started && (*code != 0 || self.may_inspect));
        let raw = self.collected_status().or(uncollected.map(|[_, code]| code as i32));
        raw.map(ExitStatus::from_raw)
    }

    /// `PIDFD_GET_INFO` with `PIDFD_INFO_EXIT`, which came with Linux 6.15.
    #[allow(unsafe_code)]
    fn collected_status(&self) -> Option<i32> {
        #[repr(C)]
        #[derive(Default)]
        struct Info {
            mask: u64,
            cgroup: u64,
            ids: [u32; 11],
            exit_code: i32,
        }
        const EXIT: u64 = 1 << 3;
        const GET_INFO: rustix::ioctl::Opcode = opcode::read_write::<Info>(0xFF, 11);
        let mut info = Info { mask: EXIT, ..Info::default() };
        // SAFETY: `Info` is the first, 64-byte version of `struct pidfd_info`, and the opcode
        // tells the kernel that size.
        unsafe { ioctl(&self.pidfd, Updater::<GET_INFO, Info>::new(&mut info)) }.ok()?;
        (info.mask & EXIT != 0).then_some(info.exit_code)
    }
}

fn stat<const N: usize>(pid: u32, numbers: [usize; N]) -> Option<[u64; N]> {
    let line = std::fs::read(format!("/proc/{pid}/stat")).ok()?;
    let line = String::from_utf8_lossy(&line);
    // The second field is the name, which may hold anything.
    let fields: Vec<&str> = line.rsplit_once(')')?.1.split_whitespace().collect();
    let values = numbers.iter().map(|number| fields.get(number - 3)?.parse().ok());
    values.collect::<Option<Vec<u64>>>()?.try_into().ok()
}
