//! Looks an attached process over for `rejuvd check`.

use std::cell::OnceCell;

use super::error::Error;
use super::find::{self, Sight};
use crate::backend::check::Identity;
use crate::backend::{Checkup, Example};
use crate::config::{AttachTarget, Finder, UnknownExit};
use crate::os::launch;
use crate::os::reaper::Reaper;
use crate::units::show_duration;

thread_local! {
    /// Two would collect each other's children.
    static REAPER: OnceCell<Reaper> = const { OnceCell::new() };
}

pub async fn check(target: &AttachTarget) -> Checkup {
    let mut checkup = look_over(target).await.unwrap_or_else(Checkup::failed);
    if let Finder::Pidfile(path) = &target.finder {
        // With its links resolved, also where the file itself is not there.
        let in_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
        let path = path.canonicalize().ok().or_else(in_folder).unwrap_or(path.clone());
        checkup.identities.push(Identity::Named(path.display().to_string(), "files".into()));
    }
    checkup
}

async fn look_over(target: &AttachTarget) -> Result<Checkup, Error> {
    let restart = launch::find_program(&target.restart, "restart").await?;
    let reaper = REAPER.with(|own| match own.get() {
        Some(reaper) => Ok(reaper.clone()),
        None => Reaper::start().map(|new| own.get_or_init(|| new).clone()),
    })?;
    let process = match find::look_settled(&target.finder, &reaper).await? {
        Sight::Found(process) => process,
        Sight::Absent(why) | Sight::Stale(why) => {
            return Ok(Checkup::failed(format!("{why}: start it, or correct how it is found")));
        }
        Sight::Unsettled => {
            return Ok(Checkup::failed("new processes keep fitting `match`: narrow it"));
        }
    };
    let own = rustix::process::geteuid();
    if target.stop_signal.is_some() && !own.is_root() && process.users[0] != own.as_raw() {
        return Ok(Checkup::failed(format!(
            "process {} is another user's: `stop_signal` needs root",
            process.pid
        )));
    }
    let mut notes =
        vec!["after a crash, its own supervisor has to start it: rejuvd does not".into()];
    if target.unknown_exit == UnknownExit::Auto && !matches!(target.finder, Finder::Pidfile(_)) {
        notes.push(
            "before Linux 6.15 a crash may count as a stop: see `unknown_exit` in \
             docs/reference/attach.md"
                .into(),
        );
    }
    let (pid, age) = (process.pid, show_duration(process.age()));
    let summary = format!("process {pid} has run for {age}; {} restarts it", restart.display());
    let (identities, example) = (vec![Identity::Process(pid)], Some(Example::of("", pid)));
    Ok(Checkup { ok: true, summary, notes, identities, example, ..Checkup::default() })
}
