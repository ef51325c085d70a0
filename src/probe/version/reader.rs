//! The threads that read files for the versions of all runs.

use std::sync::Arc;

use tokio::runtime::{Builder, Runtime};
use tokio::sync::Semaphore;

use super::files::Checksums;

const THREADS: usize = 4;

pub struct Reader {
    checksums: Arc<Checksums>,
    /// A search waits here and not in the threads' queue, so that it can be called off.
    turns: Arc<Semaphore>,
    /// Only its blocking threads are used. The daemon's own have no such limit, and a burst of
    /// starts would leave dozens of their stacks in memory.
    threads: Option<Runtime>,
}

impl Reader {
    pub fn new() -> std::io::Result<Self> {
        let threads = Some(Builder::new_current_thread().max_blocking_threads(THREADS).build()?);
        Ok(Self { checksums: Arc::default(), turns: Arc::new(Semaphore::new(THREADS)), threads })
    }

    pub(super) async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Checksums) -> Option<T> + Send + 'static,
    ) -> Option<T> {
        let turn = self.turns.clone().acquire_owned().await.ok()?;
        let checksums = self.checksums.clone();
        let in_turn = move || (work(&checksums), turn);
        self.threads.as_ref()?.spawn_blocking(in_turn).await.ok()?.0
    }
}

impl Drop for Reader {
    /// Waits for no thread, since one may be stuck on a disk.
    fn drop(&mut self) {
        if let Some(threads) = self.threads.take() {
            threads.shutdown_background();
        }
    }
}
