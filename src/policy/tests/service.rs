//! A simulated service with readings, driven through the engine. Times are in hours.

use std::f64::consts::TAU;

use proptest::prelude::RngExt;
use proptest::test_runner::{RngAlgorithm, TestRng};

use super::bench::{Bench, id};
use crate::events::{Clock, Decision, EndKind, OpenRun, Reading};
use crate::policy::{EndCause, Ending, Fact, Measurement};

pub const GIB: f64 = (1u64 << 30) as f64;

pub struct Random(TestRng);

impl Random {
    pub fn new(seed: u8) -> Self {
        Self(TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]))
    }

    pub fn uniform(&mut self) -> f64 {
        self.0.random_range(1e-12..1.0)
    }

    /// With a median of 1.
    pub fn lognormal(&mut self, sigma: f64) -> f64 {
        (sigma * (-2.0 * self.uniform().ln()).sqrt() * (TAU * self.uniform()).cos()).exp()
    }
}

pub struct Service {
    pub bench: Bench,
    pub memory_limit: Option<f64>,
    /// What ends a run that lives out its life.
    pub ends_by: EndKind,
    pub failures: usize,
    pub restarts: usize,
    pub hours: f64,
    /// The hours between samples.
    step: f64,
}

impl Service {
    pub fn new(step_minutes: u32, keys: &str) -> Self {
        let mut bench = Bench::new(&format!(
            "[process.a]\ncommand = ['a']\ntimezone = 'UTC'\nsample_every = '{step_minutes}m'\n{keys}"
        ));
        bench.adopt("a", "0s");
        let step = f64::from(step_minutes) / 60.0;
        Self {
            bench,
            memory_limit: None,
            ends_by: EndKind::Crashed,
            failures: 0,
            restarts: 0,
            hours: 0.0,
            step,
        }
    }

    pub fn decision(&self) -> &Decision {
        self.bench.engine.ledger().processes["a"].decision.as_ref().unwrap()
    }

    pub fn clock(&self) -> Option<Clock> {
        self.decision().due.map(|due| due.clock)
    }

    pub fn run(&self) -> OpenRun {
        self.bench.engine.ledger().processes["a"].member("").run.clone().unwrap()
    }

    /// Goes on with the current run until it is restarted, or fails at `lifetime`. Returns its age.
    pub fn live(&mut self, lifetime: f64, reading: Reading, value: impl Fn(f64) -> f64) -> f64 {
        let run = self.run();
        let is_restarted = self.follow(lifetime, reading, value);
        if !is_restarted {
            let cause = EndCause::new(self.ends_by, "its end");
            let is_stop = self.ends_by == EndKind::Terminated;
            self.bench
                .end_by("a", if is_stop { Ending::Stopped(cause) } else { Ending::Failed(cause) });
        }
        while !self.bench.is_running("a") {
            self.bench.pass("1s");
        }
        (self.restarts, self.failures) =
            (self.restarts + usize::from(is_restarted), self.failures + usize::from(!is_restarted));
        let age = (self.run().since - run.since).as_secs_f64() / 3600.0;
        self.hours += age;
        age
    }

    /// Samples the current run up to the age `until`. Returns whether it was restarted before.
    pub fn follow(&mut self, until: f64, reading: Reading, value: impl Fn(f64) -> f64) -> bool {
        let run = self.run();
        while self.run().id == run.id {
            let age = (self.bench.now.mono - run.since).as_secs_f64() / 3600.0;
            if age >= until {
                return false;
            }
            let values = vec![(reading, value(age))];
            let limits = Vec::from_iter(self.memory_limit.map(|limit| (Reading::Memory, limit)));
            let measurement = Measurement { values, limits, ..Measurement::default() };
            self.bench.engine.handle(
                self.bench.now,
                &id("a"),
                Fact::Measured(run.id.clone(), measurement),
            );
            self.bench.pass(&format!("{:.0}ms", (self.step.min(until - age) * 3.6e6).ceil()));
        }
        true
    }

    /// A leak from 0.3 GiB that reaches a limit of about 2 GiB in about a day, at a varying rate.
    pub fn leak(&mut self, random: &mut Random) {
        let (rate, room) = (1.7 / 24.0 * random.lognormal(0.5), 2.0 * random.lognormal(0.03) - 0.3);
        self.live(room / rate, Reading::Memory, |age| GIB * (0.3 + rate * age));
    }

    pub fn cost(&self, failure_cost: f64) -> f64 {
        failure_cost * self.failures as f64 + self.restarts as f64
    }
}
