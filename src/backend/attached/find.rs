//! Finds the process that a pidfile or a command names.

use std::io::ErrorKind;
use std::path::Path;
use std::time::{Duration, SystemTime};

use super::error::Error;
use super::matching;
use crate::config::{CommandTarget, Finder};
use crate::os::pidfile::read_pidfile;
use crate::os::process::Process;
use crate::os::reaper::Reaper;
use crate::os::subprocess::Subprocess;
use crate::os::{blocking, launch};
use crate::{text, trust};

const COMMAND_TIMEOUT: Duration = Duration::from_secs(10);

pub enum Sight {
    Found(Process),
    /// Nothing runs, and how we know.
    Absent(String),
    /// The same, where a pidfile was left behind, as by a crash.
    Stale(String),
    /// Something has only just started, and may be a step on the way to the service.
    Unsettled,
}

/// An error means that we cannot tell, and that a person has to look.
pub async fn look(finder: &Finder, reaper: &Reaper) -> Result<Sight, Error> {
    match finder.clone() {
        Finder::Command(command) => ask(command, reaper).await,
        Finder::Pidfile(path) => blocking(move || from_pidfile(&path)).await,
        Finder::Match(wanted) => blocking(move || matching::search(&wanted)).await,
    }
}

/// The same, with a second look at what has only just started.
pub async fn look_settled(finder: &Finder, reaper: &Reaper) -> Result<Sight, Error> {
    let sight = look(finder, reaper).await?;
    if !matches!(sight, Sight::Unsettled) {
        return Ok(sight);
    }
    tokio::time::sleep(matching::SETTLED * 2).await;
    look(finder, reaper).await
}

fn from_pidfile(path: &Path) -> Result<Sight, Error> {
    let shown = path.display();
    let read = trust::writers(path).and_then(|writers| Ok((writers, read_pidfile(path)?)));
    let (writers, pid, written) = match read {
        Ok((writers, (Some(pid), written))) => (writers, pid, written),
        Ok(_) => return Ok(Sight::Absent(format!("{shown} is empty"))),
        Err(error) if error.kind() == ErrorKind::NotFound => {
            return Ok(Sight::Absent(format!("there is no {shown}")));
        }
        Err(why) => return Err(Error::Pidfile { path: path.into(), why }),
    };
    let stale = |why| Ok(Sight::Stale(format!("{shown} is stale: process {pid} {why}")));
    let Some(process) = Process::open(pid)? else { return stale("is gone, or is no service") };
    if SystemTime::now().checked_sub(process.age()).is_none_or(|began| began > written) {
        return stale("started after the file was written");
    }
    let is_owner = |user: u32| process.users == [user; 2];
    match writers.iter().find(|writer| !writer.user.is_some_and(is_owner)) {
        Some(writer) => Err(Error::UntrustedPidfile {
            path: path.into(),
            owner: trust::user_name(process.users[1]),
            how: writer.how.clone(),
        }),
        None => Ok(Sight::Found(process)),
    }
}

async fn ask(command: CommandTarget, reaper: &Reaper) -> Result<Sight, Error> {
    let user = command.user.clone();
    let subprocess = Subprocess { command, stdin: Vec::new(), timeout: COMMAND_TIMEOUT };
    let finished = subprocess.run(reaper).await.map_err(Error::PidCommand)?;
    // pidof, pgrep and supervisorctl all fail when nothing runs.
    let output = match finished.success() {
        Ok(finished) => text::decode(&finished.stdout),
        Err(why) => return Ok(Sight::Absent(format!("`pid_command` {why}"))),
    };
    blocking(move || from_output(&output, user.as_deref())).await
}

fn from_output(output: &str, user: Option<&str>) -> Result<Sight, Error> {
    let asker = user.map(launch::find_user).transpose()?.map(|user| user.uid());
    let pids: Result<Vec<u32>, _> = output.split_whitespace().map(str::parse).collect();
    let pids = pids.map_err(|_| Error::NotAnId)?;
    let process = match pids[..] {
        [] => None,
        [pid] => Process::open(pid)?,
        _ => return Err(Error::SeveralIds(pids)),
    };
    match (process, asker.filter(|user| trust::is_other(*user))) {
        (None, _) => Ok(Sight::Absent("`pid_command` names no running process".into())),
        (Some(process), Some(user)) if process.users != [user; 2] => {
            Err(Error::AnotherUsers { pid: process.pid, user: trust::user_name(user) })
        }
        (Some(process), _) => Ok(Sight::Found(process)),
    }
}
