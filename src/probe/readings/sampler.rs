//! Samples all runs from one task, so that those which are due together wake the daemon once.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::future::pending;
use std::rc::{Rc, Weak};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

use super::run::Run;
use super::worker::Worker;

/// No more samples than this are in memory at once.
const BATCH: usize = 25;

pub struct Sampler {
    worker: Worker,
    epoch: Instant,
    /// A run may also stand at times for which it is no longer due.
    queue: RefCell<BTreeMap<Instant, Vec<Weak<Run>>>>,
    queued: Notify,
}

impl Sampler {
    /// Its task lasts as long as the runtime.
    pub fn start() -> Rc<Self> {
        let (worker, queue, queued) = Default::default();
        let sampler = Rc::new(Self { worker, epoch: Instant::now(), queue, queued });
        tokio::task::spawn_local(sampler.clone().serve());
        sampler
    }

    /// Waits for the next multiple of `every`, so that runs are sampled together.
    pub async fn tick(&self, every: Duration) -> Instant {
        at(self.next_tick(every)).await
    }

    fn next_tick(&self, every: Duration) -> Option<Instant> {
        let now = Instant::now();
        let past = (now - self.epoch).as_nanos() % every.as_nanos().max(1);
        now.checked_add(every - Duration::from_nanos(past as u64))
    }

    /// In place of its next turn. With no `every`, it has that at once.
    pub(super) fn schedule(&self, run: &Rc<Run>, every: Option<Duration>) {
        run.due.set(every.map_or_else(|| Some(Instant::now()), |every| self.next_tick(every)));
        if let Some(due) = run.due.get() {
            let mut queue = self.queue.borrow_mut();
            let runs = queue.entry(due).or_default();
            // A crash loop must not fill the queue while a far-off time is waited for.
            if runs.len() == runs.capacity() {
                runs.retain(|run| run.strong_count() > 0);
            }
            runs.push(Rc::downgrade(run));
            self.queued.notify_one();
        }
    }

    async fn serve(self: Rc<Self>) {
        loop {
            let first = self.queue.borrow().keys().next().copied();
            let due = tokio::select! {
                biased;
                () = self.queued.notified() => continue,
                due = at(first) => due,
            };
            let runs = self.queue.borrow_mut().remove(&due).unwrap_or_default();
            for batch in runs.chunks(BATCH) {
                let runs = batch.iter().filter_map(Weak::upgrade);
                let runs = runs.filter(|run| run.take_turn(due));
                self.sample(&Vec::from_iter(runs), due).await;
            }
        }
    }

    pub(super) async fn sample(&self, mut runs: &[Rc<Run>], due: Instant) {
        while !runs.is_empty() {
            let meters = runs.iter().map(Run::meter_for_sample).collect();
            let samples = self.worker.measure(meters, due.into_std()).await;
            let (done, rest) = runs.split_at(samples.len().min(runs.len()));
            for (run, sample) in done.iter().zip(samples) {
                run.take_in(sample).await;
            }
            runs = rest;
        }
    }
}

/// `None` is never.
async fn at(time: Option<Instant>) -> Instant {
    let Some(time) = time else { return pending().await };
    sleep_until(time).await;
    time
}
