//! Who may use the socket and read the log.

use std::fs::Permissions;
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, lchown};
use std::path::Path;

use crate::events::{LOCK_FILE, SERIES_FOLDER};
use crate::os::launch::groups_of;

const SET_GROUP_ID: u32 = 0o2000;

/// The name of a peer's user, if it is root, our own, or one of `group`. It may wait for a network.
pub fn admit(uid: u32, gid: u32, group: Option<u32>) -> Option<String> {
    let user = uzers::get_user_by_uid(uid);
    let is_in = |group: u32| {
        gid == group || user.as_ref().is_some_and(|user| groups_of(user).contains(&group))
    };
    let is_welcome =
        [0, rustix::process::geteuid().as_raw()].contains(&uid) || group.is_some_and(is_in);
    is_welcome.then(|| {
        user.map_or_else(|| format!("user {uid}"), |user| user.name().to_string_lossy().into())
    })
}

/// Lets `group` read the log and the series in `dir`, and the files yet to come.
pub fn share_log(dir: &Path, group: u32) -> io::Result<()> {
    chown(dir, None, Some(group))?;
    let mode = dir.metadata()?.mode() | SET_GROUP_ID | 0o050;
    std::fs::set_permissions(dir, Permissions::from_mode(mode))?;
    for entry in std::fs::read_dir(dir)? {
        let (entry, path) = entry.map(|entry| (entry.file_type(), entry.path()))?;
        let is_ours = path.ends_with(LOCK_FILE) || path.extension().is_some_and(|e| e == "jsonl");
        if path.ends_with(SERIES_FOLDER) && entry.as_ref().is_ok_and(|it| it.is_dir()) {
            share_log(&path, group)?;
        } else if is_ours && entry?.is_file() {
            lchown(&path, None, Some(group))?;
        }
    }
    Ok(())
}
