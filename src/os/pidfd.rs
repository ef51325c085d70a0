//! A hold on one process, which a later process with the same id does not inherit.

use std::os::fd::OwnedFd;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{Errno, Result};
use rustix::ioctl::{Updater, ioctl, opcode};
use rustix::process::{Pid, PidfdFlags, Signal, pidfd_open, pidfd_send_signal};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// A process that outlasts SIGKILL this long is stuck in the kernel, or is not ours to signal.
pub const KILL_PATIENCE: Duration = Duration::from_secs(10);

pub struct Pidfd(OwnedFd);

/// `None` for a number that no process can have.
pub fn to_pid(number: u32) -> Option<Pid> {
    Pid::from_raw(number.try_into().ok()?)
}

impl Pidfd {
    pub fn open(pid: u32) -> Result<Self> {
        pidfd_open(to_pid(pid).ok_or(Errno::SRCH)?, PidfdFlags::empty()).map(Self)
    }

    /// Also wakes a stopped process, so that it can obey.
    pub fn signal(&self, signal: Signal) -> Result<()> {
        let sent = pidfd_send_signal(&self.0, signal);
        let _ = pidfd_send_signal(&self.0, Signal::CONT);
        sent
    }

    pub fn has_ended(&self) -> bool {
        self.ends_within(Duration::ZERO)
    }

    /// It blocks.
    pub fn ends_within(&self, patience: Duration) -> bool {
        let patience = Timespec::try_from(patience).unwrap_or_default();
        poll(&mut [PollFd::new(&self.0, PollFlags::IN)], Some(&patience)) == Ok(1)
    }

    #[allow(unsafe_code)]
    pub async fn end(&self) {
        if let Ok(copy) = self.0.try_clone()
            // SAFETY: an `OwnedFd` is one open descriptor for as long as it lives.
            && let Ok(exit) = unsafe { AsyncFd::register_with_interest(copy, Interest::READABLE) }
        {
            let _ = exit.readable().await;
        }
        // Only when we are out of descriptors.
        while !self.has_ended() {
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
    }

    /// The exit status of a process that its parent has collected.
    /// `PIDFD_GET_INFO` with `PIDFD_INFO_EXIT`, which came with Linux 6.15.
    #[allow(unsafe_code)]
    pub fn collected_status(&self) -> Option<i32> {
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
        unsafe { ioctl(&self.0, Updater::<GET_INFO, Info>::new(&mut info)) }.ok()?;
        (info.mask & EXIT != 0).then_some(info.exit_code)
    }
}
