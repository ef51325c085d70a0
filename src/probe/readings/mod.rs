//! Takes the readings of each ready run, for every kind of target.

mod census;
pub mod cgroup;
mod cpu;
mod inner_limits;
pub mod limits;
pub mod memory;
mod meter;
pub mod process;
mod sources;
pub mod surroundings;
#[cfg(test)]
mod tests;
mod worker;

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::LocalBoxFuture;
pub use meter::{Host, Meter, Reported, Service};
pub use sources::Sources;
use tokio::task::spawn_local;
use tokio::time::{Instant, sleep_until};
use worker::Worker;

use super::page::{Page, Scrape, Scraper};
use super::total::Total;
use super::{Scope, Subject};
use crate::config::{Endpoint, Monitoring, Source};
use crate::events::{Reading, RunId};
use crate::os::task::Task;
use crate::policy::{Fact, LastLook, Measurement, RunStart};

/// The first wait for a run to be ready. Each further one is twice as long.
const FIRST_WAIT: Duration = Duration::from_millis(250);

/// A run with no health check is ready before it listens, so its first scrapes may well fail.
pub const MISSES_TO_WARN: u8 = 10;

/// Asks a supervisor for the readings of a run whose processes are out of sight.
pub trait Reporter {
    fn report(&self) -> LocalBoxFuture<'_, Option<Reported>>;
}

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
    reporter: OnceCell<Box<dyn Reporter>>,
    sources: RefCell<Sources>,
    meter: Arc<Mutex<Meter>>,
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
            reporter: OnceCell::new(),
            sources: RefCell::new(Sources::new(subject.policy().monitoring.metrics.is_some())),
            meter: Arc::default(),
        });
        Self { _task: Task::spawn(run.clone().follow()), run }
    }

    /// The run has a new main process.
    pub fn follow(&self, pid: u32) {
        self.run.pid.set(pid);
    }

    /// A host that is out of memory holds samples up. So if one is under way, there may have been an
    /// OOM kill, and the answer is an empty look instead of `None`.
    pub fn last_look(&self) -> Option<LastLook> {
        self.run.meter.try_lock().map_or(Some(LastLook::default()), |meter| meter.last_look())
    }

    pub fn locate(&self, service: impl Future<Output = Service> + 'static) {
        let run = self.run.clone();
        spawn_local(async move { drop(run.service.replace(Some(service.await))) });
    }

    pub fn rely_on(&self, reporter: Box<dyn Reporter>) {
        if self.run.reporter.set(reporter).is_ok() {
            self.run.service.replace(Some(Service::default()));
        }
    }
}

impl Sampler {
    pub fn new() -> Self {
        Self { worker: Worker::default(), epoch: Instant::now() }
    }

    /// Waits for the next multiple of `every`, so that runs are sampled together.
    pub(super) async fn tick(&self, every: Duration) -> Instant {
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
        let (policies, mut wait) = (self.subject.policies.clone(), FIRST_WAIT);
        let (service, due) = loop {
            wait = wait.min(policies.borrow().monitoring.every);
            let due = self.subject.probes.sampler.tick(wait).await;
            if self.subject.is_ready()
                && let Some(service) = self.service.take()
            {
                break (service, due);
            }
            wait = wait.saturating_mul(2);
        };
        tokio::join!(self.follow_meter(service, due), self.follow_page());
    }

    async fn follow_meter(&self, service: Service, mut due: Instant) {
        let mut policies = self.subject.policies.clone();
        let meter = &self.meter;
        if let Ok(mut meter) = meter.lock() {
            *meter = Meter::new(service);
        }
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
                () = self.keep_measuring(meter, due, every) => {}
                () = count => {}
            }
            due = Instant::now();
        }
    }

    async fn keep_measuring(&self, meter: &Arc<Mutex<Meter>>, mut due: Instant, every: Duration) {
        loop {
            let reported = match self.reporter.get() {
                Some(reporter) => Some(reporter.report().await.unwrap_or_default()),
                None => None,
            };
            // It is locked only while a thread is stuck on it.
            if let Ok(mut meter) = meter.try_lock() {
                meter.follow(self.pid.get());
                reported.into_iter().for_each(|reported| meter.take_in(reported));
            }
            let measurement =
                self.subject.probes.sampler.worker.measure(meter, due.into_std()).await;
            if let Some(stat) = meter.try_lock().ok().and_then(|meter| meter.main()) {
                self.subject.main.note(stat);
            }
            if let Ok(meter) = meter.try_lock() {
                self.subject.main.note_family(meter.members());
            }
            let runtime = measurement.as_ref().and_then(|_| Some(meter.try_lock().ok()?.runtime()));
            let mut measurement = measurement.unwrap_or_default();
            let check_time = self.subject.check_times.take_mean();
            self.sources.borrow_mut().complete(&mut measurement, runtime, check_time);
            self.tell(measurement).await;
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

    /// Scrapes the page that is in force.
    async fn follow_page(&self) {
        let mut policies = self.subject.policies.clone();
        loop {
            let policy = policies.borrow_and_update().clone();
            let metrics = &policy.monitoring.metrics;
            self.sources.borrow_mut().set_page(metrics.is_some());
            let scrape = async {
                match Scraper::of(&policy, &self.subject.id.member) {
                    Some((scraper, page)) => Box::pin(self.keep_scraping(scraper, page)).await,
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                biased;
                changed = policies.wait_for(|new| new.monitoring.metrics != *metrics) => {
                    if changed.is_err() { return }
                }
                () = scrape => {}
            }
        }
    }

    async fn keep_scraping(&self, mut scraper: Scraper, endpoint: Endpoint) {
        let mut misses = 0u8;
        loop {
            let scrape = match Page::fetch(endpoint.clone()).await {
                Ok(page) => scraper.take(&page),
                Err(why) => {
                    misses = misses.saturating_add(1);
                    if misses == MISSES_TO_WARN {
                        tracing::warn!("{}: `metrics_url` cannot be read: {why}", self.subject.id);
                    }
                    Scrape::default()
                }
            };
            let policy = self.subject.policy();
            let measurement = self.sources.borrow_mut().admit(scrape, &scraper, &policy.monitoring);
            self.tell(measurement).await;
            self.subject.probes.sampler.tick(policy.monitoring.every).await;
        }
    }

    async fn tell(&self, measurement: Measurement) {
        if !measurement.values.is_empty() {
            self.subject.report(Fact::Measured(self.id.clone(), measurement)).await;
        }
    }
}
