//! Simulated services that share a host's memory, or a slice's. Sizes are in GiB, and times in hours.

use super::bench::{Bench, id};
use super::service::GIB;
use crate::events::{EndKind, Event, History, Reading, RunId};
use crate::policy::{
    EndCause, Ending, Fact, Measurement, MemoryView, OomKills, Place, Pressure, SharedMemory,
};

/// A service's memory by its age.
pub type Curve = fn(f64) -> f64;

pub struct Host {
    pub bench: Bench,
    pub size: f64,
    pub place: Place,
    pub own_limit: Option<f64>,
    /// What nobody watches, by the time since the start.
    pub strangers: Curve,
    /// A full memory stalls the services for this share of the time. With `None`, the biggest is killed.
    pub stalls: Option<f64>,
    /// The services leak into tmpfs, and earlier runs have left so much there.
    pub left_in_tmpfs: Option<f64>,
    /// What later runs follow.
    pub next_curve: Option<Curve>,
    /// The kernel kills only a worker, which is all the memory of its service.
    pub has_workers: bool,
    /// How far past its size the memory can be filled before anything is killed.
    pub overcommit: f64,
    pub kills: usize,
    services: Vec<Service>,
    step: f64,
    hours: f64,
}

struct Service {
    name: &'static str,
    curve: Curve,
    run: RunId,
    age: f64,
    memory: f64,
    stalled: f64,
    lost_workers: u64,
}

impl Host {
    /// Of 16 GiB, with a sample each minute.
    pub fn new(keys: &str, services: &[(&'static str, Curve)]) -> Self {
        let tables =
            services.iter().map(|(name, _)| format!("[process.{name}]\nunit = '{name}.service'\n"));
        let tables = String::from_iter(tables);
        let mut bench = Bench::new(&format!("[defaults]\nsample_every = '1m'\n{keys}\n{tables}"));
        let services = services.iter().map(|&(name, curve)| {
            bench.adopt(name, "0s");
            Service {
                name,
                curve,
                run: bench.run_of(name),
                age: 0.0,
                memory: 0.0,
                stalled: 0.0,
                lost_workers: 0,
            }
        });
        Self {
            services: services.collect(),
            bench,
            size: 16.0,
            place: Place::Host,
            own_limit: None,
            strangers: |_| 1.0,
            stalls: None,
            left_in_tmpfs: None,
            next_curve: None,
            has_workers: false,
            overcommit: 0.0,
            kills: 0,
            step: 1.0 / 60.0,
            hours: 0.0,
        }
    }

    pub fn history(&self, name: &str) -> &History {
        &self.bench.engine.ledger().processes[name]
    }

    pub fn restarts(&self, name: &str) -> u64 {
        self.history(name).totals.rejuvenated
    }

    pub fn forecasts(&self, name: &str) -> usize {
        let own = self.bench.log.iter().filter(|entry| entry.process == name);
        own.filter(|entry| matches!(entry.event, Event::Forecast { .. })).count()
    }

    pub fn pass(&mut self, hours: f64) {
        for _ in 0..(hours / self.step).round() as usize {
            self.grow();
            let is_over = |it: &Service| self.own_limit.is_some_and(|limit| it.memory >= limit);
            let biggest = self.services.iter().max_by(|a, b| a.memory.total_cmp(&b.memory));
            let victim = biggest
                .filter(|it| self.room() <= -self.overcommit || is_over(it))
                .map(|it| it.name);
            match victim.filter(|_| self.stalls.is_none()) {
                Some(name) => self.kill(name),
                None => (0..self.services.len()).for_each(|index| self.sample(index)),
            }
            self.bench.pass("1m");
            self.hours += self.step;
        }
    }

    pub fn shared(&self) -> SharedMemory {
        let (place, room) = (self.place.clone(), self.room());
        let is_full = room <= 0.05 * self.size;
        SharedMemory { place, held: GIB * (self.size - room), room: GIB * room, is_full }
    }

    fn room(&self) -> f64 {
        let watched: f64 = self.services.iter().map(|service| service.memory).sum();
        self.size - watched - (self.strangers)(self.hours) - self.left_in_tmpfs.unwrap_or(0.0)
    }

    fn grow(&mut self) {
        let is_out = self.room() <= 0.0;
        for service in &mut self.services {
            let run = self.bench.run_of(service.name);
            if run != service.run {
                self.left_in_tmpfs.iter_mut().for_each(|left| *left += service.memory);
                (service.run, service.age, service.memory) = (run, 0.0, 0.0);
                service.curve = self.next_curve.unwrap_or(service.curve);
            }
            let is_over = self.own_limit.is_some_and(|limit| service.memory >= limit);
            match self.stalls.filter(|_| service.age > 0.0 && (is_out || is_over)) {
                Some(share) => service.stalled += share * self.step * 3600.0,
                None => {
                    service.memory = (service.curve)(service.age);
                    service.age += self.step;
                }
            }
        }
    }

    fn kill(&mut self, name: &str) {
        self.kills += 1;
        if let Some(it) = self.services.iter_mut().find(|it| it.name == name && self.has_workers) {
            (it.age, it.memory, it.lost_workers) = (0.0, 0.0, it.lost_workers + 1);
            return;
        }
        self.bench.end_by(name, Ending::Failed(EndCause::new(EndKind::Oom, "killed")));
        self.bench.adopt(name, "0s");
    }

    fn sample(&mut self, index: usize) {
        let (service, shared) = (&self.services[index], self.shared());
        let is_full = self.own_limit.is_some_and(|limit| service.memory >= 0.95 * limit);
        let tmpfs = self.left_in_tmpfs.map_or(0.0, |_| service.memory);
        let view = MemoryView {
            own_limit: self.own_limit.map(|limit| GIB * limit),
            is_full,
            pressure: (is_full || shared.is_full).then_some(Pressure::Stalled(service.stalled)),
            oom_kills: Some(OomKills::Own(service.lost_workers)),
            shared: vec![shared],
            tmpfs: GIB * tmpfs,
            host_tmpfs: GIB * (tmpfs + self.left_in_tmpfs.unwrap_or(0.0)),
        };
        let values = vec![(Reading::Memory, GIB * service.memory)];
        let sample = Measurement { values, memory: Some(Box::new(view)), ..Measurement::default() };
        let fact = Fact::Measured(service.run.clone(), sample);
        self.bench.engine.handle(self.bench.now, &id(service.name), fact);
    }
}
