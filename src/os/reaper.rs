//! Waits for every child, ours or adopted.
//!
//! The daemon adopts the orphans of its children, and all orphans when it is PID 1. Somebody has
//! to wait for any process, so nobody else in the daemon may wait for a particular one.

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
use crate::os::procfs;

#[derive(Clone, Default)]
pub struct Reaper {
    waiting: Rc<RefCell<HashMap<u32, oneshot::Sender<ExitStatus>>>>,
}

impl Reaper {
    pub fn start() -> io::Result<Self> {
        set_child_subreaper(Some(getpid()))?;
        let mut signals = Signals::new([SIGCHLD])?;
        let reaper = Self::default();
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

    fn list(&self, child: u32) -> oneshot::Receiver<ExitStatus> {
        let (sender, exit) = oneshot::channel();
        self.waiting.borrow_mut().insert(child, sender);
        exit
    }

    /// Whether `pid` is a child that we spawned and have not reaped, so that it is not reused.
    pub fn holds(&self, pid: u32) -> bool {
        self.waiting.borrow().contains_key(&pid)
    }

    /// Does nothing once the child has been reaped.
    pub fn signal(&self, child: u32, signal: Signal) {
        if let Some(child) = self.held(child) {
            let _ = kill_process(child, signal);
        }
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

    fn reap(&self) {
        while let Ok(Some((pid, status))) = wait(WaitOptions::NOHANG) {
            if let Some(sender) = self.waiting.borrow_mut().remove(&(pid.as_raw_pid() as u32)) {
                let _ = sender.send(ExitStatus::from_raw(status.as_raw()));
            }
        }
    }
}
