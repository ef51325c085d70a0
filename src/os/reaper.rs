//! Waits for every child, ours or adopted.
//!
//! The daemon, or a job, adopts the orphans of its children, and all orphans when it is PID 1.
//! Somebody has to wait for any process, so nobody else may wait for a particular one.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus};
use std::rc::Rc;

use futures_util::StreamExt;
use rustix::process::{
    Pid, Signal, WaitOptions, getpid, kill_process, kill_process_group, set_child_subreaper, wait,
};
use signal_hook::consts::SIGCHLD;
use signal_hook_tokio::Signals;
use tokio::sync::oneshot;

use crate::os::pidfd::to_pid;
use crate::os::procfs::{self, Stat};

#[derive(Clone, Default)]
pub struct Reaper {
    waiting: Rc<RefCell<HashMap<u32, oneshot::Sender<ExitStatus>>>>,
}

impl Reaper {
    /// Its owner calls [`Self::reap`] at each SIGCHLD.
    pub fn new() -> io::Result<Self> {
        set_child_subreaper(Some(getpid()))?;
        Ok(Self::default())
    }

    /// With a task that does so.
    pub fn start() -> io::Result<Self> {
        let (reaper, mut signals) = (Self::new()?, Signals::new([SIGCHLD])?);
        let own = reaper.clone();
        tokio::task::spawn_local(async move {
            while signals.next().await.is_some() {
                own.reap();
            }
        });
        Ok(reaper)
    }

    /// The daemon has one thread for tasks, so the child cannot be reaped before it is listed.
    pub fn spawn(
        &self,
        command: &mut Command,
    ) -> io::Result<(Child, oneshot::Receiver<ExitStatus>)> {
        let child = command.spawn()?;
        let exit = self.list(child.id());
        Ok((child, exit))
    }

    /// Waits for an orphan as for a child that we spawned. `None` if it has been reaped already.
    pub fn adopt(&self, orphan: u32) -> Option<oneshot::Receiver<ExitStatus>> {
        procfs::own_children()?.contains(&orphan).then(|| self.list(orphan))
    }

    /// Holds all our children, with those that have ended and are not yet reaped, and returns them.
    pub fn adopt_all(&self) -> Vec<u32> {
        let is_ours = |pid: &u32| Stat::of(*pid).is_some_and(|it| it.parent == std::process::id());
        let all =
            procfs::own_children().unwrap_or_else(|| procfs::pids().filter(is_ours).collect());
        all.iter().filter(|pid| !self.holds(**pid)).for_each(|pid| drop(self.list(*pid)));
        all
    }

    fn list(&self, child: u32) -> oneshot::Receiver<ExitStatus> {
        let (sender, exit) = oneshot::channel();
        self.waiting.borrow_mut().insert(child, sender);
        exit
    }

    /// Whether `pid` is a child that we spawned and have not reaped, so that it is not reused.
    pub fn holds(&self, pid: u32) -> bool {
        self.waiting.borrow().contains_key(&pid)
    }

    /// Returns whether it was sent, which it is not once the child has been reaped.
    pub fn signal(&self, child: u32, signal: Signal) -> bool {
        self.held(child).is_some_and(|child| kill_process(child, signal).is_ok())
    }

    /// Also wakes a stopped process, so that it can obey.
    pub fn ask_to_stop(&self, child: u32, signal: Signal) {
        self.signal(child, signal);
        self.signal(child, Signal::CONT);
    }

    /// Until its leader is reaped, no other group can have that number.
    pub fn kill_group(&self, leader: u32) {
        if let Some(group) = self.held(leader) {
            let _ = kill_process_group(group, Signal::KILL);
        }
    }

    fn held(&self, pid: u32) -> Option<Pid> {
        to_pid(pid).filter(|_| self.holds(pid))
    }

    pub fn reap(&self) {
        while let Ok(Some((pid, status))) = wait(WaitOptions::NOHANG) {
            if let Some(sender) = self.waiting.borrow_mut().remove(&(pid.as_raw_pid() as u32)) {
                let _ = sender.send(ExitStatus::from_raw(status.as_raw()));
            }
        }
    }
}
