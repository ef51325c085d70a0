//! Takes the readings of each ready run, for every kind of target.

mod census;
pub mod cgroup;
mod cpu;
pub mod memory;
mod meter;
pub mod process;
#[cfg(test)]
mod tests;
mod total;
mod worker;

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub use meter::{Host, Meter, Service};
use tokio::task::spawn_local;
use tokio::time::{Instant, sleep_until};
use total::Total;
use worker::Worker;

use super::{Scope, Subject};
use crate::config::{Monitoring, Source};
use crate::events::{Reading, RunId};
use crate::os::task::Task;
use crate::policy::{Fact, Measurement, RunStart};

/// The first wait for a run to be ready. Each further one is twice as long.
const FIRST_WAIT: Duration = Duration::from_millis(250);

/// What the samples of all runs share.
pub struct Sampler {
    worker: Worker,
    epoch: Instant,
}

/// Samples one run, until it is dropped.
pub struct Sampling {
    run: Rc<Run>,
    _task: Task,
}

struct Run {
    subject: Rc<Subject>,
    id: RunId,
    pid: Cell<u32>,
    /// For a cgroup, `None` until the backend has said.
    service: RefCell<Option<Service>>,
}

impl Sampling {
    pub fn start(subject: &Rc<Subject>, start: &RunStart) -> Self {
        let is_marked = subject.scope == Scope::Marked;
        let service = Service { main: start.pid, is_marked, ..Service::default() };
        let run = Rc::new(Run {
            subject: subject.clone(),
            id: start.run.clone(),
            pid: Cell::new(start.pid),
            service: RefCell::new((subject.scope != Scope::ControlGroup).then_some(service)),
        });
        Self { _task: Task::spawn(run.clone().follow()), run }
    }

    /// The run has a new main process.
    pub fn follow(&self, pid: u32) {
        self.run.pid.set(pid);
    }

    pub fn locate(&self, service: impl Future<Output = Service> + 'static) {
        let run = self.run.clone();
        spawn_local(async move { drop(run.service.replace(Some(service.await))) });
    }
}

impl Sampler {
    pub fn new() -> Self {
        Self { worker: Worker::default(), epoch: Instant::now() }
    }

    /// Waits for the next multiple of `every`, so that runs are sampled together.
    async fn tick(&self, every: Duration) -> Instant {
        let now = Instant::now();
        let past = (now - self.epoch).as_nanos() % every.as_nanos().max(1);
        let Some(tick) = now.checked_add(every - Duration::from_nanos(past as u64)) else {
            return std::future::pending().await;
        };
        sleep_until(tick).await;
        tick
    }
}

impl Run {
    async fn follow(self: Rc<Self>) {
        let (mut policies, mut wait) = (self.subject.policies.clone(), FIRST_WAIT);
        let (service, mut due) = loop {
            wait = wait.min(policies.borrow().monitoring.every);
            let due = self.subject.probes.sampler.tick(wait).await;
            if self.subject.is_ready()
                && let Some(service) = self.service.take()
            {
                break (service, due);
            }
            wait = wait.saturating_mul(2);
        };
        let meter = Arc::new(Mutex::new(Meter::new(service)));
        loop {
            let policy = policies.borrow_and_update().clone();
            let monitoring = &policy.monitoring;
            let (every, counter) = (monitoring.every, &monitoring.counter);
            let count = async {
                match counter {
                    // Boxed, so that a process with no counter pays for none.
                    Some(source) => Box::pin(self.keep_counting(source, monitoring)).await,
                    None => std::future::pending().await,
                }
            };
            let changed = policies.wait_for(|new| {
                let new = &new.monitoring;
                (new.every, &new.counter, new.counter_is_gauge)
                    != (every, counter, monitoring.counter_is_gauge)
            });
            tokio::select! {
                biased;
                changed = changed => if changed.is_err() { return },
                () = self.keep_measuring(&meter, due, every) => {}
                () = count => {}
            }
            due = Instant::now();
        }
    }

    async fn keep_measuring(&self, meter: &Arc<Mutex<Meter>>, mut due: Instant, every: Duration) {
        loop {
            // It is locked only while a thread is stuck on it.
            if let Ok(mut meter) = meter.try_lock() {
                meter.follow(self.pid.get());
            }
            let measurement =
                self.subject.probes.sampler.worker.measure(meter, due.into_std()).await;
            if let Some(stat) = meter.try_lock().ok().and_then(|meter| meter.main()) {
                self.subject.main.note(stat);
            }
            if let Some(measurement) = measurement {
                self.tell(measurement).await;
            }
            due = self.subject.probes.sampler.tick(every).await;
        }
    }

    async fn keep_counting(&self, source: &Source, monitoring: &Monitoring) {
        let (mut has_warned, mut total) = (false, Total::default());
        loop {
            match self.subject.query(self.pid.get()).number(source).await {
                Ok(parts) => {
                    let count =
                        if monitoring.counter_is_gauge { parts.sum() } else { total.add(parts) };
                    let values = vec![(Reading::Counter, count)];
                    self.tell(Measurement { values, ..Measurement::default() }).await;
                }
                Err(why) if !std::mem::replace(&mut has_warned, true) => {
                    tracing::warn!("{}: its counter cannot be read: {why}", self.subject.id);
                }
                Err(_) => {}
            }
            self.subject.probes.sampler.tick(monitoring.every).await;
        }
    }

    async fn tell(&self, measurement: Measurement) {
        self.subject.report(Fact::Measured(self.id.clone(), measurement)).await;
    }
}
