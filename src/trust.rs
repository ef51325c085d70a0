//! Who else can decide what is found at a path.

use std::fs::Metadata;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Component, Path, PathBuf};

use rustix::fs::{StatVfsMountFlags, getxattr, statvfs};
use uzers::os::unix::GroupExt;

use crate::text::{BadInput, unreadable};

/// As many as Linux follows.
const MOST_LINKS: u32 = 40;

/// Somebody other than root and ourselves who can change a file, or a folder or link on the way.
pub struct Writer {
    /// `None` for several users.
    pub user: Option<u32>,
    /// What they can change, and the remedy.
    pub how: String,
}

pub fn user_name(uid: u32) -> String {
    uzers::get_user_by_uid(uid).map_or(uid.to_string(), |user| user.name().to_string_lossy().into())
}

/// Follows `path` step by step from the root, as the kernel does.
pub fn writers(path: &Path) -> io::Result<Vec<Writer>> {
    let (mut here, mut rest) = (PathBuf::new(), std::path::absolute(path)?);
    let (mut found, mut links, mut in_shared_folder) = (Vec::new(), 0, false);
    loop {
        let mut steps = rest.components();
        let Some(step) = steps.next() else { return Ok(found) };
        let mut next = steps.as_path().to_path_buf();
        match step {
            Component::ParentDir => _ = here.pop(),
            Component::CurDir => {}
            step => here.push(step),
        }
        let entry = here.symlink_metadata()?;
        let shown = here.display();
        if is_other(entry.uid()) {
            let (owner, us) = (user_name(entry.uid()), user_name(own_uid()));
            let how = format!("{shown} belongs to {owner}: give it to {us}, or use another place");
            found.push(Writer { user: Some(entry.uid()), how });
        }
        if in_shared_folder && !entry.is_dir() && entry.nlink() > 1 {
            let how = format!("{shown} is a hard link in a shared folder: use another place");
            found.push(Writer { user: None, how });
        }
        if entry.is_symlink() {
            links += 1;
            if links > MOST_LINKS {
                return Err(rustix::io::Errno::LOOP.into());
            }
            next = here.read_link()?.join(next);
            here.pop();
        } else {
            let is_open = is_open_to_others(&here, &entry);
            // In a sticky folder, such as /tmp, only an entry's owner can replace it.
            in_shared_folder = is_open && entry.is_dir() && entry.mode() & 0o1000 != 0;
            if is_open && !(in_shared_folder && next.components().next().is_some()) {
                let how = format!(
                    "others can write to {shown}: run `chmod go-w` on it, or use another place"
                );
                found.push(Writer { user: None, how });
            }
        }
        rest = next;
    }
}

fn own_uid() -> u32 {
    rustix::process::geteuid().as_raw()
}

pub fn is_other(uid: u32) -> bool {
    uid != 0 && uid != own_uid()
}

fn is_open_to_others(path: &Path, entry: &Metadata) -> bool {
    let by_group = entry.mode() & 0o020 != 0 && !group_is_only_the_owner(path, entry);
    // Kubernetes mounts a ConfigMap read-only, in a folder of mode 777.
    let is_sealed = || {
        entry.is_dir()
            && statvfs(path).is_ok_and(|disk| disk.f_flag.contains(StatVfsMountFlags::RDONLY))
    };
    (by_group || entry.mode() & 0o002 != 0) && !is_sealed()
}

/// Many systems give each user a group of their own, and a umask of 002.
fn group_is_only_the_owner(path: &Path, entry: &Metadata) -> bool {
    let has_acl = getxattr(path, "system.posix_acl_access", &mut [0u8; 0][..]).is_ok();
    let pair = uzers::get_user_by_uid(entry.uid()).zip(uzers::get_group_by_gid(entry.gid()));
    pair.filter(|_| entry.uid() != 0 && !has_acl).is_some_and(|(user, group)| {
        user.primary_group_id() == group.gid()
            && (user.name() == group.name())
            && group.members().iter().all(|member| member == user.name())
    })
}

/// Refuses a configuration that others can change, since it names the commands that we run.
pub fn require_own_file(path: &Path) -> Result<(), BadInput> {
    let is_pipe = || path.metadata().is_ok_and(|file| file.file_type().is_fifo());
    match writers(path) {
        // Standard input and the shell's `<(…)` lie in no folder.
        Err(_) if path == Path::new("-") || is_pipe() => Ok(()),
        found => refuse("the configuration", path, found),
    }
}

/// Refuses a state folder that others can change.
pub fn require_own_folder(path: &Path) -> Result<(), BadInput> {
    if is_volume_of_pod(path) { Ok(()) } else { require_own_place("the state folder", path) }
}

/// Kubernetes leaves a volume to root, and opens it to the pod's group or to all. Only the pod's
/// own containers can reach it.
fn is_volume_of_pod(path: &Path) -> bool {
    let device = |path: &Path| path.metadata().map(|folder| folder.dev()).ok();
    std::env::var_os("KUBERNETES_SERVICE_HOST").is_some()
        && own_uid() != 0
        && device(path).zip(device(&path.join(".."))).is_some_and(|(own, outer)| own != outer)
        && path.parent().is_some_and(|parent| writers(parent).is_ok_and(|it| it.is_empty()))
}

/// Refuses any folder that others can change. One that is yet to be made is judged by its place.
pub fn require_own_place(what: &str, path: &Path) -> Result<(), BadInput> {
    let whole = std::path::absolute(path).unwrap_or(path.into());
    let Some(there) = whole.ancestors().find(|part| part.symlink_metadata().is_ok()) else {
        return Ok(());
    };
    match writers(there) {
        // Opening the folder reports this better.
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        Ok(mut found) if there != whole => {
            // The last writers are those of `there`, and a sticky folder lets us make our own.
            let is_shared =
                |folder: Metadata| folder.mode() & 0o1000 != 0 && is_open_to_others(there, &folder);
            if there.metadata().is_ok_and(is_shared) {
                found.pop();
            }
            refuse(what, path, Ok(found))
        }
        found => refuse(what, path, found),
    }
}

fn refuse(what: &str, path: &Path, found: io::Result<Vec<Writer>>) -> Result<(), BadInput> {
    match found.map_err(|error| unreadable(path, &error))?.first() {
        Some(Writer { how, .. }) => {
            let path = path.display();
            Err(BadInput(format!("refusing {what} {path}, which other users can change; {how}")))
        }
        None => Ok(()),
    }
}
