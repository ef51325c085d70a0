//! A task that must not outlive its owner.

use tokio::task::{JoinHandle, spawn_local};

/// Dropping it calls the work off.
pub struct Task<T = ()>(JoinHandle<T>);

impl<T: 'static> Task<T> {
    pub fn spawn(work: impl Future<Output = T> + 'static) -> Self {
        Self(spawn_local(work))
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}
