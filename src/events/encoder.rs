//! Turns entries into the bytes of the log at once. The [`super::Store`] puts them on disk, where a
//! slow or full disk holds up nobody else.

use super::codec::{self, FORMAT_VERSION};
use super::reader::Replay;
use super::{Entry, Event, Ledger, Record};
use crate::units::Now;

/// Events in a segment before the next begins. This much replays in about ten milliseconds.
const SEGMENT_BYTES: u64 = 1 << 20;

/// Bytes for one segment.
#[derive(Debug)]
pub struct Chunk {
    pub(super) segment: u64,
    /// These bytes begin the segment, so they appear all at once or not at all.
    pub(super) opens: bool,
    pub(super) bytes: Vec<u8>,
    /// The sequence number of the last record in it.
    pub last_seq: u64,
}

impl Chunk {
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
            // A damaged line may have held a higher number than any that survived. An edited
            // one may hold a number that leaves no room to count on.
            seq: replay.last_seq.min(u64::MAX / 2) + replay.damage.len() as u64,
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

    /// Makes the next call begin a segment, whose checkpoints cover any records that were lost.
    pub fn rotate_next(&mut self) {
        self.must_rotate = true;
    }

    /// The chunks for `entries`. The `ledger` must already include them.
    pub fn encode(&mut self, entries: Vec<Entry>, ledger: &Ledger, now: Now) -> Vec<Chunk> {
        let opens = self.segment == 0;
        self.segment = self.segment.max(1);
        let events = self.chunk(entries, opens);
        self.event_bytes += events.bytes.len() as u64;
        // Large checkpoints come less often, so that they never take most of the disk.
        if self.event_bytes < SEGMENT_BYTES.max(self.checkpoint_bytes) && !self.must_rotate {
            return vec![events];
        }
        let checkpoints = ledger.processes.iter().map(|(process, history)| {
            let (of, state) = (ledger.processes.len(), history.clone());
            Entry::new(now, process, "", Event::Checkpoint { of, state })
        });
        self.segment += 1;
        let checkpoints = self.chunk(checkpoints, true);
        (self.event_bytes, self.checkpoint_bytes) = (0, checkpoints.bytes.len() as u64);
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
