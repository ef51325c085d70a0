//! The job's processes, and the signals that are meant for them.
//!
//! The job stays in our process group, so a terminal treats it as it would without us. We are a
//! subreaper, so whatever it leaves behind becomes our child, and a child's id cannot be reused
//! until we have waited for it.

use std::collections::{HashMap, HashSet};
use std::io;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use rustix::process::{self, Pid, Signal, WaitOptions};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithRawSiginfo;

use crate::os::pidfd::{KILL_PATIENCE, to_pid};
use crate::os::procfs::{self, Stat};

const STOPPING: [Signal; 4] = [Signal::TERM, Signal::INT, Signal::QUIT, Signal::HUP];
/// The `si_code` of a signal from a terminal's keys.
const SI_KERNEL: i32 = 0x80;

pub struct Processes {
    /// Each signal, and whether the kernel sent it.
    signals: Receiver<(i32, bool)>,
    /// Those that we started, with the status of the ones that have ended.
    started: HashMap<Pid, Option<ExitStatus>>,
    /// Children from before we were executed, such as the `tee` of a shell's `> >(tee log)`.
    inherited: HashSet<Pid>,
    /// Who gets the signals.
    pub job: Option<Pid>,
    /// The latest signal that asked for an end.
    pub stop: Option<i32>,
}

impl Processes {
    pub fn new() -> io::Result<Self> {
        process::set_child_subreaper(Some(process::getpid()))?;
        // A handler would undo `nohup` for the job.
        let ignored = procfs::status_field(std::process::id(), "SigIgn:")
            .and_then(|mask| u64::from_str_radix(&mask, 16).ok());
        let passed =
            STOPPING.iter().chain(&[Signal::USR1, Signal::USR2]).map(|signal| signal.as_raw());
        let passed = passed.filter(|signal| ignored.unwrap_or(0) >> (signal - 1) & 1 == 0);
        let mut caught =
            SignalsInfo::<WithRawSiginfo>::new(passed.chain([Signal::CHILD.as_raw()]))?;
        let (sender, signals) = channel();
        std::thread::Builder::new().spawn(move || {
            caught
                .forever()
                .try_for_each(|info| sender.send((info.si_signo, info.si_code == SI_KERNEL)))
        })?;
        let inherited = children().collect();
        Ok(Self { signals, started: HashMap::new(), inherited, job: None, stop: None })
    }

    /// Starts a process that dies with us.
    #[allow(unsafe_code)]
    pub fn start(&mut self, command: &mut Command) -> io::Result<Pid> {
        let tie = || Ok(process::set_parent_process_death_signal(Some(Signal::KILL))?);
        // SAFETY: `tie` makes one system call, and neither allocates nor locks.
        let pid = Pid::from_child(&unsafe { command.pre_exec(tie) }.spawn()?);
        self.started.insert(pid, None);
        Ok(pid)
    }

    pub fn status(&self, pid: Pid) -> Option<ExitStatus> {
        *self.started.get(&pid)?
    }

    /// Signals a process that we started, unless it has ended.
    pub fn signal(&self, pid: Pid, signal: Signal) -> bool {
        self.started.get(&pid) == Some(&None) && process::kill_process(pid, signal).is_ok()
    }

    /// Waits for a signal or the end of a process, for at most `limit`.
    pub fn wait(&mut self, limit: Duration) {
        let first = self.signals.recv_timeout(limit).ok();
        for (number, from_kernel) in first.into_iter().chain(self.signals.try_iter()) {
            let Some(signal) = Signal::from_named_raw(number) else { continue };
            if STOPPING.contains(&signal) {
                self.stop = Some(number);
            }
            // Ctrl-C has reached the job already, and many programs take a second one for "abort".
            let has_it = |job: &Pid| {
                from_kernel
                    && [Signal::INT, Signal::QUIT].contains(&signal)
                    && process::getpgid(Some(*job)) == Ok(process::getpgrp())
            };
            if let Some(job) = self.job.filter(|job| signal != Signal::CHILD && !has_it(job)) {
                self.signal(job, signal);
            }
        }
        while let Ok(Some((pid, status))) = process::wait(WaitOptions::NOHANG) {
            self.inherited.remove(&pid);
            if let Some(slot @ None) = self.started.get_mut(&pid) {
                *slot = Some(ExitStatus::from_raw(status.as_raw()));
            }
        }
    }

    /// Waits until `holds`, for at most `limit`.
    pub fn wait_until(&mut self, limit: Duration, holds: impl Fn(&Self) -> bool) {
        let began = Instant::now();
        self.wait(Duration::ZERO);
        while let Some(left) = limit.checked_sub(began.elapsed()).filter(|_| !holds(self)) {
            self.wait(left);
        }
    }

    /// Lets time pass between attempts. Returns the signal that asks for an end, if one came.
    pub fn pause(&mut self, time: Duration) -> Option<i32> {
        self.wait_until(time, |all| all.stop.is_some());
        self.stop
    }

    /// Asks all descendants to stop, parents first, and kills those left after `grace`.
    /// Returns whether they are gone.
    pub fn end_all(&mut self, grace: Duration) -> bool {
        let (began, mut asked) = (Instant::now(), HashSet::new());
        loop {
            let left: Vec<Pid> = children().filter(|pid| !self.inherited.contains(pid)).collect();
            if left.is_empty() || began.elapsed() > grace + KILL_PATIENCE {
                self.started.clear();
                return left.is_empty();
            }
            for pid in left {
                if began.elapsed() >= grace {
                    let _ = process::kill_process(pid, Signal::KILL);
                } else if asked.insert(pid) {
                    let _ = process::kill_process(pid, Signal::TERM);
                    let _ = process::kill_process(pid, Signal::CONT);
                }
            }
            // No signal tells of an adoption.
            self.wait(Duration::from_millis(100));
        }
    }
}

/// Ours, with those that have ended and are not yet waited for.
fn children() -> impl Iterator<Item = Pid> {
    let is_ours = |pid: &u32| Stat::of(*pid).is_some_and(|stat| stat.parent == std::process::id());
    let all = procfs::own_children().unwrap_or_else(|| procfs::pids().filter(is_ours).collect());
    all.into_iter().filter_map(to_pid)
}
