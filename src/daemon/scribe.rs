//! Puts events on disk from a thread of its own, so that a slow disk delays no respawn.

use std::collections::VecDeque;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::Duration;

use tokio::sync::watch;

use crate::events::{self, Chunk, Encoder, Entry, Ledger, Store};
use crate::policy::MemberId;
use crate::target::clock;

const RETRY_AFTER: Duration = Duration::from_secs(1);
/// Events that may wait for the disk. Later ones are dropped, and a checkpoint sums them up.
const MOST_WAITING: u64 = 50_000;

pub enum Progress {
    /// All that came before this member's request is on disk.
    Stored(MemberId),
    /// Writing has begun to fail, or works again.
    Trouble(Option<String>),
}

#[derive(Default, PartialEq)]
struct DiskState {
    stored_seq: u64,
    error: Option<String>,
}

pub struct Scribe {
    dir: PathBuf,
    encoder: Encoder,
    chunks: Sender<Chunk>,
    disk: watch::Receiver<DiskState>,
    thread: JoinHandle<()>,
    to_confirm: VecDeque<(u64, MemberId)>,
    failing: bool,
    max_size: Arc<AtomicU64>,
}

impl Scribe {
    pub fn start(store: Store, encoder: Encoder, dir: &Path) -> io::Result<Self> {
        let (chunks, inbox) = std::sync::mpsc::channel();
        let (state, disk) = watch::channel(DiskState { stored_seq: encoder.seq(), error: None });
        let max_size = Arc::new(AtomicU64::new(u64::MAX));
        let (folder, limit) = (dir.to_owned(), max_size.clone());
        let make_room = move || retire(&folder, limit.load(Ordering::Relaxed));
        let thread = std::thread::Builder::new()
            .spawn(move || write_until_closed(store, &inbox, &state, make_room))?;
        let (dir, to_confirm) = (dir.into(), VecDeque::new());
        Ok(Self { dir, encoder, chunks, disk, thread, to_confirm, failing: false, max_size })
    }

    /// The log is cut to this many bytes whenever a segment begins.
    pub fn set_max_size(&self, bytes: u64) {
        self.max_size.store(bytes, Ordering::Relaxed);
    }

    /// The `ledger` must already include the `entries`.
    pub fn append(&mut self, entries: Vec<Entry>, ledger: &Ledger, to_confirm: Vec<MemberId>) {
        if entries.is_empty() && !self.encoder.must_rotate() {
            self.to_confirm.extend(to_confirm.into_iter().map(|id| (self.encoder.seq(), id)));
            return;
        }
        let awaited = if self.encoder.seq() - self.disk.borrow().stored_seq > MOST_WAITING {
            self.encoder.rotate_next();
            self.encoder.seq() + 1
        } else {
            for chunk in self.encoder.encode(entries, ledger, clock::now()) {
                let _ = self.chunks.send(chunk);
            }
            self.encoder.seq()
        };
        self.to_confirm.extend(to_confirm.into_iter().map(|id| (awaited, id)));
    }

    /// Waits until all so far is on disk. False if writing fails.
    pub fn stored(&self) -> impl Future<Output = bool> + use<> {
        let (mut disk, seq) = (self.disk.clone(), self.encoder.seq());
        async move {
            let state = disk.wait_for(|disk| disk.stored_seq >= seq || disk.error.is_some()).await;
            state.is_ok_and(|disk| disk.error.is_none())
        }
    }

    pub async fn progress(&mut self) -> Progress {
        loop {
            if let Some(progress) = self.news() {
                return progress;
            }
            if self.disk.changed().await.is_err() {
                std::future::pending::<()>().await;
            }
        }
    }

    fn news(&mut self) -> Option<Progress> {
        let disk = self.disk.borrow_and_update();
        if disk.error.is_some() != self.failing {
            self.failing = !self.failing;
            if !self.failing {
                tracing::info!("the event log is being written again");
            }
            return Some(Progress::Trouble(disk.error.as_ref().map(|error| {
                let dir = self.dir.display();
                format!("cannot write the event log in {dir}: {error}; planned restarts wait until that is mended")
            })));
        }
        self.to_confirm.front().filter(|(seq, _)| *seq <= disk.stored_seq)?;
        self.to_confirm.pop_front().map(|(_, id)| Progress::Stored(id))
    }

    /// Waits until all is on disk, or has failed once more.
    pub fn finish(self) {
        drop(self.chunks);
        let _ = self.thread.join();
    }
}

fn retire(dir: &Path, max_size: u64) {
    match events::retire(dir, max_size) {
        Ok(0) => {}
        Ok(count) => tracing::info!("old log segments deleted to stay in `max_log_size`: {count}"),
        Err(error) => tracing::warn!("cannot delete old segments in {}: {error}", dir.display()),
    }
}

fn write_until_closed(
    mut store: Store,
    inbox: &Receiver<Chunk>,
    state: &watch::Sender<DiskState>,
    make_room: impl Fn(),
) {
    let mut queue = VecDeque::new();
    let mut written_seq = state.borrow().stored_seq;
    loop {
        let patience = if state.borrow().error.is_some() { RETRY_AFTER } else { Duration::MAX };
        let next = inbox.recv_timeout(patience);
        let closed = matches!(next, Err(RecvTimeoutError::Disconnected));
        queue.extend(next.into_iter().chain(inbox.try_iter()));
        let mut write_all = || {
            while let Some(chunk) = queue.front_mut() {
                store.write(chunk)?;
                if chunk.opens_segment() {
                    make_room();
                }
                written_seq = chunk.last_seq;
                queue.pop_front();
            }
            store.sync()
        };
        let error = write_all().err().map(|error| error.to_string());
        let stored_seq = if error.is_none() { written_seq } else { state.borrow().stored_seq };
        state.send_replace(DiskState { stored_seq, error });
        if closed {
            return;
        }
    }
}
