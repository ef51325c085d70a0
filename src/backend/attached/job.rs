//! One use of the `restart` command.

use std::os::unix::process::CommandExt;
use std::process::{ExitStatus, Stdio};

use rustix::process::set_parent_process_death_signal;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep_until};

use crate::config::AttachTarget;
use crate::os::launch::LaunchError;
use crate::os::procfs::{self, Stat};
use crate::os::reaper::Reaper;
use crate::os::subprocess::RunError;
use crate::os::{blocking, clock, launch};

/// Dropping it leaves the command running, since that may be the new run.
pub struct Job {
    pid: u32,
    exit: oneshot::Receiver<ExitStatus>,
    pub deadline: Instant,
    /// `None` while the command runs.
    pub outcome: Option<Result<(), RunError>>,
}

impl Job {
    /// What it starts has to outlive us: it gets no mark, no death signal and no pipe.
    #[allow(unsafe_code)]
    pub async fn start(target: &AttachTarget, reaper: &Reaper) -> Result<Self, LaunchError> {
        let mut command = launch::prepare(&target.restart, None).await?;
        command.stdout(Stdio::null()).stderr(Stdio::null());
        // SAFETY: one system call, which neither allocates nor locks.
        unsafe { command.pre_exec(|| Ok(set_parent_process_death_signal(None)?)) };
        let (child, exit) = reaper
            .spawn(&mut command)
            .map_err(|error| LaunchError::Spawn(target.restart.argv.clone(), error))?;
        let deadline = Instant::now() + target.restart_timeout;
        Ok(Self { pid: child.id(), exit, deadline, outcome: None })
    }

    /// Whether the command is still at work for a daemon that was killed.
    pub async fn is_left_over(target: &AttachTarget) -> bool {
        let argv = &target.restart.argv;
        // A script's command line begins with its interpreter, and the path to it.
        let words = std::iter::once(&argv.program).chain(&argv.args);
        let tail: Vec<u8> = words.flat_map(|word| word.bytes().chain([0])).collect();
        let timeout = target.restart_timeout;
        let is_like_ours = move |stat: &Stat| {
            stat.is_alive && stat.session == stat.pid && clock::since_birth(stat.birth) < timeout
        };
        let has_our_line = move |stat: Stat| {
            let line = std::fs::read(format!("/proc/{}/cmdline", stat.pid)).unwrap_or_default();
            let head = line.strip_suffix(tail.as_slice());
            head.is_some_and(|head| matches!(head.last(), None | Some(0 | b'/')))
        };
        blocking(move || procfs::pids().filter_map(Stat::of).filter(is_like_ours).any(has_our_line))
            .await
    }

    /// Finishes once, when the command ends or has been killed for taking too long.
    pub async fn finish(&mut self, target: &AttachTarget, reaper: &Reaper) {
        if self.outcome.is_some() {
            return std::future::pending().await;
        }
        let outcome = tokio::select! {
            biased;
            status = &mut self.exit => match status.unwrap_or_default() {
                status if status.success() => Ok(()),
                status => Err(RunError::Exited(status)),
            },
            () = sleep_until(self.deadline) => {
                reaper.kill_group(self.pid);
                Err(RunError::TimedOut(target.restart_timeout))
            }
        };
        self.outcome = Some(outcome);
    }
}
