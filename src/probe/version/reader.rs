//! Reads the files for the versions of all runs, away from the event loop.

use std::sync::Arc;

use futures_util::future::LocalBoxFuture;
use tokio::sync::Semaphore;

use super::files::Checksums;
use crate::os::blocking_in_turn;

/// With this many reads slow or stuck, the rest wait.
const MOST_THREADS: usize = 4;

pub struct Reader {
    checksums: Arc<Checksums>,
    threads: Arc<Semaphore>,
    /// Its own, so that no start of a command waits for a checksum.
    turn: Semaphore,
}

impl Reader {
    pub fn new() -> Self {
        let threads = Arc::new(Semaphore::new(MOST_THREADS));
        Self { checksums: Arc::default(), threads, turn: Semaphore::new(1) }
    }

    /// Boxed, so that a search is small while it waits between reads.
    pub(super) fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Checksums) -> Option<T> + Send + 'static,
    ) -> LocalBoxFuture<'_, Option<T>> {
        Box::pin(async move {
            let thread = self.threads.clone().acquire_owned().await.ok()?;
            let checksums = self.checksums.clone();
            blocking_in_turn(&self.turn, move || (work(&checksums), thread)).await.0
        })
    }
}
