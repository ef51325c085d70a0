//! Puts events on disk from a thread of its own, so that a slow disk delays no respawn.

use std::collections::VecDeque;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, Sender};
use std::thread::JoinHandle;
use std::time::Duration;

use notify::{RecommendedWatcher, RecursiveMode, Watcher};
use tokio::sync::watch;

use crate::events::{self, Chunk, Encoder, Entry, Ledger, MemberId, Store};
use crate::os::clock;

const RETRY_AFTER: Duration = Duration::from_secs(1);
/// Events that may wait for the disk. Later ones are dropped, and a checkpoint sums them up.
const MOST_WAITING: u64 = 50_000;

pub enum Progress {
    /// All that came before this member's request is on disk.
    Stored(MemberId),
    /// Writing has begun to fail, or works again.
    Trouble(Option<String>),
    /// Somebody has moved or cut a file in the folder. The next append begins a new segment.
    Disturbed,
}

enum Message {
    Write(Chunk),
    /// Something in the folder has changed.
    Look,
    Close,
}

#[derive(Default, PartialEq)]
struct DiskState {
    stored_seq: u64,
    error: Option<String>,
    disturbances: u64,
}

pub struct LogWriter {
    dir: PathBuf,
    encoder: Encoder,
    writer: Sender<Message>,
    disk: watch::Receiver<DiskState>,
    thread: JoinHandle<()>,
    to_confirm: VecDeque<(u64, MemberId)>,
    failing: bool,
    disturbances: u64,
    max_size: Arc<AtomicU64>,
}

impl LogWriter {
    pub fn start(store: Store, encoder: Encoder, dir: &Path) -> io::Result<Self> {
        let (writer, inbox) = std::sync::mpsc::channel();
        let (state, disk) =
            watch::channel(DiskState { stored_seq: encoder.seq(), ..DiskState::default() });
        let max_size = Arc::new(AtomicU64::new(u64::MAX));
        let (watcher, limit) = (folder_watcher(writer.clone()), max_size.clone());
        let worker = Writer { store, dir: dir.into(), watcher, max_size: limit, state };
        Ok(Self {
            dir: dir.into(),
            encoder,
            writer,
            disk,
            thread: std::thread::Builder::new().spawn(move || worker.run(&inbox))?,
            to_confirm: VecDeque::new(),
            failing: false,
            disturbances: 0,
            max_size,
        })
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
                let _ = self.writer.send(Message::Write(chunk));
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
                format!("cannot write the event log in {dir}: {error}; planned restarts wait until that is fixed")
            })));
        }
        if std::mem::replace(&mut self.disturbances, disk.disturbances) != disk.disturbances {
            tracing::warn!(
                "a file of the event log in {} was moved or cut, so a new segment begins; \
                 leave that folder out of log rotation, since `max_log_size` bounds it",
                self.dir.display()
            );
            self.encoder.rotate_next();
            return Some(Progress::Disturbed);
        }
        self.to_confirm.front().filter(|(seq, _)| *seq <= disk.stored_seq)?;
        self.to_confirm.pop_front().map(|(_, id)| Progress::Stored(id))
    }

    /// Waits until all is on disk, or has failed once more.
    pub async fn finish(mut self, ledger: &Ledger) {
        self.stored().await;
        // The last write may have been the one to find the file gone.
        while self.news().is_some() {}
        self.append(Vec::new(), ledger, Vec::new());
        let _ = self.writer.send(Message::Close);
        let _ = tokio::task::spawn_blocking(|| self.thread.join()).await;
    }
}

/// Without one, a log rotation is noticed at the next event.
fn folder_watcher(writer: Sender<Message>) -> Option<RecommendedWatcher> {
    let watcher = notify::recommended_watcher(move |event: notify::Result<notify::Event>| {
        if !event.is_ok_and(|event| event.kind.is_access()) {
            let _ = writer.send(Message::Look);
        }
    });
    watcher.ok()
}

/// The thread's end.
struct Writer {
    store: Store,
    dir: PathBuf,
    watcher: Option<RecommendedWatcher>,
    max_size: Arc<AtomicU64>,
    state: watch::Sender<DiskState>,
}

impl Writer {
    fn run(mut self, inbox: &Receiver<Message>) {
        self.watch_folder();
        let (mut queue, mut is_closed) = (VecDeque::new(), false);
        while !is_closed {
            let first = if self.state.borrow().error.is_some() {
                std::thread::sleep(RETRY_AFTER);
                Message::Look
            } else {
                inbox.recv().unwrap_or(Message::Close)
            };
            for message in std::iter::once(first).chain(inbox.try_iter()) {
                match message {
                    Message::Write(chunk) => queue.push_back(chunk),
                    Message::Look => {}
                    Message::Close => is_closed = true,
                }
            }
            self.write(&mut queue);
        }
    }

    fn write(&mut self, queue: &mut VecDeque<Chunk>) {
        let DiskState { stored_seq, disturbances: known, .. } = *self.state.borrow();
        let last_seq = queue.back().map_or(stored_seq, |chunk| chunk.last_seq);
        let openings = |queue: &VecDeque<Chunk>| queue.iter().filter(|c| c.opens_segment()).count();
        let to_open = openings(queue);
        let error = self.store.commit(queue).err().map(|error| error.to_string());
        if openings(queue) < to_open {
            self.prune();
        }
        let disturbances = self.store.disturbances();
        if disturbances != known {
            self.watch_folder();
        }
        let stored_seq = if error.is_none() { last_seq } else { stored_seq };
        let new = DiskState { stored_seq, error, disturbances };
        self.state.send_if_modified(|state| std::mem::replace(state, new) != *state);
    }

    fn watch_folder(&mut self) {
        if let Some(watcher) = &mut self.watcher {
            let _ = watcher.watch(&self.dir, RecursiveMode::NonRecursive);
        }
    }

    fn prune(&self) {
        match events::prune(&self.dir, self.max_size.load(Ordering::Relaxed)) {
            Ok(0) => {}
            Ok(count) => {
                tracing::info!("old log segments deleted to stay in `max_log_size`: {count}")
            }
            Err(error) => {
                tracing::warn!("cannot delete old segments in {}: {error}", self.dir.display())
            }
        }
    }
}
