//! The job's processes, and the signals that are meant for them.
//!
//! The job stays in our process group, so a terminal treats it as it would without us. Whatever
//! it leaves behind becomes our child.

use std::collections::{HashMap, HashSet};
use std::io;
use std::process::{Command, ExitStatus};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use rustix::process::{self, Signal};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithRawSiginfo;
use tokio::sync::oneshot;

use crate::os::pidfd::{KILL_PATIENCE, to_pid};
use crate::os::reaper::Reaper;
use crate::os::{launch, procfs};

const STOPPING: [Signal; 4] = [Signal::TERM, Signal::INT, Signal::QUIT, Signal::HUP];
/// The `si_code` of a signal from a terminal's keys.
const SI_KERNEL: i32 = 0x80;

pub struct Processes {
    pub reaper: Reaper,
    /// Each signal, and whether the kernel sent it.
    signals: Receiver<(i32, bool)>,
    /// Those that we started, with the status of the ones that have ended.
    started: HashMap<u32, (oneshot::Receiver<ExitStatus>, Option<ExitStatus>)>,
    /// Children from before we were executed, such as the `tee` of a shell's `> >(tee log)`.
    inherited: Vec<u32>,
    /// Who gets the signals.
    pub job: Option<u32>,
    /// The latest signal that asked for an end.
    pub stop: Option<i32>,
}

impl Processes {
    pub fn new() -> io::Result<Self> {
        let reaper = Reaper::new()?;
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
        let inherited = reaper.adopt_all();
        Ok(Self { reaper, signals, started: HashMap::new(), inherited, job: None, stop: None })
    }

    /// Starts a process that dies with us.
    pub fn start(&mut self, command: &mut Command) -> io::Result<u32> {
        launch::die_with_us(command);
        let (child, exit) = self.reaper.spawn(command)?;
        self.started.insert(child.id(), (exit, None));
        Ok(child.id())
    }

    pub fn status(&self, pid: u32) -> Option<ExitStatus> {
        self.started.get(&pid)?.1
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
            let has_it = |job: &u32| {
                from_kernel
                    && [Signal::INT, Signal::QUIT].contains(&signal)
                    && process::getpgid(to_pid(*job)) == Ok(process::getpgrp())
            };
            if let Some(job) = self.job.filter(|job| signal != Signal::CHILD && !has_it(job)) {
                self.reaper.signal(job, signal);
            }
        }
        self.reaper.reap();
        self.inherited.retain(|pid| self.reaper.holds(*pid));
        self.job.take_if(|job| !self.reaper.holds(*job));
        for (exit, status) in self.started.values_mut() {
            *status = status.or(exit.try_recv().ok());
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
            let mut left = self.reaper.adopt_all();
            left.retain(|pid| !self.inherited.contains(pid));
            if left.is_empty() || began.elapsed() > grace + KILL_PATIENCE {
                self.started.clear();
                return left.is_empty();
            }
            for pid in left {
                if began.elapsed() >= grace {
                    self.reaper.signal(pid, Signal::KILL);
                } else if asked.insert(pid) {
                    self.reaper.ask_to_stop(pid, Signal::TERM);
                }
            }
            // No signal tells of an adoption.
            self.wait(Duration::from_millis(100));
        }
    }
}
