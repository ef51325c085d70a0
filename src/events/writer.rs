//! Writes the log. The [`Encoder`] turns entries into bytes at once; the [`Store`] puts them on
//! disk, where a slow or full disk holds up nobody else.

use std::fs::{DirBuilder, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::codec::{self, FORMAT_VERSION};
use super::reader::{Replay, segment_path};
use super::{Entry, Event, Ledger, Record};
use crate::units::Now;

/// Events in a segment before the next begins. This much replays in about ten milliseconds.
const SEGMENT_BYTES: u64 = 1 << 20;
pub const LOCK_FILE: &str = "lock";

/// Bytes for one segment.
#[derive(Debug)]
pub struct Chunk {
    segment: u64,
    /// These bytes begin the segment, so they appear all at once or not at all.
    opens: bool,
    bytes: Vec<u8>,
    /// The sequence number of the last record in it.
    pub last_seq: u64,
}

impl Chunk {
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    pub fn opens_segment(&self) -> bool {
        self.opens
    }
}

/// Numbers the entries, and begins a new segment when one is due.
pub struct Encoder {
    seq: u64,
    segment: u64,
    event_bytes: u64,
    checkpoint_bytes: u64,
    must_rotate: bool,
}

impl Encoder {
    pub fn after(replay: &Replay) -> Self {
        Self {
            // A damaged line may have held a higher number than any that survived.
            seq: replay.last_seq + replay.damage.len() as u64,
            segment: replay.last_segment,
            event_bytes: replay.event_bytes,
            checkpoint_bytes: replay.checkpoint_bytes,
            // Damage is left behind, so that it is reported once and not at every start.
            must_rotate: !replay.damage.is_empty(),
        }
    }

    /// The number of the last record.
    pub fn seq(&self) -> u64 {
        self.seq
    }

    pub fn must_rotate(&self) -> bool {
        self.must_rotate
    }

    /// Makes the next call begin a segment, whose checkpoints cover any chunks that were lost.
    pub fn rotate_next(&mut self) {
        self.must_rotate = true;
    }

    /// The chunks for `entries`. The `ledger` must already include them.
    pub fn encode(&mut self, entries: Vec<Entry>, ledger: &Ledger, now: Now) -> Vec<Chunk> {
        let opens = self.segment == 0;
        self.segment = self.segment.max(1);
        let events = self.chunk(entries, opens);
        self.event_bytes += events.size() as u64;
        // Large checkpoints come less often, so that they never take most of the disk.
        if self.event_bytes < SEGMENT_BYTES.max(self.checkpoint_bytes) && !self.must_rotate {
            return vec![events];
        }
        let checkpoints = ledger.processes.iter().map(|(process, history)| {
            let (of, state) = (ledger.processes.len(), Box::new(history.clone()));
            Entry::new(now, process, "", Event::Checkpoint { of, state })
        });
        self.segment += 1;
        let checkpoints = self.chunk(checkpoints, true);
        (self.event_bytes, self.checkpoint_bytes) = (0, checkpoints.size() as u64);
        self.must_rotate = false;
        vec![events, checkpoints]
    }

    fn chunk(&mut self, entries: impl IntoIterator<Item = Entry>, opens: bool) -> Chunk {
        let mut bytes = Vec::new();
        for entry in entries {
            self.seq += 1;
            let record = Record { v: FORMAT_VERSION, seq: self.seq, entry };
            if let Err(error) = codec::encode(&record, &mut bytes) {
                tracing::error!("cannot encode an event: {error}");
            }
        }
        Chunk { segment: self.segment, opens, bytes, last_seq: self.seq }
    }
}

/// The one writer of a state folder.
pub struct Store {
    dir: PathBuf,
    open: Option<(u64, File)>,
    _lock: File,
}

impl Store {
    /// Creates the folder if need be, and takes its lock.
    pub fn open(dir: &Path) -> Result<Self> {
        let unusable = || format!("cannot write to {}: choose another `state_dir`", dir.display());
        DirBuilder::new().recursive(true).mode(0o750).create(dir).with_context(unusable)?;
        let path = dir.join(LOCK_FILE);
        // A lock needs no write access, so a read-only disk does not stop supervision.
        let lock = File::open(&path)
            .or_else(|_| File::options().append(true).create(true).mode(0o640).open(&path))
            .with_context(unusable)?;
        // A reader's probe, or a daemon that was just killed, holds the lock for a moment.
        for _ in 0..100 {
            match lock.try_lock() {
                Ok(()) => return Ok(Self { dir: dir.into(), open: None, _lock: lock }),
                Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(10)),
                Err(TryLockError::Error(error)) => return Err(error).with_context(unusable),
            }
        }
        bail!("another rejuvd is using {}: stop it, or choose another `state_dir`", dir.display())
    }

    /// Writes a chunk. After an error the chunk holds what is left, so it can be tried again.
    pub fn write(&mut self, chunk: &mut Chunk) -> io::Result<()> {
        let path = segment_path(&self.dir, chunk.segment);
        if chunk.opens {
            self.sync()?;
            return self.create(&path, &chunk.bytes);
        }
        let mut file = match self.open.take() {
            Some((segment, file)) if segment == chunk.segment && path.exists() => file,
            _ => open_at_line_start(&path)?,
        };
        let mut result = Ok(());
        while !chunk.bytes.is_empty() && result.is_ok() {
            result = file.write(&chunk.bytes).map(|written| drop(chunk.bytes.drain(..written)));
        }
        self.open = Some((chunk.segment, file));
        result
    }

    pub fn sync(&mut self) -> io::Result<()> {
        self.open.as_ref().map_or(Ok(()), |(_, file)| file.sync_data())
    }

    fn create(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let draft = self.dir.join("segment.new");
        let mut file =
            File::options().write(true).create(true).truncate(true).mode(0o640).open(&draft)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        std::fs::rename(draft, path)?;
        File::open(&self.dir)?.sync_all()
    }
}

/// Opens a segment for appending, and ends a torn last line so that it spoils no other.
fn open_at_line_start(path: &Path) -> io::Result<File> {
    let mut file = File::options().read(true).append(true).create(true).mode(0o640).open(path)?;
    if let Some(end) = file.metadata()?.len().checked_sub(1) {
        let mut last = [0];
        file.read_exact_at(&mut last, end)?;
        if last != *b"\n" {
            file.write_all(b"\n")?;
        }
    }
    Ok(file)
}

/// Whether a daemon holds the folder now.
pub fn has_writer(dir: &Path) -> bool {
    File::open(dir.join(LOCK_FILE))
        .is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
}
