//! Opens the file in which a JVM publishes its counters.
//!
//! The process's own list of mappings names it. That holds in any namespace and for any user, and
//! a file that a dead JVM left under the same id is never taken. The service controls the path
//! and what lies there, so both are distrusted.

use std::ffi::OsStr;
use std::fs::{File, read_link};
use std::io::{BufRead, BufReader, Read};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

use rustix::fs::{Mode, OFlags, open, openat};

use crate::os::procfs;

/// Of /proc/PID/maps. That is about half a million mappings.
const LONGEST_MAPS: u64 = 64 << 20;

pub enum Search {
    Found(File),
    /// It is a JVM, but its file is turned off, deleted or not to be trusted.
    Hidden,
    NoJvm,
}

pub fn search(pid: u32) -> Search {
    let Ok(maps) = File::open(format!("/proc/{pid}/maps")) else { return Search::NoJvm };
    // Its file is named for its id in its own namespace.
    let ids = procfs::status_field(pid, "NSpid:").unwrap_or_default();
    let own_id = procfs::ids(&ids).last().unwrap_or(pid).to_string();
    let mut outcome = Search::NoJvm;
    let lines = BufReader::new(maps.take(LONGEST_MAPS)).split(b'\n').map_while(Result::ok);
    for line in lines {
        let Some(at) = line.iter().position(|byte| *byte == b'/') else { continue };
        let path = Path::new(OsStr::from_bytes(&line[at..]));
        let folder = path.parent().and_then(Path::file_name).unwrap_or_default();
        if folder.as_bytes().starts_with(b"hsperfdata_") && path.ends_with(&own_id) {
            return open_for(pid, path).map_or(Search::Hidden, Search::Found);
        }
        if path.ends_with("libjvm.so") {
            outcome = Search::Hidden;
        }
    }
    outcome
}

fn open_for(pid: u32, path: &Path) -> Option<File> {
    let root = PathBuf::from(format!("/proc/{pid}/root"));
    // After a plain chroot, the path is given from our root.
    let path = path.strip_prefix(read_link(&root).ok()?).unwrap_or(path);
    let owner = procfs::ids(&procfs::status_field(pid, "Uid:")?).last()?;
    open_below(&root, path, owner)
}

/// Follows no link below `root`, and opens only a regular file of `owner`.
fn open_below(root: &Path, path: &Path, owner: u32) -> Option<File> {
    // Nothing is really opened so, which a device could act on and a FIFO could block.
    let flags = OFlags::PATH | OFlags::CLOEXEC;
    let mut place = open(root, flags, Mode::empty()).ok()?;
    for part in path.components().filter(|part| *part != Component::RootDir) {
        let Component::Normal(name) = part else { return None };
        place = openat(&place, name, flags | OFlags::NOFOLLOW, Mode::empty()).ok()?;
    }
    let place = File::from(place);
    place.metadata().ok().filter(|found| found.is_file() && found.uid() == owner)?;
    // A lease on it would hold up an open that waits.
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let same_file = format!("/proc/self/fd/{}", place.as_raw_fd());
    open(same_file, flags, Mode::empty()).ok().map(File::from)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use rustix::fs::{CWD, FileType, mknodat};

    use super::*;

    #[test]
    fn only_a_regular_file_of_the_owner_is_opened_and_no_link_is_followed() {
        let (dir, me) = (tempfile::tempdir().unwrap(), rustix::process::geteuid().as_raw());
        let at = |name| dir.path().join(name);
        std::fs::create_dir(at("tmp")).unwrap();
        std::fs::write(at("tmp/7"), "counters").unwrap();
        symlink("7", at("tmp/link")).unwrap();
        symlink("tmp", at("linked")).unwrap();
        mknodat(CWD, at("tmp/fifo"), FileType::Fifo, Mode::RWXU, 0).unwrap();
        let opened = |path: &str, owner| open_below(dir.path(), Path::new(path), owner);
        assert_eq!(std::io::read_to_string(opened("/tmp/7", me).unwrap()).unwrap(), "counters");
        assert!(opened("/tmp/7", me + 1).is_none());
        for path in ["/tmp/link", "/linked/7", "/tmp/fifo", "/tmp", "/tmp/../tmp/7", "/tmp/8"] {
            assert!(opened(path, me).is_none(), "{path}");
        }
    }
}
