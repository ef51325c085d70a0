//! Looks an attached process over for `rejuvd check`.

use std::cell::OnceCell;

use super::find::{self, Sight};
use super::matching::SETTLED;
use crate::backend::check::Identity;
use crate::backend::{Checkup, command};
use crate::config::{AttachTarget, Finder, UnknownExit};
use crate::os::reaper::Reaper;
use crate::units::show_duration;

thread_local! {
    /// Two would collect each other's children.
    static REAPER: OnceCell<std::io::Result<Reaper>> = const { OnceCell::new() };
}

pub async fn check(target: &AttachTarget) -> Result<Checkup, String> {
    let restart = command::find_program(&target.restart, "restart").await?;
    let reaper = REAPER.with(|reaper| {
        reaper.get_or_init(Reaper::start).as_ref().cloned().map_err(|error| error.to_string())
    })?;
    let mut sight = find::look(&target.finder, &reaper).await?;
    if matches!(sight, Sight::Unsettled) {
        tokio::time::sleep(SETTLED * 2).await;
        sight = find::look(&target.finder, &reaper).await?;
    }
    let process = match sight {
        Sight::Found(process) => process,
        Sight::Absent(why) | Sight::Stale(why) => {
            return Err(format!("{why}: start it, or correct how it is found"));
        }
        Sight::Unsettled => return Err("new processes keep fitting `match`: narrow it".into()),
    };
    let own = rustix::process::geteuid();
    if target.stop_signal.is_some() && !own.is_root() && process.users[0] != own.as_raw() {
        return Err(format!("process {} is another user's: `stop_signal` needs root", process.pid));
    }
    let mut notes =
        vec!["after a crash, its own supervisor has to start it: rejuvd does not".into()];
    if target.unknown_exit == UnknownExit::Auto && !matches!(target.finder, Finder::Pidfile(_)) {
        notes.push(
            "before Linux 6.15 a crash may count as a stop: see `unknown_exit` in docs/attach.md"
                .into(),
        );
    }
    let (pid, age) = (process.pid, show_duration(process.age()));
    let summary = format!("process {pid} has run for {age}; {} restarts it", restart.display());
    Ok(Checkup { ok: true, summary, notes, identities: vec![Identity::Process(pid)] })
}
