//! One run that is sampled: when its turn comes, and what becomes of each sample.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::SetOnce;
use tokio::time::Instant;

use super::{Meter, Service, Sources};
use crate::events::RunId;
use crate::policy::{Fact, Measurement, RunStart};
use crate::probe::{Scope, Subject};

/// The first wait for a run to be ready. Each further one is twice as long.
const FIRST_WAIT: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    /// For the backend to say which cgroup it has.
    Unlocated,
    /// The sampler takes its samples, once it is ready.
    Located,
    /// Its supervisor is asked for them, by a task of the run's own.
    Reported,
    /// A sample that is under way is thrown away.
    Ended,
}

pub struct Run {
    pub subject: Rc<Subject>,
    id: RunId,
    pub pid: Cell<u32>,
    pub stage: Cell<Stage>,
    /// Its next turn with the sampler.
    pub due: Cell<Option<Instant>>,
    /// How many of its turns have come too early.
    waits: Cell<u8>,
    /// Set at the first turn at which it is located and ready.
    pub has_begun: SetOnce<()>,
    pub sources: RefCell<Sources>,
    /// It is locked only while it is being read, or a thread is stuck on it.
    pub meter: Arc<Mutex<Meter>>,
}

impl Run {
    pub fn start(subject: &Rc<Subject>, start: &RunStart) -> Rc<Self> {
        let is_marked = subject.scope == Scope::Marked;
        let service = Service { main: start.pid, is_marked, ..Service::default() };
        let is_located = subject.scope != Scope::ControlGroup;
        let run = Rc::new(Self {
            subject: subject.clone(),
            id: start.run.clone(),
            pid: Cell::new(start.pid),
            stage: Cell::new(if is_located { Stage::Located } else { Stage::Unlocated }),
            due: Cell::new(None),
            waits: Cell::new(0),
            has_begun: SetOnce::new(),
            sources: RefCell::new(Sources::new(subject.policy().monitoring.metrics.is_some())),
            meter: Arc::new(Mutex::new(Meter::new(service))),
        });
        run.wait_for_start();
        run
    }

    /// Only the first answer counts.
    pub fn locate(&self, service: Service, stage: Stage) {
        if let (Stage::Unlocated, Ok(mut meter)) = (self.stage.get(), self.meter.try_lock()) {
            *meter = Meter::new(service);
            self.stage.set(stage);
        }
    }

    pub fn every(&self) -> Duration {
        self.subject.policy().monitoring.every
    }

    /// Sees to its next turn. Returns whether the sampler is to read it at this one.
    pub fn take_turn(self: &Rc<Self>, due: Instant) -> bool {
        if self.due.get() != Some(due) {
            return false;
        }
        if self.subject.is_ready() && self.stage.get() != Stage::Unlocated {
            let _ = self.has_begun.set(());
        }
        if !self.has_begun.initialized() {
            self.waits.set(self.waits.get().saturating_add(1));
            self.wait_for_start();
            return false;
        }
        let is_read = self.stage.get() == Stage::Located;
        if is_read {
            self.subject.probes.sampler.schedule(self, Some(self.every()));
        }
        is_read
    }

    fn wait_for_start(self: &Rc<Self>) {
        let wait = FIRST_WAIT.saturating_mul(2_u32.saturating_pow(self.waits.get().into()));
        self.subject.probes.sampler.schedule(self, Some(wait.min(self.every())));
    }

    pub fn meter_for_sample(self: &Rc<Self>) -> Arc<Mutex<Meter>> {
        if let Ok(mut meter) = self.meter.try_lock() {
            meter.follow(self.pid.get());
        }
        self.meter.clone()
    }

    pub async fn take_in(self: &Rc<Self>, sample: Option<Measurement>) {
        match self.stage.get() {
            Stage::Ended => return,
            // A sample that took too long is not followed at once by the next.
            Stage::Located if self.due.get().is_some_and(|due| due <= Instant::now()) => {
                self.subject.probes.sampler.schedule(self, Some(self.every()));
            }
            _ => {}
        }
        let runtime = self.meter.try_lock().ok().map(|meter| {
            meter.main().into_iter().for_each(|stat| self.subject.main.note(stat));
            self.subject.main.note_family(meter.members());
            meter.runtime()
        });
        let runtime = runtime.filter(|_| sample.is_some());
        let (mut sample, check_time) =
            (sample.unwrap_or_default(), self.subject.check_times.take_mean());
        self.sources.borrow_mut().complete(&mut sample, runtime, check_time);
        self.tell(sample).await;
    }

    pub async fn tell(&self, measurement: Measurement) {
        if !measurement.values.is_empty() {
            self.subject.report(Fact::Measured(self.id.clone(), measurement)).await;
        }
    }

    /// Waits for the next multiple of `sample_every`.
    pub async fn tick(&self) -> Instant {
        self.subject.probes.sampler.tick(self.every()).await
    }
}
