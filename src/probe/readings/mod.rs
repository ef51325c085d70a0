//! Takes the readings of each ready run, for every kind of target.

mod census;
pub mod cgroup;
mod cpu;
mod inner_limits;
pub mod limits;
pub mod memory;
mod meter;
pub mod process;
mod run;
mod sampler;
mod sources;
pub mod surroundings;
#[cfg(test)]
mod tests;
mod worker;

use std::rc::Rc;

use futures_util::future::LocalBoxFuture;
pub use meter::{Host, Meter, Reported, Service};
use run::{Run, Stage};
pub use sampler::Sampler;
pub use sources::Sources;
use tokio::task::spawn_local;
use tokio::time::Instant;

use super::Subject;
use super::page::{Page, Scrape, Scraper};
use super::total::Total;
use crate::config::{Endpoint, Policy, Source};
use crate::events::Reading;
use crate::os::task::Task;
use crate::policy::{LastLook, Measurement, RunStart};

/// A run with no health check is ready before it listens, so its first scrapes may well fail.
pub const MISSES_TO_WARN: u8 = 10;

/// Asks a supervisor for the readings of a run whose processes are out of sight.
pub trait Reporter {
    fn report(&self) -> LocalBoxFuture<'_, Option<Reported>>;
}

/// Samples one run, until it is dropped. Each source that is asked over a socket has a task.
pub struct Sampling {
    run: Rc<Run>,
    counter: Option<Task>,
    page: Option<Task>,
    reporter: Option<Task>,
}

impl Sampling {
    pub fn start(subject: &Rc<Subject>, start: &RunStart) -> Self {
        let (run, policy) = (Run::start(subject, start), subject.policy());
        Self { counter: count(&run, &policy), page: scrape(&run, &policy), reporter: None, run }
    }

    /// The run has a new main process.
    pub fn follow(&self, pid: u32) {
        self.run.pid.set(pid);
    }

    /// Only the sources whose keys have changed begin afresh.
    pub fn follow_policy(&mut self, old: &Policy, policy: &Policy) {
        let (run, old, new) = (&self.run, &old.monitoring, &policy.monitoring);
        if old.every != new.every {
            run.subject.probes.sampler.schedule(run, None);
        }
        if (old.every, &old.counter, old.counter_is_gauge)
            != (new.every, &new.counter, new.counter_is_gauge)
        {
            self.counter = count(run, policy);
        }
        if old.metrics != new.metrics {
            run.sources.borrow_mut().set_page(new.metrics.is_some());
            self.page = scrape(run, policy);
        }
    }

    /// A host that is out of memory holds samples up. So if one is under way, there may have been an
    /// OOM kill, and the answer is an empty look instead of `None`.
    pub fn last_look(&self) -> Option<LastLook> {
        self.run.meter.try_lock().map_or(Some(LastLook::default()), |meter| meter.last_look())
    }

    pub fn locate(&self, service: impl Future<Output = Service> + 'static) {
        let run = self.run.clone();
        spawn_local(async move { run.locate(service.await, Stage::Located) });
    }

    pub fn rely_on(&mut self, reporter: Box<dyn Reporter>) {
        self.run.locate(Service::default(), Stage::Reported);
        self.reporter.get_or_insert_with(|| Task::spawn(keep_asking(self.run.clone(), reporter)));
    }
}

impl Drop for Sampling {
    fn drop(&mut self) {
        self.run.stage.set(Stage::Ended);
        self.run.due.set(None);
    }
}

fn count(run: &Rc<Run>, policy: &Policy) -> Option<Task> {
    let (source, is_gauge) = (&policy.monitoring.counter, policy.monitoring.counter_is_gauge);
    Some(Task::spawn(keep_counting(run.clone(), source.clone()?, is_gauge)))
}

fn scrape(run: &Rc<Run>, policy: &Policy) -> Option<Task> {
    let (scraper, endpoint) = Scraper::of(policy, &run.subject.id.member)?;
    Some(Task::spawn(keep_scraping(run.clone(), scraper, endpoint)))
}

async fn keep_asking(run: Rc<Run>, reporter: Box<dyn Reporter>) {
    run.has_begun.wait().await;
    let mut due = Instant::now();
    loop {
        let reported = reporter.report().await.unwrap_or_default();
        if let Ok(mut meter) = run.meter.try_lock() {
            meter.take_in(reported);
        }
        run.subject.probes.sampler.sample(std::slice::from_ref(&run), due).await;
        let policy = run.subject.policy();
        due = tokio::select! {
            due = run.tick() => due,
            _ = run.subject.policy_after(&policy) => Instant::now(),
        };
    }
}

async fn keep_counting(run: Rc<Run>, source: Source, is_gauge: bool) {
    run.has_begun.wait().await;
    let (mut has_warned, mut total) = (false, Total::default());
    loop {
        match run.subject.query(run.pid.get()).number(&source).await {
            Ok(parts) => {
                let count = if is_gauge { parts.sum() } else { total.add(parts) };
                let values = vec![(Reading::Counter, count)];
                run.tell(Measurement { values, ..Measurement::default() }).await;
            }
            Err(why) if !std::mem::replace(&mut has_warned, true) => {
                tracing::warn!("{}: its counter cannot be read: {why}", run.subject.id);
            }
            Err(_) => {}
        }
        run.tick().await;
    }
}

async fn keep_scraping(run: Rc<Run>, mut scraper: Scraper, endpoint: Endpoint) {
    run.has_begun.wait().await;
    let mut misses = 0u8;
    loop {
        let scrape = match Page::fetch(endpoint.clone()).await {
            Ok(page) => scraper.take(&page),
            Err(why) => {
                misses = misses.saturating_add(1);
                if misses == MISSES_TO_WARN {
                    tracing::warn!("{}: `metrics_url` cannot be read: {why}", run.subject.id);
                }
                Scrape::default()
            }
        };
        let policy = run.subject.policy();
        let measurement = run.sources.borrow_mut().admit(scrape, &scraper, &policy.monitoring);
        run.tell(measurement).await;
        run.tick().await;
    }
}
