//! Fingerprints of files. They depend on contents alone, and must stay the same in every release.
//!
//! All of this may wait for a disk, so it runs off the daemon's thread.

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustix::fs::{Mode, OFlags};

use super::script;

const LARGEST_FILE: u64 = 4 << 30;
const CACHED_FILES: usize = 4096;
/// File times are coarse, so a file this fresh may change again with no sign of it.
const FRESH: Duration = Duration::from_secs(2);

/// A command line, and where its paths lead.
#[derive(Clone, Debug, PartialEq)]
pub struct Program {
    pub executable: PathBuf,
    pub args: Vec<String>,
    pub root: PathBuf,
    pub directory: PathBuf,
}

impl Program {
    /// What `pid` runs now, unless that may be only a step on the way to the service.
    pub fn of_process(pid: u32) -> Option<Self> {
        let own = PathBuf::from(format!("/proc/{pid}"));
        let executable = std::fs::read_link(own.join("exe")).ok()?;
        let line = std::fs::read(own.join("cmdline")).ok()?;
        let line = String::from_utf8_lossy(&line);
        let args = line.split_terminator('\0').skip(1).map(String::from).collect();
        let (root, directory) = (own.join("root"), own.join("cwd"));
        (!script::is_launcher(&executable)).then_some(Self { executable, args, root, directory })
    }

    /// The files of code that it was given. `None` if it is no interpreter.
    pub fn scripts(&self) -> Option<Vec<PathBuf>> {
        let names = script::scripts(&self.executable, &self.args)?;
        // systemd has yet to fill in a variable.
        let paths = names.into_iter().filter(|name| !name.contains('$')).map(|name| {
            name.strip_prefix('/')
                .map_or_else(|| self.directory.join(name), |name| self.root.join(name))
        });
        // An interpreter completes a folder or a bare name by rules of its own.
        Some(paths.filter(|path| path.is_file() || path.extension().is_some()).collect())
    }

    /// What it is known to lack: the interpreter of its `#!` line, or the script that it is given.
    pub fn missing_part(&self) -> Option<String> {
        let is_gone = |path: &PathBuf| path.try_exists().is_ok_and(|exists| !exists);
        let mut head = Vec::new();
        let _ = File::open(&self.executable).and_then(|file| file.take(256).read_to_end(&mut head));
        let head = String::from_utf8_lossy(&head);
        let line = head.lines().next().and_then(|line| line.strip_prefix("#!"));
        if let Some(name) = line.and_then(|line| line.split_whitespace().next())
            && is_gone(&self.root.join(name.strip_prefix('/')?))
        {
            return Some(format!("its interpreter {name} is missing"));
        }
        // A class path may name jars that are not needed.
        let scripts = self.scripts().filter(|scripts| scripts.iter().all(is_gone))?;
        Some(format!("its script {} is missing", scripts.first()?.file_name()?.display()))
    }
}

/// Device, inode, size and the time of the last change.
type Identity = (u64, u64, u64, SystemTime);

/// Remembers checksums, so that a crash loop does not read a large file over and over.
#[derive(Default)]
pub struct Checksums(Mutex<HashMap<Identity, u32>>);

impl Checksums {
    /// `None` if a file cannot be read, or has changed since the run `began`, so that it may not
    /// be what the run loaded. The `running` file is the one in use, whatever has become of it.
    pub fn fingerprint(
        &self,
        running: Option<&Path>,
        files: &[PathBuf],
        began: SystemTime,
    ) -> Option<String> {
        let running = running.map(|path| self.of(path, None));
        let mut all = crc32fast::Hasher::new();
        for checksum in running.into_iter().chain(files.iter().map(|at| self.of(at, Some(began)))) {
            all.update(format!("{:08x}", checksum?).as_bytes());
        }
        Some(format!("{:08x}", all.finalize()))
    }

    fn of(&self, path: &Path, unchanged_since: Option<SystemTime>) -> Option<u32> {
        identity(path.metadata().ok()?)?;
        let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOCTTY;
        let file = File::from(rustix::fs::open(path, flags, Mode::empty()).ok()?);
        let before @ (_, _, size, changed) = identity(file.metadata().ok()?)?;
        if unchanged_since.is_some_and(|since| changed > since) {
            return None;
        }
        if let Some(known) = self.0.lock().ok()?.get(&before) {
            return Some(*known);
        }
        let is_settled = changed.elapsed().is_ok_and(|age| age > FRESH);
        let (mut hasher, mut buffer) = (crc32fast::Hasher::new(), vec![0; 64 << 10]);
        let mut contents = (&file).take(size);
        while let length @ 1.. = contents.read(&mut buffer).ok()? {
            hasher.update(&buffer[..length]);
        }
        let checksum = hasher.finalize();
        if is_settled {
            let mut cache = self.0.lock().ok()?;
            if cache.len() >= CACHED_FILES {
                cache.clear();
            }
            cache.insert(before, checksum);
        }
        (identity(file.metadata().ok()?)? == before).then_some(checksum)
    }
}

/// Only of a regular file: a pipe or a device is never opened.
fn identity(file: std::fs::Metadata) -> Option<Identity> {
    let changed = Duration::new(file.ctime().try_into().ok()?, file.ctime_nsec().try_into().ok()?);
    let identity = (file.dev(), file.ino(), file.len(), UNIX_EPOCH.checked_add(changed)?);
    (file.is_file() && file.len() <= LARGEST_FILE).then_some(identity)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fingerprint_is_the_same_in_every_release_and_unknown_in_doubt() {
        let dir = tempfile::tempdir().unwrap();
        let files = [dir.path().join("app")];
        let take = |began| Checksums::default().fingerprint(None, &files, began);
        assert_eq!(take(SystemTime::now()), None, "it is missing");
        std::fs::write(&files[0], "123456789").unwrap();
        // The CRC-32 of "cbf43926", which is the CRC-32 of the contents.
        assert_eq!(take(SystemTime::now()).unwrap(), "468d9f44");
        assert_eq!(take(SystemTime::now() - FRESH), None, "it changed under the run");
    }
}
