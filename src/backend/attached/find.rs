//! Finds the process that a pidfile or a command names.

use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use rustix::fs::{Mode, OFlags};

use super::matching;
use super::process::Process;
use crate::config::{CommandTarget, Finder};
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
pub async fn look(finder: &Finder, reaper: &Reaper) -> Result<Sight, String> {
    match finder.clone() {
        Finder::Command(command) => ask(command, reaper).await,
        Finder::Pidfile(path) => blocking(move || from_pidfile(&path)).await,
        Finder::Match(wanted) => blocking(move || matching::search(&wanted)).await,
    }
}

/// The first line's number, and the latest time at which it can have been written.
pub fn read_pidfile(path: &Path) -> io::Result<(Option<u32>, SystemTime)> {
    // A named pipe must not hold us up.
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
    let not_a_file = || io::Error::other("it is not a plain file");
    if !path.metadata()?.is_file() {
        return Err(not_a_file());
    }
    let file = std::fs::File::from(rustix::fs::open(path, flags, Mode::empty())?);
    let mut bytes = Vec::new();
    (&file).take(4096).read_to_end(&mut bytes)?;
    let metadata = file.metadata()?;
    // File times lag a little, and some file systems keep whole seconds.
    let slack = Duration::from_millis(if metadata.mtime_nsec() == 0 { 2000 } else { 100 });
    let text = text::decode(&bytes);
    let number = text.trim().lines().next().map(|line| line.trim().parse()).transpose();
    // What it holds is not quoted: a link may lead to any file.
    let number = number.map_err(|_| io::Error::other("its first line is not a process id"))?;
    let written = metadata.modified()?;
    Ok((number, written.checked_add(slack).unwrap_or(written)))
}

fn from_pidfile(path: &Path) -> Result<Sight, String> {
    let shown = path.display();
    let read = trust::writers(path).and_then(|writers| Ok((writers, read_pidfile(path)?)));
    let (writers, pid, written) = match read {
        Ok((writers, (Some(pid), written))) => (writers, pid, written),
        Ok(_) => return Ok(Sight::Absent(format!("{shown} is empty"))),
        Err(error) if error.kind() == ErrorKind::NotFound => {
            return Ok(Sight::Absent(format!("there is no {shown}")));
        }
        Err(error) => return Err(format!("cannot use {shown}: {error}; check `pidfile`")),
    };
    let stale = |why| Ok(Sight::Stale(format!("{shown} is stale: process {pid} {why}")));
    let Some(process) = Process::open(pid)? else { return stale("is gone, or is no service") };
    if SystemTime::now().checked_sub(process.age()).is_none_or(|began| began > written) {
        return stale("started after the file was written");
    }
    let is_owner = |user: u32| process.users == [user; 2];
    match writers.iter().find(|writer| !writer.user.is_some_and(is_owner)) {
        Some(writer) => Err(format!(
            "refusing {shown}: it names a process of {}, but another user can change it; {}",
            trust::user_name(process.users[1]),
            writer.how
        )),
        None => Ok(Sight::Found(process)),
    }
}

async fn ask(command: CommandTarget, reaper: &Reaper) -> Result<Sight, String> {
    let user = command.user.clone();
    let subprocess = Subprocess { command, stdin: Vec::new(), timeout: COMMAND_TIMEOUT };
    let finished = subprocess.run(reaper).await.map_err(|why| format!("`pid_command`: {why}"))?;
    // pidof, pgrep and supervisorctl all fail when nothing runs.
    let output = match finished.success() {
        Ok(finished) => text::decode(&finished.stdout),
        Err(why) => return Ok(Sight::Absent(format!("`pid_command` {why}"))),
    };
    blocking(move || from_output(&output, user.as_deref())).await
}

fn from_output(output: &str, user: Option<&str>) -> Result<Sight, String> {
    let asker = user.map(launch::find_user).transpose()?.map(|user| user.uid());
    let pids: Result<Vec<u32>, _> = output.split_whitespace().map(str::parse).collect();
    let pids = pids.map_err(|_| "`pid_command` printed more than a process id: correct it")?;
    let process = match pids[..] {
        [] => None,
        [pid] => Process::open(pid)?,
        _ => return Err(format!("`pid_command` printed several ids, {pids:?}: make it print one")),
    };
    match (process, asker.filter(|user| trust::is_other(*user))) {
        (None, _) => Ok(Sight::Absent("`pid_command` names no running process".into())),
        (Some(process), Some(user)) if process.users != [user; 2] => Err(format!(
            "refusing process {}: `pid_command` runs as {}, and may name only that user's processes",
            process.pid,
            trust::user_name(user)
        )),
        (Some(process), _) => Ok(Sight::Found(process)),
    }
}
