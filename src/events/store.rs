//! Puts the log on disk, and notices when somebody else has moved or cut its file.

use std::collections::VecDeque;
use std::fs::{DirBuilder, File, Metadata, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::Chunk;
use super::reader::segment_path;

pub const LOCK_FILE: &str = "lock";

/// The one writer of a state folder.
pub struct Store {
    dir: PathBuf,
    open: Option<Segment>,
    lock: File,
    disturbances: u64,
}

struct Segment {
    number: u64,
    file: File,
    /// The bytes that are known to be on disk. The next ones go there.
    synced: u64,
    /// How far a write that failed may have got.
    attempted: u64,
}

impl Store {
    /// Creates the folder if need be, and takes its lock.
    pub fn open(dir: &Path) -> Result<Self> {
        let unusable = || format!("cannot write to {}: choose another `state_dir`", dir.display());
        let lock = open_lock(dir).with_context(unusable)?;
        if !take(&lock).with_context(unusable)? {
            let dir = dir.display();
            bail!("another rejuvd is using {dir}: stop it, or choose another `state_dir`");
        }
        Ok(Self { dir: dir.into(), open: None, lock, disturbances: 0 })
    }

    /// Writes and syncs the chunks. Each leaves the queue only once it is on disk, so that after an
    /// error the rest can be tried again.
    pub fn commit(&mut self, queue: &mut VecDeque<Chunk>) -> io::Result<()> {
        self.inspect()?;
        while let Some(&Chunk { segment, opens, ref bytes, .. }) = queue.front() {
            let done = if opens {
                self.create(segment, bytes).map(|()| 1)?
            } else {
                let batch = queue.iter().take_while(|chunk| !chunk.opens);
                let batch: Vec<&[u8]> = batch.map(|chunk| chunk.bytes.as_slice()).collect();
                self.append(segment, &batch.concat()).map(|()| batch.len())?
            };
            queue.drain(..done);
        }
        Ok(())
    }

    /// How often a file was found moved, replaced or cut, as by a log rotation. The folder may then
    /// lack part of the state, until a new segment begins.
    pub fn disturbances(&self) -> u64 {
        self.disturbances
    }

    fn inspect(&mut self) -> io::Result<()> {
        if find(&self.lock, &self.dir.join(LOCK_FILE)).is_none() {
            let lock = open_lock(&self.dir)?;
            if !take(&lock)? {
                return Err(io::Error::other("another rejuvd has taken the folder over"));
            }
            (self.lock, self.disturbances) = (lock, self.disturbances + 1);
        }
        let dir = &self.dir;
        let moved = self.open.take_if(|open| {
            let found = find(&open.file, &segment_path(dir, open.number));
            !found.is_some_and(|file| (open.synced..=open.attempted).contains(&file.len()))
        });
        self.disturbances += u64::from(moved.is_some());
        Ok(())
    }

    /// After a failed sync, Linux may drop the bytes and report the next sync as good. So each try
    /// writes them all again, in the same place.
    fn append(&mut self, number: u64, bytes: &[u8]) -> io::Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        let open = match self.open.take().filter(|open| open.number == number) {
            Some(open) => open,
            None => Segment::reopen(&self.dir, number)?,
        };
        let open = self.open.insert(open);
        open.attempted = open.attempted.max(open.synced + bytes.len() as u64);
        open.file.write_all_at(bytes, open.synced)?;
        open.file.sync_data()?;
        open.synced += bytes.len() as u64;
        Ok(())
    }

    fn create(&mut self, number: u64, bytes: &[u8]) -> io::Result<()> {
        let draft = self.dir.join("segment.new");
        let mut file =
            File::options().write(true).create(true).truncate(true).mode(0o640).open(&draft)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        std::fs::rename(draft, segment_path(&self.dir, number))?;
        File::open(&self.dir)?.sync_all()?;
        let length = bytes.len() as u64;
        self.open = Some(Segment { number, file, synced: length, attempted: length });
        Ok(())
    }
}

impl Segment {
    /// Ends a torn last line, so that it spoils no other.
    fn reopen(dir: &Path, number: u64) -> io::Result<Self> {
        let mut options = File::options();
        options.read(true).write(true).create(true).truncate(false).mode(0o640);
        let file = options.open(segment_path(dir, number))?;
        let mut length = file.metadata()?.len();
        if let Some(end) = length.checked_sub(1) {
            let mut last = [0];
            file.read_exact_at(&mut last, end)?;
            if last != *b"\n" {
                file.write_all_at(b"\n", length)?;
                length += 1;
            }
        }
        Ok(Self { number, file, synced: length, attempted: length })
    }
}

/// What is at `path`, if that is still `file`.
fn find(file: &File, path: &Path) -> Option<Metadata> {
    let (ours, found) = (file.metadata().ok()?, path.metadata().ok()?);
    ((ours.dev(), ours.ino()) == (found.dev(), found.ino())).then_some(found)
}

fn open_lock(dir: &Path) -> io::Result<File> {
    DirBuilder::new().recursive(true).mode(0o750).create(dir)?;
    let path = dir.join(LOCK_FILE);
    // A lock needs no write access, so a read-only disk does not stop supervision.
    File::open(&path).or_else(|_| File::options().append(true).create(true).mode(0o640).open(&path))
}

/// A reader's probe, or a daemon that was just killed, holds the lock for a moment.
fn take(lock: &File) -> io::Result<bool> {
    for _ in 0..100 {
        match lock.try_lock() {
            Ok(()) => return Ok(true),
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(10)),
            Err(TryLockError::Error(error)) => return Err(error),
        }
    }
    Ok(false)
}

/// Whether a daemon holds the folder now.
pub fn has_writer(dir: &Path) -> bool {
    File::open(dir.join(LOCK_FILE))
        .is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
}
