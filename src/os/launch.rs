//! Prepares a command: its user, environment and ties to the daemon.

use std::ffi::CStr;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::fs::{Mode, OFlags};
use rustix::process::{self, Gid, Resource, Rlimit, Signal, Uid};
use rustix::thread::{set_thread_gid, set_thread_groups, set_thread_uid};
use uzers::os::unix::{GroupExt, UserExt};

use crate::config::{Argv, CommandTarget};
use crate::os::descendants::Mark;
use crate::os::{blocking, procfs};

/// What systemd tells a service of itself, as systemd.exec(5) lists it. A child that used these
/// would speak in the daemon's name, or keep its files in the daemon's folders.
const OWN_VARIABLES: &str = "NOTIFY_SOCKET WATCHDOG_USEC WATCHDOG_PID JOURNAL_STREAM LOG_NAMESPACE \
    INVOCATION_ID SYSTEMD_EXEC_PID MAINPID MAINPIDFDID MANAGERPID MANAGERPIDFDID PIDFILE \
    STATE_DIRECTORY RUNTIME_DIRECTORY CACHE_DIRECTORY LOGS_DIRECTORY CONFIGURATION_DIRECTORY \
    CREDENTIALS_DIRECTORY LISTEN_FDS LISTEN_PID LISTEN_PIDFDID LISTEN_FDNAMES FDSTORE \
    MEMORY_PRESSURE_WATCH MEMORY_PRESSURE_WRITE TRIGGER_UNIT TRIGGER_PATH DEBUG_INVOCATION \
    TRIGGER_TIMER_REALTIME_USEC TRIGGER_TIMER_MONOTONIC_USEC";
const OOM_SCORE: &CStr = c"/proc/self/oom_score_adj";
/// How long a program's disk, or the directory of users, may take to answer.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
pub enum LaunchError {
    #[error("there is no user `{0}`: create it, or correct `user`")]
    NoUser(String),
    #[error("only root can run a command as `{0}`: remove `user`")]
    NeedsRoot(String),
    #[error("there is no folder {}: create it, or correct `directory`", .0.display())]
    NoFolder(PathBuf),
    #[error("there is no executable `{argv}`: correct `{key}`")]
    NoProgram { argv: Argv, key: &'static str },
    #[error("its program, folder or user does not answer: check the disk")]
    Stuck,
    #[error("cannot start {0}: {1}")]
    Spawn(Argv, std::io::Error),
}

static KEEPS_OOM_SHELTER: AtomicBool = AtomicBool::new(false);
static INHERITED_FILE_LIMIT: OnceLock<Rlimit> = OnceLock::new();

/// Each child takes a pipe, so the daemon uses its hard limit. Children get the old one back.
pub fn raise_file_limit() {
    let inherited = *INHERITED_FILE_LIMIT.get_or_init(|| process::getrlimit(Resource::Nofile));
    let _ =
        process::setrlimit(Resource::Nofile, Rlimit { current: inherited.maximum, ..inherited });
}

/// If the daemon is sheltered from the OOM killer, its children from now on are not.
pub fn keep_oom_shelter() {
    let score = procfs::read(&*OOM_SCORE.to_string_lossy()).unwrap_or_default();
    KEEPS_OOM_SHELTER.store(score.starts_with('-'), Ordering::Relaxed);
}

/// For a forked child, before it changes user. Raising the score needs no privilege.
fn leave_oom_shelter() {
    if let Ok(score) = rustix::fs::open(OOM_SCORE, OFlags::WRONLY | OFlags::CLOEXEC, Mode::empty())
    {
        let _ = rustix::io::write(score, b"0");
    }
}

/// Who a command runs as.
struct Account {
    user: uzers::User,
    groups: Vec<Gid>,
}

impl Account {
    /// `None` if that is who we are already.
    fn find(name: &str) -> Result<Option<Self>, LaunchError> {
        let user = find_user(name)?;
        let own = process::geteuid();
        if user.uid() == own.as_raw() {
            return Ok(None);
        }
        if !own.is_root() {
            return Err(LaunchError::NeedsRoot(name.into()));
        }
        let groups = groups_of(&user).into_iter().map(Gid::from_raw).collect();
        Ok(Some(Self { user, groups }))
    }

