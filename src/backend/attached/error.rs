//! Why an attached process cannot be found, checked or restarted.

use std::path::PathBuf;

use crate::os::launch::LaunchError;
use crate::os::process::ProcessError;
use crate::os::subprocess::RunError;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Launch(#[from] LaunchError),
    #[error(transparent)]
    Process(#[from] ProcessError),
    #[error(transparent)]
    Reaper(#[from] std::io::Error),
    #[error("cannot use {}: {why}; check `pidfile`", path.display())]
    Pidfile { path: PathBuf, why: std::io::Error },
    #[error("refusing {}: it names a process of {owner}, but another user can change it; {how}", path.display())]
    UntrustedPidfile { path: PathBuf, owner: String, how: String },
    #[error("`pid_command`: {0}")]
    PidCommand(RunError),
    #[error("`pid_command` printed more than a process id: correct it")]
    NotAnId,
    #[error("`pid_command` printed several ids, {0:?}: make it print one")]
    SeveralIds(Vec<u32>),
    #[error(
        "refusing process {pid}: `pid_command` runs as {user}, and may name only that user's processes"
    )]
    AnotherUsers { pid: u32, user: String },
    #[error(
        "{count} processes fit `match`: {listed}; narrow it with `arguments` or `user`, or use `pidfile`"
    )]
    SeveralFit { count: usize, listed: String },
    #[error("the `restart` command failed: {0}")]
    Restart(RunError),
    #[error("no new process was found after the `restart` command")]
    NoNewRun,
    #[error("the `restart` command left the old process in place")]
    OldRunStays,
    #[error("the last `restart` is still under way")]
    Busy,
    #[error("the `restart` command of an earlier rejuvd is still running")]
    LeftOver,
    #[error("it is not clear whether it runs")]
    Unclear,
    #[error("it outlasts SIGKILL")]
    Unkillable,
}
