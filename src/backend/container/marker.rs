//! Notes which run we have asked the engine to restart, until that is over.
//!
//! A container that an interrupted restart left stopped looks like one that a person stopped. The
//! log's intent does not tell them apart, since it is written before the gates and the hook.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use crate::events::{MemberId, RunId};
use crate::os::blocking;

/// A disk that stands still must not hold up the replacement of a hung run.
const DISK_PATIENCE: Duration = Duration::from_secs(5);

pub struct Marker {
    path: PathBuf,
    run: Option<(RunId, SystemTime)>,
}

impl Marker {
    pub async fn open(state_dir: &Path, id: &MemberId) -> Self {
        let name = format!("restarting-{:08x}", crc32fast::hash(id.to_string().as_bytes()));
        let mut marker = Self { path: state_dir.join(name), run: None };
        marker.run = (marker.on_disk(|path| {
            Ok((RunId(std::fs::read_to_string(path)?), path.metadata()?.modified()?))
        }))
        .await;
        marker
    }

    /// How long ago we asked for the restart of this run, if we did.
    pub fn age(&self, run: Option<&RunId>) -> Option<Duration> {
        let (_, since) = self.run.as_ref().filter(|(own, _)| Some(own) == run)?;
        Some(since.elapsed().unwrap_or_default())
    }

    /// It is not synced: after a power cut there may be only an alarm.
    pub async fn set(&mut self, run: RunId) {
        self.run = Some((run.clone(), SystemTime::now()));
        self.on_disk(move |path| std::fs::write(path, run.0)).await;
    }

    pub async fn clear(&mut self) {
        if self.run.take().is_some() {
            self.on_disk(|path| std::fs::remove_file(path)).await;
        }
    }

    async fn on_disk<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Path) -> std::io::Result<T> + Send + 'static,
    ) -> Option<T> {
        let path = self.path.clone();
        tokio::time::timeout(DISK_PATIENCE, blocking(move || work(&path))).await.ok()?.ok()
    }
}
