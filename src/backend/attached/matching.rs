//! Finds a process by its executable, arguments and user.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use sysinfo::{Pid, ProcessRefreshKind, ProcessStatus, ProcessesToUpdate, System, UpdateKind};

use super::error::Error;
use super::find::Sight;
use crate::config::Match;
use crate::os::launch;
use crate::os::process::Process;
use crate::trust;

/// A program that puts itself in the background has done so by this age.
pub const SETTLED: Duration = Duration::from_millis(500);
const MOST_LISTED: usize = 20;

pub fn search(wanted: &Match) -> Result<Sight, Error> {
    let user = wanted.user.as_deref().map(launch::find_user).transpose()?.map(|user| user.uid());
    let always = UpdateKind::Always;
    let details = ProcessRefreshKind::nothing().without_tasks();
    let details = details.with_exe(always).with_cmd(always).with_user(always);
    // Or it would keep a file open for each process on the host.
    sysinfo::set_open_files_limit(0);
    let began = std::time::Instant::now();
    let mut system = System::new();
    system.refresh_processes_specifics(ProcessesToUpdate::All, true, details);
    let lineage = |pid: Pid| {
        let parents = std::iter::successors(Some(pid), |pid| system.process(*pid)?.parent());
        // Numbers reused during the scan could form a ring.
        parents.take(system.processes().len())
    };
    let own = Pid::from_u32(std::process::id());
    let ours: BTreeSet<Pid> = lineage(own).collect();
    let own_exe = system.process(own).and_then(|own| own.exe());
    let is_daemon = |process: &sysinfo::Process| {
        process.exe() == own_exe && process.cmd().iter().any(|word| word == "run")
    };
    let resolved = wanted.executable.as_ref().filter(|path| path.is_absolute());
    let resolved = resolved.and_then(|path| path.canonicalize().ok());
    let matching: BTreeSet<Pid> = (system.processes().values())
        .filter(|process| !ours.contains(&process.pid()) && !is_daemon(process))
        .filter(|process| process.status() != ProcessStatus::Zombie)
        .filter(|process| fits(process, wanted, resolved.as_deref(), user))
        .map(sysinfo::Process::pid)
        .collect();
    // A master with its workers, or a wrapper with its child, is one candidate.
    let tops =
        matching.iter().filter(|pid| !lineage(**pid).skip(1).any(|up| matching.contains(&up)));
    let mut candidates = Vec::new();
    let mut is_unsettled = false;
    for pid in tops {
        // The age also rules out a number that was reused since the scan.
        match Process::open(pid.as_u32())? {
            Some(process) if process.age() >= SETTLED + began.elapsed() => candidates.push(process),
            Some(_) => is_unsettled = true,
            None => {}
        }
    }
    if candidates.len() > 1 {
        return Err(list(&candidates, &system));
    }
    Ok(match candidates.pop() {
        _ if is_unsettled => Sight::Unsettled,
        Some(process) => Sight::Found(process),
        None => Sight::Absent("no process fits `match`".into()),
    })
}

fn fits(
    process: &sysinfo::Process,
    wanted: &Match,
    resolved: Option<&Path>,
    user: Option<u32>,
) -> bool {
    let Some(owner) = process.effective_user_id().map(|uid| **uid) else { return false };
    // The name that it was called by outlasts a link that a deploy has moved, but can be made up.
    let called = process.cmd().first().map(Path::new);
    let called = called.filter(|_| user.is_some() || !trust::is_other(owner));
    let is_program = |name: &Path| {
        let is_it = |path: &Path| path.ends_with(name) || Some(path) == resolved;
        // sysinfo drops the " (deleted)" of a file that was replaced.
        process.exe().into_iter().chain(called).any(is_it)
    };
    // A process that rewrites its title has one long argument.
    let words: Vec<_> = process.cmd().iter().map(|word| word.to_string_lossy()).collect();
    let line = format!(" {} ", words.join(" "));
    user.is_none_or(|user| user == owner)
        && wanted.executable.as_deref().is_none_or(is_program)
        && wanted.arguments.iter().all(|word| line.contains(&format!(" {word} ")))
}

/// Arguments may hold secrets, and are left out.
fn list(candidates: &[Process], system: &System) -> Error {
    let describe = |process: &Process| {
        let exe = system.process(Pid::from_u32(process.pid)).and_then(|seen| seen.exe());
        let exe = exe.map_or("unknown program".into(), Path::to_string_lossy);
        format!("{} ({exe}, user {})", process.pid, trust::user_name(process.users[1]))
    };
    let listed: Vec<String> = candidates.iter().take(MOST_LISTED).map(describe).collect();
    Error::SeveralFit { count: candidates.len(), listed: listed.join(", ") }
}
