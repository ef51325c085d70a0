//! Notices the workers that a service loses, where nobody has set `workers`.
//!
//! It costs a service with one process nothing: it looks only when a sample has found a change.

use std::collections::BTreeSet;
use std::time::Duration;

use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::time::{Instant, sleep, sleep_until};

use crate::backend::worker::{self, SETTLED, Worker};
use crate::backend::{World, exit};
use crate::os::procfs::Stat;
use crate::os::{blocking, clock};
use crate::policy::{Ending, Fact};
use crate::probe::Subject;
use crate::probe::family::Family;

/// Each takes two descriptors.
const MOST_HELD: usize = 256;
/// A worker's error status counts from this age, and a helper's fatal signal from the next. Until
/// then it is a short-lived child. `min_age` may lower both.
const LASTING_WORKER: Duration = Duration::from_secs(10);
const LASTING_HELPER: Duration = Duration::from_secs(60);
/// A master that wants another worker has started it by then.
const TIME_TO_REPLACE: Duration = Duration::from_secs(2);

pub async fn watch(world: &World, subject: &Subject) -> ! {
    subject.main.family_changed().await;
    // Boxed, so that a service with one process pays for none of it.
    Box::pin(follow(world, subject)).await
}

async fn follow(world: &World, subject: &Subject) -> ! {
    let (mut held, mut ends) = (BTreeSet::new(), FuturesUnordered::new());
    let mut due = Some(Instant::now());
    loop {
        tokio::select! {
            () = subject.main.family_changed() => due = due.or(Some(Instant::now())),
            Some(id) = ends.next() => {
                held.remove(&id);
                // The next sample would find its successor, which may not live that long.
                due = due.or(Some(Instant::now() + SETTLED));
            }
            () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {
                due = None;
                let Some(main) = subject.main.stat() else { continue };
                let Family { master, workers, helpers } = look(main).await;
                let all = workers.iter().map(|it| (it, true));
                for (child, is_worker) in all.chain(helpers.iter().map(|it| (it, false))) {
                    let id = child.stat.id();
                    // A young one may be a fork on its way to another program.
                    if worker::age(child) < SETTLED {
                        due = is_worker.then(|| Instant::now() + SETTLED).or(due);
                    }
                    let is_new = held.len() < MOST_HELD && !held.contains(&id);
                    let is_known = !is_worker || worker::age(child) >= SETTLED;
                    if is_new && is_known && let Some(child) = Worker::hold(child, master, world) {
                        held.insert(id);
                        ends.push(async move {
                            attend(subject, child, is_worker).await;
                            id
                        });
                    }
                }
            }
        }
    }
}

async fn look(main: Stat) -> Family {
    blocking(move || Family::of(main, None)).await
}

async fn attend(subject: &Subject, child: Worker, is_worker: bool) {
    child.process.end().await;
    let (age, ended) = (child.process.age(), clock::monotonic());
    let Some(status) = child.exit_status().await else { return };
    let Ending::Failed(cause) = exit::judge(status, None) else { return };
    let has_lasted = |lasting: Duration| age >= lasting.min(subject.policy().min_age());
    let is_lost = match exit::is_fatal(status) {
        true => is_worker || has_lasted(LASTING_HELPER),
        // A child that ends its one job with an error is not replaced.
        false if is_worker && exit::is_error(status) && has_lasted(LASTING_WORKER) => {
            sleep(TIME_TO_REPLACE).await;
            let (successors, since) =
                (look(child.master).await.workers, clock::monotonic() - ended);
            successors.iter().any(|it| worker::age(it) <= since + SETTLED)
        }
        false => false,
    };
    if is_lost && child.master.still_lives() {
        subject.report(Fact::WorkersLost { cause, count: 1, pid: Some(child.stat.pid) }).await;
    }
}
