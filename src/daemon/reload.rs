//! Notices that a file of the configuration has changed, and reads them all away from the event loop.
//!
//! Editors and ConfigMaps replace files and links, so the folders are watched and the contents
//! compared.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use notify::{RecommendedWatcher, RecursiveMode, Watcher};
use tokio::sync::{Notify, mpsc};
use tokio::time::{Instant, timeout};

use super::control::Call;
use crate::config::{Config, Files, Folder};
use crate::os::blocking;
use crate::text::BadInput;

/// A file is read this long after it was touched, so that a save in several steps has finished.
const SETTLE: Duration = Duration::from_millis(300);
/// How long the file's disk, or the directory of groups, may take to answer.
const PATIENCE: Duration = Duration::from_secs(10);

/// Why the file is read.
pub enum Cause {
    Change,
    Signal,
    /// `rejuvd reload`.
    Request(Call),
    /// A request names a process that the daemon does not know. The file is taken only if it has
    /// all of these processes, unlike half a file.
    NewProcess(Call, BTreeSet<String>),
}

/// A reading of the file. `config` is `None` if there is nothing to take up.
pub struct Reread {
    pub cause: Cause,
    pub config: Option<Result<Config, BadInput>>,
}

/// The daemon's end of the task that reads.
pub struct Reloader {
    causes: mpsc::UnboundedSender<Cause>,
    /// Boxed, since a channel takes room for 32 at once.
    readings: mpsc::Receiver<Box<Reread>>,
}

impl Reloader {
    pub fn start(source: Option<Source>) -> Self {
        let ((causes, inbox), (outbox, readings)) = (mpsc::unbounded_channel(), mpsc::channel(1));
        if let Some(source) = source {
            tokio::task::spawn_local(source.serve(inbox, outbox));
        }
        Self { causes, readings }
    }

    /// Gives `cause` back if the daemon has no file.
    pub fn ask(&self, cause: Cause) -> Option<Cause> {
        self.causes.send(cause).err().map(|unsent| unsent.0)
    }

    pub async fn next(&mut self) -> Option<Reread> {
        self.readings.recv().await.map(|it| *it)
    }
}

/// What the command line adds to the file.
#[derive(Clone)]
pub struct Flags {
    /// In place of the file's.
    pub state_dir: Option<PathBuf>,
    /// Unless the file says otherwise.
    pub discover: bool,
}

impl Flags {
    pub fn apply(&self, mut config: Config) -> Config {
        config.state_dir = self.state_dir.clone().unwrap_or(config.state_dir);
        config.containers.discover = config.containers.discover.or(self.discover.then_some(true));
        config
    }
}

/// The files that the configuration comes from.
pub struct Source {
    path: PathBuf,
    flags: Flags,
    last_read: Result<Files, BadInput>,
    /// The files that had something in them, when all were last valid.
    filled: BTreeSet<PathBuf>,
    /// A change takes effect once two readings agree, so that half a file stops no process.
    candidate: Option<Result<Files, BadInput>>,
    watcher: Arc<Mutex<Option<RecommendedWatcher>>>,
    touched: Arc<Notify>,
    read_at: Option<Instant>,
}

impl Source {
    pub fn open(path: &Path, flags: Flags) -> Result<(Self, Config), BadInput> {
        let files = Files::read_trusted(path)?;
        let config = flags.apply(Config::of(&files)?);
        let touched = Arc::new(Notify::new());
        let notifier = touched.clone();
        let watcher = notify::recommended_watcher(move |event: notify::Result<notify::Event>| {
            // Our own reading is reported too.
            if !event.is_ok_and(|event| event.kind.is_access()) {
                notifier.notify_one();
            }
        });
        let watcher = watcher
            .inspect_err(|error| {
                tracing::warn!("cannot watch the configuration, so reload it by hand: {error}")
            })
            .ok();
        let source = Self {
            path: path.into(),
            flags,
            filled: files.filled(),
            last_read: Ok(files),
            candidate: None,
            watcher: Arc::new(Mutex::new(watcher)),
            touched,
            // This reading begins the watch, and covers a change made before it.
            read_at: Some(Instant::now() + SETTLE),
        };
        Ok((source, config))
    }

    async fn serve(
        mut self,
        mut causes: mpsc::UnboundedReceiver<Cause>,
        out: mpsc::Sender<Box<Reread>>,
    ) {
        loop {
            let cause = tokio::select! {
                Some(cause) = causes.recv() => cause,
                () = self.await_change() => Cause::Change,
            };
            let config = self.read_again(&cause).await;
            if out.send(Reread { cause, config }.into()).await.is_err() {
                return;
            }
        }
    }

    async fn await_change(&mut self) {
        if self.read_at.is_none() {
            self.touched.notified().await;
        }
        tokio::time::sleep_until(*self.read_at.get_or_insert_with(|| Instant::now() + SETTLE))
            .await;
        self.read_at = None;
    }

    async fn read_again(&mut self, cause: &Cause) -> Option<Result<Config, BadInput>> {
        let (path, watcher) = (self.path.clone(), self.watcher.clone());
        let read = in_time(&self.path, move || {
            watch_folders(&watcher, &path);
            Files::read_trusted(&path)
        });
        let read = read.await;
        if matches!(cause, Cause::Change) {
            let candidate = self.candidate.take();
            if read == self.last_read {
                return None;
            }
            if candidate.as_ref() != Some(&read) {
                (self.candidate, self.read_at) = (Some(read), Some(Instant::now() + SETTLE));
                return None;
            }
        }
        let files =
            read.clone().and_then(|files| files.refuse_emptied(&self.filled).and(Ok(files)));
        let config = in_time(&self.path, || Config::of(&files?)).await;
        if let Cause::NewProcess(_, needed) = cause {
            let processes = &config.as_ref().ok()?.processes;
            needed.iter().all(|name| processes.contains_key(name)).then_some(())?;
        }
        if let (Ok(files), Ok(_)) = (&read, &config) {
            self.filled = files.filled();
        }
        self.last_read = read;
        Some(config.map(|config| self.flags.apply(config)))
    }
}

async fn in_time<T: Send + 'static>(
    path: &Path,
    work: impl FnOnce() -> Result<T, BadInput> + Send + 'static,
) -> Result<T, BadInput> {
    let late = format!("{} takes too long to read: check its disk, then reload", path.display());
    timeout(PATIENCE, blocking(work)).await.unwrap_or(Err(BadInput(late)))
}

fn watch_folders(watcher: &Mutex<Option<RecommendedWatcher>>, path: &Path) {
    let drop_ins = Folder::beside(path);
    let watch = |folders: BTreeSet<PathBuf>| {
        if let Ok(Some(watcher)) = watcher.try_lock().as_deref_mut() {
            for folder in folders {
                let _ = watcher.watch(&folder, RecursiveMode::NonRecursive);
            }
        }
    };
    let parents = |file: &Path| {
        let paths = [std::path::absolute(file), std::fs::canonicalize(file)];
        paths.into_iter().flatten().filter_map(|path| Some(path.parent()?.to_path_buf()))
    };
    // The main file's folder tells when the other is created, which is watched before it is listed.
    watch(parents(path).collect());
    watch(std::fs::canonicalize(drop_ins.path()).into_iter().collect());
    let files = drop_ins.list().unwrap_or_default().drop_ins;
    watch(files.iter().filter(|file| file.is_symlink()).flat_map(|file| parents(file)).collect());
}
