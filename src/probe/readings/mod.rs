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
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub use meter::{Host, Meter, Service};
use tokio::sync::watch;
use tokio::task::spawn_local;
use tokio::time::{Instant, sleep_until};
use total::Total;
use worker::Worker;

use crate::backend::main_process::MainProcess;
use crate::backend::{Link, World};
use crate::config::{Monitoring, Policy, Source, Target};
use crate::events::{MemberId, Reading, RunId};
use crate::os::task::Task;
use crate::policy::{Fact, Measurement};
use crate::probe::Subject;

/// The first wait for a run to be ready. Each further one is twice as long.
const FIRST_WAIT: Duration = Duration::from_millis(250);

/// Samples the current run of each member.
pub struct Sampler {
    runs: RefCell<BTreeMap<MemberId, Sampling>>,
    worker: Worker,
    epoch: Instant,
}

struct Sampling {
    run: Rc<Run>,
    _task: Task,
}

struct Run {
    member: MemberId,
    id: RunId,
    pid: Cell<u32>,
    main: Rc<MainProcess>,
    /// For a unit, `None` until systemd has said.
    service: RefCell<Option<Service>>,
    /// Of memory and of open files. A sample of the counter repeats them.
    limits: Cell<(Option<f64>, Option<f64>)>,
}

impl Sampler {
    pub fn new() -> Self {
        Self { runs: RefCell::default(), worker: Worker::default(), epoch: Instant::now() }
    }

    pub fn forget(&self, id: &MemberId) {
        self.runs.borrow_mut().remove(id);
    }

    /// Follows what a target tells.
    pub fn notice(&self, link: &Link, fact: &Fact) {
        let is_current =
            |id: &RunId| self.runs.borrow().get(&link.id).is_some_and(|at| at.run.id == *id);
        match fact {
            Fact::Running(start) if is_current(&start.run) => {
                self.runs
                    .borrow()
                    .get(&link.id)
                    .inspect(|sampling| sampling.run.pid.set(start.pid));
            }
            Fact::Running(start) | Fact::Renewed(start) => {
                let policy = link.policy();
                let service = (!matches!(policy.target, Target::Unit(_))).then(|| Service {
                    main: start.pid,
                    is_marked: policy.supervises(),
                    ..Service::default()
                });
                let run = Rc::new(Run {
                    member: link.id.clone(),
                    id: start.run.clone(),
                    pid: Cell::new(start.pid),
                    main: link.main.clone(),
                    service: RefCell::new(service),
                    limits: Cell::default(),
                });
                let _task =
                    Task::spawn(run.clone().follow(link.world.clone(), link.policy.clone()));
                self.runs.borrow_mut().insert(link.id.clone(), Sampling { run, _task });
            }
            Fact::Ended { run, .. } if is_current(run) => self.forget(&link.id),
            Fact::Absent | Fact::Trouble(_) => self.forget(&link.id),
            _ => {}
        }
    }

    /// Says where the current run of a unit is, without waiting for the answer.
    pub fn locate(&self, id: &MemberId, service: impl Future<Output = Service> + 'static) {
        if let Some(run) = self.runs.borrow().get(id).map(|sampling| sampling.run.clone()) {
            spawn_local(async move { drop(run.service.replace(Some(service.await))) });
        }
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
    async fn follow(self: Rc<Self>, world: Rc<World>, mut policies: watch::Receiver<Arc<Policy>>) {
        let mut wait = FIRST_WAIT;
        let (service, mut due) = loop {
            wait = wait.min(policies.borrow().monitoring.every);
            let due = world.sampler.tick(wait).await;
            if world.checkers.is_ready(&self.member)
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
                    Some(source) => Box::pin(self.keep_counting(&world, source, monitoring)).await,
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
                () = self.keep_measuring(&world, &meter, due, every) => {}
                () = count => {}
            }
            due = Instant::now();
        }
    }

    async fn keep_measuring(
        &self,
        world: &World,
        meter: &Arc<Mutex<Meter>>,
        mut due: Instant,
        every: Duration,
    ) {
        loop {
            // It is locked only while a thread is stuck on it.
            if let Ok(mut meter) = meter.try_lock() {
                meter.follow(self.pid.get());
            }
            let measurement = world.sampler.worker.measure(meter, due.into_std()).await;
            if let Some(stat) = meter.try_lock().ok().and_then(|meter| meter.main()) {
                self.main.note(stat);
            }
            if let Some(measurement) = measurement {
                self.limits.set((measurement.memory_limit, measurement.fds_limit));
                self.tell(world, measurement).await;
            }
            due = world.sampler.tick(every).await;
        }
    }

    async fn keep_counting(&self, world: &World, source: &Source, monitoring: &Monitoring) {
        let (mut has_warned, mut total) = (false, Total::default());
        loop {
            let subject = Subject { world, id: &self.member, pid: self.pid.get() };
            match subject.number(source).await {
                Ok(parts) => {
                    let count =
                        if monitoring.counter_is_gauge { parts.sum() } else { total.add(parts) };
                    let (memory_limit, fds_limit) = self.limits.get();
                    let values = vec![(Reading::Counter, count)];
                    self.tell(world, Measurement { values, memory_limit, fds_limit }).await;
                }
                Err(why) if !std::mem::replace(&mut has_warned, true) => {
                    tracing::warn!("{}: its counter cannot be read: {why}", self.member);
                }
                Err(_) => {}
            }
            world.sampler.tick(monitoring.every).await;
        }
    }

    async fn tell(&self, world: &World, measurement: Measurement) {
        let fact = Fact::Measured(self.id.clone(), measurement);
        world.report(self.member.clone(), fact).await;
    }
}
