//! Notices that the configuration file has changed.
//!
//! Editors and ConfigMaps replace files and links, so the folders are watched and the contents
//! compared.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use notify::{RecommendedWatcher, RecursiveMode, Watcher};
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::config::{Config, Document};
use crate::text::BadInput;

/// A file is read this long after it was touched, so that a save in several steps has finished.
const SETTLE: Duration = Duration::from_millis(300);

/// The file that the configuration comes from.
pub struct Source {
    path: PathBuf,
    /// From the command line, in place of the file's.
    state_dir: Option<PathBuf>,
    last_read: Result<Document, BadInput>,
    /// A change takes effect once two readings agree, so that half a file stops no process.
    candidate: Option<Result<Document, BadInput>>,
    watcher: Option<RecommendedWatcher>,
    touched: Arc<Notify>,
    read_at: Option<Instant>,
}

impl Source {
    pub fn open(path: &Path, state_dir: Option<PathBuf>) -> Result<(Self, Config), BadInput> {
        let document = Document::read_trusted(path)?;
        let config = moved_to(Config::parse(&document)?, &state_dir);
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
        // One more reading covers a change made before the watch began.
        let read_at = Some(Instant::now() + SETTLE);
        let mut source = Self {
            path: path.into(),
            state_dir,
            last_read: Ok(document),
            candidate: None,
            watcher,
            touched,
            read_at,
        };
        source.watch_folders();
        Ok((source, config))
    }

    fn watch_folders(&mut self) {
        let paths = [std::path::absolute(&self.path), std::fs::canonicalize(&self.path)];
        let folders: BTreeSet<&Path> =
            paths.iter().flatten().filter_map(|path| path.parent()).collect();
        if let Some(watcher) = &mut self.watcher {
            for folder in folders {
                let _ = watcher.watch(folder, RecursiveMode::NonRecursive);
            }
        }
    }

    /// The new configuration. Unless `asked`, `None` if the file has not changed for good.
    pub fn read_again(&mut self, asked: bool) -> Option<Result<Config, BadInput>> {
        let read = Document::read_trusted(&self.path);
        let candidate = self.candidate.take();
        self.watch_folders();
        if !asked && read == self.last_read {
            return None;
        }
        if !asked && candidate.as_ref() != Some(&read) {
            (self.candidate, self.read_at) = (Some(read), Some(Instant::now() + SETTLE));
            return None;
        }
        self.last_read = read.clone();
        let config = read.and_then(|document| Config::parse_unless_blank(&document));
        Some(config.map(|config| moved_to(config, &self.state_dir)))
    }

    /// Whether the file now has `name`, and still every process of `config`, unlike half a file.
    pub fn only_adds(&self, name: &str, config: &Config) -> bool {
        let new = Document::read_trusted(&self.path).and_then(|document| Config::parse(&document));
        new.is_ok_and(|Config { processes, .. }| {
            let is_kept = |old| processes.contains_key(old);
            processes.contains_key(name) && config.processes.keys().all(is_kept)
        })
    }
}

fn moved_to(config: Config, state_dir: &Option<PathBuf>) -> Config {
    Config { state_dir: state_dir.clone().unwrap_or(config.state_dir), ..config }
}

/// Finishes when the file should be read again.
pub async fn touched(source: &mut Option<Source>) {
    let Some(source) = source else { return std::future::pending().await };
    if source.read_at.is_none() {
        source.touched.notified().await;
    }
    tokio::time::sleep_until(*source.read_at.get_or_insert_with(|| Instant::now() + SETTLE)).await;
    source.read_at = None;
}
