//! Runs what may wait for a disk or a network, so that the event loop's thread never does.

use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::timeout;

/// A burst of starts would otherwise leave dozens of threads and their stacks in memory.
static TURNS: Semaphore = Semaphore::const_new(2);
/// Work that takes this long keeps its thread, and no longer holds up other work.
const STUCK: Duration = Duration::from_millis(100);

/// Runs `future` on a runtime with one thread, which is all that the daemon needs.
pub fn block_on<T>(future: impl Future<Output = T>) -> std::io::Result<T> {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    // A smaller buffer than the default. Further events wait for the next tick.
    builder.max_io_events_per_tick(64);
    // Threads that are stuck on a dead disk must leave room for those that start other commands.
    let runtime = builder.enable_all().max_blocking_threads(1 << 16).build()?;
    let output = tokio::task::LocalSet::new().block_on(&runtime, future);
    runtime.shutdown_background();
    Ok(output)
}

pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    blocking_in_turn(&TURNS, work).await
}

/// The same, with a queue of the caller's own.
pub async fn blocking_in_turn<T: Send + 'static>(
    turns: &Semaphore,
    work: impl FnOnce() -> T + Send + 'static,
) -> T {
    let turn = turns.acquire().await;
    let mut task = tokio::task::spawn_blocking(work);
    let soon = timeout(STUCK, &mut task).await;
    drop(turn);
    let outcome = match soon {
        Ok(outcome) => outcome,
        Err(_) => task.await,
    };
    match outcome.map_err(|error| error.try_into_panic()) {
        Ok(output) => output,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down.
        Err(Err(_)) => std::future::pending().await,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_that_is_stuck_holds_up_no_other() {
        let (releases, waits): (Vec<_>, Vec<_>) =
            (0..5).map(|_| std::sync::mpsc::channel::<()>()).unzip();
        let all = async {
            let stuck = waits.into_iter().map(|wait| blocking(move || wait.recv().is_err()));
            tokio::join!(futures_util::future::join_all(stuck), blocking(|| drop(releases))).0
        };
        assert_eq!(crate::os::block_on(all).unwrap(), [true; 5]);
    }
}
