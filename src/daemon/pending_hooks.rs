//! Keeps each pending `after` hook for the next daemon, whose configuration may not have it.
//!
//! The event log is no place for that: a group may read it, and people pass it around. So each
//! hook is in a private file, from its `before` until it has run. Only the very file that a daemon
//! of this user wrote is believed, so that a state folder from elsewhere runs nothing.

use std::fs::{File, Metadata};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Result, ensure};
use rustix::fs::{Mode, OFlags};
use serde::{Deserialize, Serialize};

use crate::config::Argv;
use crate::events::MemberId;
use crate::os::blocking;
use crate::policy::{Hook, HookCall, RestartResult};

const PREFIX: &str = "owed-";
/// A disk that stands still must not keep a service drained.
const DISK_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Serialize, Deserialize)]
struct Note {
    process: String,
    member: String,
    after: Vec<String>,
    timeout: Duration,
    pid: u32,
    reason: String,
    file: Identity,
}

/// The inode and the time of birth, which no copy shares.
type Identity = (u64, Option<SystemTime>);

fn identity(file: &Metadata) -> Identity {
    (file.ino(), file.created().ok())
}

fn path(state_dir: &Path, id: &MemberId) -> PathBuf {
    state_dir.join(format!("{PREFIX}{:08x}", crc32fast::hash(id.to_string().as_bytes())))
}

/// What has to be done ahead of a hook, and once it has run. `after` is the one in force.
pub fn around(
    state_dir: &Path,
    id: &MemberId,
    call: &HookCall,
    after: Option<Argv>,
) -> (impl Future<Output = ()> + use<>, impl Future<Output = ()> + use<>) {
    let place = (state_dir.to_owned(), id.clone());
    let ((dir, id), before) = (place.clone(), call.clone());
    let first = after.filter(|_| call.hook == Hook::Before);
    let first = first.map(|after| move || keep(&dir, &id, &before, &after));
    let last = (call.hook != Hook::Before).then_some(move || forget(&place.0, &place.1));
    (briefly(first), briefly(last))
}

async fn briefly(work: Option<impl FnOnce() + Send + 'static>) {
    if let Some(work) = work {
        let _ = tokio::time::timeout(DISK_PATIENCE, blocking(work)).await;
    }
}

/// Notes that `after` has to follow the call of `before`. It is not synced, since the restart would
/// wait for that: after a power cut there may be only the alarm.
fn keep(state_dir: &Path, id: &MemberId, before: &HookCall, after: &Argv) {
    let write = || -> io::Result<()> {
        let mut file =
            File::options().write(true).create_new(true).mode(0o600).open(path(state_dir, id))?;
        let note = Note {
            process: id.process.clone(),
            member: id.member.clone(),
            after: std::iter::once(&after.program).chain(&after.args).cloned().collect(),
            timeout: before.timeout,
            pid: before.pid,
            reason: before.reason.clone(),
            file: identity(&file.metadata()?),
        };
        file.write_all(&serde_json::to_vec(&note)?)
    };
    forget(state_dir, id);
    if let Err(error) = write() {
        tracing::warn!("{id}: cannot keep its `after` hook for the next daemon: {error}");
    }
}

pub fn forget(state_dir: &Path, id: &MemberId) {
    let _ = std::fs::remove_file(path(state_dir, id));
}

/// The hooks that an earlier daemon did not see to their end.
pub fn left_over(state_dir: &Path) -> Vec<(MemberId, HookCall)> {
    let entries = std::fs::read_dir(state_dir).into_iter().flatten().flatten();
    let notes = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(PREFIX));
    let believed = notes.map(|entry| entry.path()).filter_map(|path| {
        let refuse = |why: &anyhow::Error| {
            tracing::warn!("the `after` hook in {} is dropped: {why}", path.display());
            let _ = std::fs::remove_file(&path);
        };
        read(&path).inspect_err(refuse).ok()
    });
    believed.collect()
}

fn read(path: &Path) -> Result<(MemberId, HookCall)> {
    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let mut file = File::from(rustix::fs::open(path, flags, Mode::empty())?);
    let found = file.metadata()?;
    let is_private = found.uid() == rustix::process::geteuid().as_raw() && found.mode() & 0o77 == 0;
    // A new owner, mode or name moves only the time of change.
    let is_untouched = (found.ctime(), found.ctime_nsec()) == (found.mtime(), found.mtime_nsec());
    ensure!(found.is_file() && is_private && is_untouched, "the file is not as rejuvd left it");
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)?;
    parse(&bytes, identity(&found))
}

pub fn parse(bytes: &[u8], file: Identity) -> Result<(MemberId, HookCall)> {
    // The parser's own words might quote an argument.
    let note: Note =
        serde_json::from_slice(bytes).map_err(|_| io::Error::other("it is damaged"))?;
    ensure!(note.file == file, "the file is a copy");
    let Note { process, member, after, timeout, pid, reason, .. } = note;
    let (hook, argv) =
        (Hook::After(RestartResult::CalledOff), Argv::new(after).map_err(io::Error::other)?);
    Ok((MemberId { process, member }, HookCall { hook, argv, timeout, pid, reason }))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    /// How many hooks are found after `tamper` has had the file.
    fn found_after(tamper: impl Fn(&Path)) -> usize {
        let dir = tempfile::tempdir().unwrap();
        let id = MemberId { process: "a".into(), member: "1".into() };
        let argv = Argv::new(vec!["undrain".into()]).unwrap();
        let (timeout, reason) = (Duration::from_secs(1), "it is due".into());
        let before = HookCall { hook: Hook::Before, argv: argv.clone(), timeout, pid: 2, reason };
        keep(dir.path(), &id, &before, &argv);
        tamper(&path(dir.path(), &id));
        left_over(dir.path()).len()
    }

    #[test]
    fn only_the_very_file_that_was_written_is_believed() {
        let set_mode = |path: &Path, mode| {
            std::fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap();
        };
        assert_eq!(found_after(|_| {}), 1);
        assert_eq!(found_after(|path| set_mode(path, 0o640)), 0);
        assert_eq!(found_after(|path| std::fs::write(path, "{").unwrap()), 0);
        let copied = |path: &Path| {
            std::fs::copy(path, path.with_extension("copy")).unwrap();
            std::fs::remove_file(path).unwrap();
        };
        assert_eq!(found_after(copied), 0);
        // As when it is taken over from another user, a tick of the clock or more later.
        let taken_over = |path: &Path| {
            let changed = || path.metadata().unwrap().ctime_nsec();
            let written = changed();
            while changed() == written {
                std::thread::sleep(Duration::from_millis(1));
                set_mode(path, 0o600);
            }
        };
        assert_eq!(found_after(taken_over), 0);
    }
}