    /// For the only thread of a forked child.
    fn assume(&self) -> rustix::io::Result<()> {
        set_thread_groups(&self.groups)?;
        set_thread_gid(Gid::from_raw(self.user.primary_group_id()))?;
        set_thread_uid(Uid::from_raw(self.user.uid()))
    }
}

/// With the user's primary group.
pub fn groups_of(user: &uzers::User) -> Vec<u32> {
    // The list comes padded with group 0, which only a real member may keep.
    let is_real = |group: &uzers::Group| {
        group.gid() != 0
            || user.primary_group_id() == 0
            || group.members().iter().any(|member| member == user.name())
    };
    user.groups().into_iter().flatten().filter(is_real).map(|group| group.gid()).collect()
}

/// By name, or else by number.
pub fn find_user(name: &str) -> Result<uzers::User, LaunchError> {
    uzers::get_user_by_name(name)
        .or_else(|| uzers::get_user_by_uid(name.parse().ok()?))
        .ok_or_else(|| LaunchError::NoUser(name.into()))
}

/// A command in a session of its own, with no input and none of the daemon's systemd variables.
#[allow(unsafe_code)]
fn detached(argv: &Argv) -> Command {
    let mut command = Command::new(&argv.program);
    command.args(&argv.args).stdin(Stdio::null());
    for name in OWN_VARIABLES.split_whitespace() {
        command.env_remove(name);
    }
    let file_limit = INHERITED_FILE_LIMIT.get().copied();
    let prepare = move || {
        process::setsid()?;
        if KEEPS_OOM_SHELTER.load(Ordering::Relaxed) {
            leave_oom_shelter();
        }
        Ok(file_limit.map_or(Ok(()), |limit| process::setrlimit(Resource::Nofile, limit))?)
    };
    // SAFETY: `prepare` makes only system calls, and neither allocates nor locks.
    unsafe { command.pre_exec(prepare) };
    command
}

/// A command that dies with the daemon. With a `mark`, its descendants can be found too.
///
/// The event loop spawns it, and waits until it executes. So whatever may be slow on the way there
/// is done first, on another thread.
pub async fn prepare(target: &CommandTarget, mark: Option<Mark>) -> Result<Command, LaunchError> {
    let own = target.clone();
    let work = blocking(move || {
        let _ = own.directory.as_ref().map(std::fs::metadata);
        let _ = locate(&own).map(std::fs::File::open);
        tied(&own, mark)
    });
    tokio::time::timeout(PATIENCE, work).await.unwrap_or(Err(LaunchError::Stuck))
}

#[allow(unsafe_code)]
fn tied(target: &CommandTarget, mark: Option<Mark>) -> Result<Command, LaunchError> {
    let account = target.user.as_deref().map(Account::find).transpose()?.flatten();
    let mut command = detached(&target.argv);
    if let Some(Account { user, .. }) = &account {
        command.env("HOME", user.home_dir()).env("USER", user.name()).env("LOGNAME", user.name());
    }
    command.envs(target.env.iter().map(|(name, value)| (name, &value.0)));
    if let Some(directory) = &target.directory {
        command.current_dir(directory);
    }
    let prepare = move || {
        if let Some(mark) = mark {
            mark.apply();
        }
        Ok(account.as_ref().map_or(Ok(()), Account::assume)?)
    };
    // SAFETY: `prepare` makes only system calls, and neither allocates nor locks.
    unsafe { command.pre_exec(prepare) };
    die_with_us(&mut command);
    Ok(command)
}

/// A change of user clears this, so it comes last.
#[allow(unsafe_code)]
pub fn die_with_us(command: &mut Command) {
    let us = process::getpid();
    let tie = move || {
        process::set_parent_process_death_signal(Some(Signal::KILL))?;
        if process::getppid() == Some(us) { Ok(()) } else { Err(rustix::io::Errno::SRCH.into()) }
    };
    // SAFETY: `tie` makes only system calls, and neither allocates nor locks.
    unsafe { command.pre_exec(tie) };
}

/// The file that the command would execute.
pub fn locate(target: &CommandTarget) -> Option<PathBuf> {
    let program = &target.argv.program;
    if program.contains('/') {
        let path = target.directory.as_deref().unwrap_or(Path::new("")).join(program);
        return is_executable(&path).then_some(path);
    }
    let own = target.env.get("PATH").map(|path| path.0.clone().into());
    let search = own.or_else(|| std::env::var_os("PATH")).unwrap_or_else(|| "/bin:/usr/bin".into());
    std::env::split_paths(&search).map(|dir| dir.join(program)).find(|path| is_executable(path))
}

/// The same, or an error that blames `key`.
pub fn require(target: &CommandTarget, key: &'static str) -> Result<PathBuf, LaunchError> {
    locate(target).ok_or_else(|| LaunchError::NoProgram { argv: target.argv.clone(), key })
}

/// The same, on another thread, with a look at the user and the folder too.
pub async fn find_program(
    target: &CommandTarget,
    key: &'static str,
) -> Result<PathBuf, LaunchError> {
    let target = target.clone();
    blocking(move || {
        target.user.as_deref().map(Account::find).transpose()?;
        match &target.directory {
            Some(directory) if !directory.is_dir() => Err(LaunchError::NoFolder(directory.clone())),
            _ => require(&target, key),
        }
    })
    .await
}

pub fn is_executable(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}
