//! Keeps the daemon from holding memory that it has finished with.

use std::time::Duration;

use tokio::time::{Instant, sleep_until};

/// Work comes in bursts, so memory is given back once there has been none for this long...
const LULL: Duration = Duration::from_secs(2);
/// ...or this long after the first of it.
const LATEST: Duration = Duration::from_secs(60);

/// By default each thread gets a heap of its own, and after one large block, such as a set of
/// checkpoints, blocks up to that size are kept for good. Naming a threshold fixes it in place.
#[allow(unsafe_code)]
pub fn keep_small() {
    // SAFETY: `mallopt` takes no pointers, and holds the allocator's lock.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 << 10);
    }
}

/// For work at the start, such as parsing. A thread keeps the stack that it has used, and glibc
/// keeps the small blocks that it has freed, until the thread ends. Call [`keep_small`] first.
pub fn on_passing_thread<T: Send>(work: impl Fn() -> T + Sync) -> T {
    std::thread::scope(|scope| match std::thread::Builder::new().spawn_scoped(scope, &work) {
        Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        Err(_) => work(),
    })
}

/// Returns the free pages to the system.
#[allow(unsafe_code)]
pub fn trim() {
    // SAFETY: as above.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Says when to give back what some work has taken, such as a replay, a reload or a decision.
#[derive(Default)]
pub struct Tidying {
    first_and_last_work: Option<(Instant, Instant)>,
}

impl Tidying {
    pub fn note_work(&mut self) {
        let now = Instant::now();
        self.first_and_last_work.get_or_insert((now, now)).1 = now;
    }

    pub async fn due(&mut self) {
        let Some((first, last)) = self.first_and_last_work else {
            return std::future::pending().await;
        };
        sleep_until((last + LULL).min(first + LATEST)).await;
        self.first_and_last_work = None;
    }
}
