//! Reads a pidfile, which anybody may have put there.

use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use rustix::fs::{Mode, OFlags};

use crate::text;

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
