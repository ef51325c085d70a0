//! Prepares a command: its user, environment and ties to the daemon.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

use rustix::process::{self, Gid, Resource, Rlimit, Signal, Uid};
use rustix::thread::{set_thread_gid, set_thread_groups, set_thread_uid};
use uzers::os::unix::UserExt;

use super::family::Mark;
use crate::config::{Argv, CommandTarget};

/// systemd meant these for the daemon. A child that used them would speak in its name.
const OWN_VARIABLES: [&str; 5] =
    ["NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID", "JOURNAL_STREAM", "INVOCATION_ID"];

static INHERITED_FILE_LIMIT: OnceLock<Rlimit> = OnceLock::new();

/// Each child takes a pipe, so the daemon uses its hard limit. Children get the old one back.
pub fn raise_file_limit() {
    let inherited = *INHERITED_FILE_LIMIT.get_or_init(|| process::getrlimit(Resource::Nofile));
    let _ =
        process::setrlimit(Resource::Nofile, Rlimit { current: inherited.maximum, ..inherited });
}

/// Who a command runs as.
pub struct Account {
    user: uzers::User,
    groups: Vec<Gid>,
}

impl Account {
    /// `None` if that is who we are already.
    pub fn find(name: &str) -> Result<Option<Self>, String> {
        let user = find_user(name)?;
        let own = process::geteuid();
        if user.uid() == own.as_raw() {
            return Ok(None);
        }
        if !own.is_root() {
            return Err(format!("only root can run a command as `{name}`: remove `user`"));
        }
        let groups = user.groups().unwrap_or_default();
        // The list comes padded with group 0, which only a real member may keep.
        let is_real = |group: &&uzers::Group| {
            use uzers::os::unix::GroupExt;
            group.gid() == user.primary_group_id()
                || group.gid() != 0
                || group.members().iter().any(|member| member == user.name())
        };
        let groups =
            groups.iter().filter(is_real).map(|group| Gid::from_raw(group.gid())).collect();
        Ok(Some(Self { user, groups }))
    }

    /// For the only thread of a forked child.
    fn assume(&self) -> rustix::io::Result<()> {
        set_thread_groups(&self.groups)?;
        set_thread_gid(Gid::from_raw(self.user.primary_group_id()))?;
        set_thread_uid(Uid::from_raw(self.user.uid()))
    }
}

/// By name, or else by number.
pub fn find_user(name: &str) -> Result<uzers::User, String> {
    uzers::get_user_by_name(name)
        .or_else(|| uzers::get_user_by_uid(name.parse().ok()?))
        .ok_or_else(|| format!("there is no user `{name}`: create it, or correct `user`"))
}

/// A command in a session of its own, with no input and none of the daemon's systemd variables.
#[allow(unsafe_code)]
pub fn detached(argv: &Argv) -> Command {
    let mut command = Command::new(&argv.program);
    command.args(&argv.args).stdin(Stdio::null());
    for name in OWN_VARIABLES {
        command.env_remove(name);
    }
    let file_limit = INHERITED_FILE_LIMIT.get().copied();
    let prepare = move || {
        process::setsid()?;
        Ok(file_limit.map_or(Ok(()), |limit| process::setrlimit(Resource::Nofile, limit))?)
    };
    // SAFETY: `prepare` makes only system calls, and neither allocates nor locks.
    unsafe { command.pre_exec(prepare) };
    command
}

/// A command that dies with the daemon. With a `mark`, its descendants can be found too.
#[allow(unsafe_code)]
pub fn tied(target: &CommandTarget, mark: Option<Mark>) -> Result<Command, String> {
    let account = target.user.as_deref().map(Account::find).transpose()?.flatten();
    let mut command = detached(&target.argv);
    if let Some(Account { user, .. }) = &account {
        command.env("HOME", user.home_dir()).env("USER", user.name()).env("LOGNAME", user.name());
    }
    command.envs(target.env.iter().map(|(name, value)| (name, &value.0)));
    if let Some(directory) = &target.directory {
        command.current_dir(directory);
    }
    let daemon = process::getpid();
    let prepare = move || {
        if let Some(mark) = mark {
            mark.apply();
        }
        account.as_ref().map_or(Ok(()), Account::assume)?;
        // A change of user clears this, so it comes last.
        process::set_parent_process_death_signal(Some(Signal::KILL))?;
        if process::getppid() == Some(daemon) {
            Ok(())
        } else {
            Err(rustix::io::Errno::SRCH.into())
        }
    };
    // SAFETY: `prepare` makes only system calls, and neither allocates nor locks.
    unsafe { command.pre_exec(prepare) };
    Ok(command)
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
pub fn require(target: &CommandTarget, key: &str) -> Result<PathBuf, String> {
    locate(target)
        .ok_or_else(|| format!("there is no executable `{}`: correct `{key}`", target.argv))
}

fn is_executable(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}
