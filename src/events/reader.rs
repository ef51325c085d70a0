//! Reads the log: all of it in order, or just enough to rebuild the ledger.

use std::fmt;
use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::codec::{self, FORMAT_VERSION};
use super::{Event, Ledger, Line, Record};

/// Far above the longest record, a checkpoint. A longer line is damage, and is read in pieces.
const LONGEST_LINE: u64 = 16 << 20;

pub(super) fn segment_path(dir: &Path, number: u64) -> PathBuf {
    dir.join(format!("events-{number:08}.jsonl"))
}

/// The numbers of the segments in `dir`, oldest first.
pub(super) fn segments(dir: &Path) -> std::io::Result<Vec<u64>> {
    let entries = match std::fs::read_dir(dir) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries?,
    };
    let mut numbers: Vec<u64> = entries
        .flatten()
        .filter_map(|entry| {
            entry
                .file_name()
                .to_str()?
                .strip_prefix("events-")?
                .strip_suffix(".jsonl")?
                .parse()
                .ok()
        })
        .collect();
    numbers.sort_unstable();
    Ok(numbers)
}

/// In bytes: what a replay has to read.
pub fn newest_segment_size(dir: &Path) -> Option<u64> {
    Some(segment_path(dir, segments(dir).ok()?.pop()?).metadata().ok()?.len())
}

fn list(dir: &Path) -> Result<Vec<u64>> {
    segments(dir).with_context(|| unreadable(dir))
}

fn unreadable(path: &Path) -> String {
    let path = path.display();
    format!("cannot read the event log at {path} (use sudo, or join the daemon's `control_group`)")
}

/// A line that could not be read.
#[derive(Clone, Debug, PartialEq)]
pub struct Damage {
    pub path: PathBuf,
    pub line: u64,
    /// The line is the last, and has no end: a write was cut short.
    pub torn: bool,
}

impl fmt::Display for Damage {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let kind = if self.torn { "torn" } else { "damaged" };
        write!(out, "{}, line {} is {kind}, and was skipped", self.path.display(), self.line)
    }
}

/// A place in the log, from which reading goes on.
pub struct Tail {
    dir: PathBuf,
    segment: u64,
    offset: u64,
    line: u64,
    /// A last line with no end may still be being written, so it is left for the next read.
    follows: bool,
}

impl Tail {
    pub fn new(dir: &Path, follows: bool) -> Self {
        Self { dir: dir.into(), segment: 0, offset: 0, line: 0, follows }
    }

    /// Visits each new record, with its JSON, and returns the damage passed on the way.
    pub fn read(
        &mut self,
        mut visit: impl FnMut(Record, &[u8]) -> Result<()>,
    ) -> Result<Vec<Damage>> {
        let mut damage = Vec::new();
        let numbers = list(&self.dir)?;
        for &number in &numbers {
            if number > self.segment {
                (self.segment, self.offset, self.line) = (number, 0, 0);
            }
            if number == self.segment {
                let may_grow = self.follows && numbers.last() == Some(&number);
                self.read_segment(may_grow, &mut visit, &mut damage)?;
            }
        }
        Ok(damage)
    }

    fn read_segment(
        &mut self,
        may_grow: bool,
        visit: &mut impl FnMut(Record, &[u8]) -> Result<()>,
        damage: &mut Vec<Damage>,
    ) -> Result<()> {
        let path = segment_path(&self.dir, self.segment);
        let mut file = match File::open(&path) {
            // It was pruned since the folder was listed.
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            file => BufReader::new(file.with_context(|| unreadable(&path))?),
        };
        // A log rotation has emptied or replaced it.
        if file.get_ref().metadata()?.len() < self.offset {
            (self.offset, self.line) = (0, 0);
        }
        file.seek(SeekFrom::Start(self.offset))?;
        let mut bytes = Vec::new();
        loop {
            bytes.clear();
            let length = (&mut file).take(LONGEST_LINE).read_until(b'\n', &mut bytes)? as u64;
            let torn = !bytes.ends_with(b"\n") && length < LONGEST_LINE;
            if length == 0 || (torn && may_grow) {
                return Ok(());
            }
            self.offset += length;
            self.line += 1;
            if bytes.trim_ascii().is_empty() {
                continue;
            }
            for line in codec::decode(&bytes) {
                match line {
                    Line::Intact(record, json) => visit(*record, json)?,
                    Line::Damaged => {
                        damage.push(Damage { path: path.clone(), line: self.line, torn })
                    }
                    Line::Newer(version) => bail!(
                        "{} is in format {version}, and this rejuvd reads up to {FORMAT_VERSION}: upgrade rejuvd",
                        path.display()
                    ),
                }
            }
        }
    }
}

/// The state of the log at its end.
#[derive(Default)]
pub struct Replay {
    pub ledger: Ledger,
    pub damage: Vec<Damage>,
    pub(super) last_seq: u64,
    pub(super) last_segment: u64,
    /// The bytes of the last segment that are not checkpoints, and those that are.
    pub(super) event_bytes: u64,
    pub(super) checkpoint_bytes: u64,
}

/// Rebuilds the ledger from the last segment. Where its checkpoints are not all there, earlier
/// segments make up for them.
pub fn replay(dir: &Path) -> Result<Replay> {
    let numbers = list(dir)?;
    for (index, &first) in numbers.iter().enumerate().rev() {
        let (replay, whole) = replay_from(dir, first, &numbers[index..])?;
        if whole || index == 0 {
            return Ok(replay);
        }
    }
    Ok(Replay::default())
}

/// Also tells whether the first segment opens with a whole set of checkpoints.
fn replay_from(dir: &Path, first: u64, numbers: &[u64]) -> Result<(Replay, bool)> {
    let mut replay = Replay::default();
    let (mut found, mut expected) = (0, None);
    for &segment in numbers {
        (replay.last_segment, replay.event_bytes, replay.checkpoint_bytes) = (segment, 0, 0);
        let mut visit = |record: Record, json: &[u8]| {
            if let Event::Checkpoint { of, .. } = record.entry.event {
                replay.checkpoint_bytes += json.len() as u64;
                if segment == first {
                    (found, expected) = (found + 1, Some(of));
                }
            } else {
                replay.event_bytes += json.len() as u64;
            }
            replay.last_seq = replay.last_seq.max(record.seq);
            replay.ledger.apply(&record.entry);
            Ok(())
        };
        Tail { segment, ..Tail::new(dir, false) }.read_segment(
            false,
            &mut visit,
            &mut replay.damage,
        )?;
    }
    Ok((replay, expected == Some(found)))
}
