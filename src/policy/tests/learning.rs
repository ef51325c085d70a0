//! The learner in a changing world, in closed loop through the engine. Times are in hours.

use proptest::prelude::RngExt;
use proptest::test_runner::{RngAlgorithm, TestRng};

use super::bench::Bench;

const SEEDS: u8 = 8;

struct Service {
    bench: Bench,
    random: TestRng,
    version: u32,
    failures: usize,
}

impl Service {
    fn new(seed: u8, keys: &str) -> Self {
        let mut bench = Bench::new(&format!("[process.a]\ncommand = ['a']\n{keys}"));
        bench.adopt("a", "0s");
        bench.version("a", "0");
        let random = TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]);
        Self { bench, random, version: 0, failures: 0 }
    }

    /// A service that has taught the learner a leak of about a day.
    fn leaking(seed: u8, runs: usize) -> Self {
        let mut service = Self::new(seed, "");
        service.leak(24.0, runs);
        assert!((12.0..26.0).contains(&service.due()), "{}", service.reason());
        service
    }

    fn decision(&self) -> &crate::events::Decision {
        self.bench.engine.ledger().processes["a"].decision.as_ref().unwrap()
    }

    fn due(&self) -> f64 {
        self.decision().due.map_or(f64::INFINITY, |due| due.value / 3600.0)
    }

    fn reason(&self) -> &str {
        &self.decision().reason
    }

    fn between(&mut self, low: f64, high: f64) -> f64 {
        self.random.random_range(low..high)
    }

    /// One run, which would fail at `lifetime`.
    fn live(&mut self, lifetime: f64) {
        let due = self.due();
        self.bench.pass(&format!("{:.0}ms", (lifetime.min(due) * 3.6e6).ceil()));
        if lifetime < due {
            self.bench.crash("a");
            self.failures += 1;
        }
        while !self.bench.is_running("a") {
            self.bench.pass("1s");
        }
        self.bench.version("a", &self.version.to_string());
    }

    fn leak(&mut self, about: f64, runs: usize) {
        for _ in 0..runs {
            let lifetime = about * (self.between(0.85, 1.15) + self.between(0.85, 1.15)) / 2.0;
            self.live(lifetime);
        }
    }

    /// A run that somebody ends at `age`, unless a planned restart comes first.
    fn stay_up(&mut self, age: f64) {
        if self.due() <= age {
            return self.live(f64::INFINITY);
        }
        self.bench.pass(&format!("{:.0}s", age * 3600.0));
        self.bench.stop("a");
        self.bench.version("a", &self.version.to_string());
    }
}

#[test]
fn after_a_deploy_that_mends_the_leak_the_schedule_grows_tenfold_within_15_runs() {
    for (seed, runs) in (0..SEEDS).zip([3, 10, 40, 150].into_iter().cycle()) {
        let mut service = Service::leaking(seed, runs);
        let before = service.due();
        service.version += 1;
        service.stay_up(1.0);
        assert!(service.reason().contains("trying a longer run"), "{}", service.reason());
        (0..14).for_each(|_| service.stay_up(10_000.0));
        assert!(service.due() >= 10.0 * before, "seed {seed}: {}", service.reason());
        // A later crash does not bring the old schedule back.
        service.live(service.due().min(1000.0) * 0.9);
        assert!(service.due() >= 5.0 * before, "seed {seed}: {}", service.reason());
    }
}

#[test]
fn a_deploy_that_mends_nothing_costs_about_one_crash() {
    let mut extra = 0;
    for seed in 0..SEEDS {
        let [without, with] = [0, 1].map(|version| {
            let mut service = Service::leaking(seed, 15);
            service.version = version;
            service.leak(24.0, 25);
            assert!(service.due() < 24.0, "{}", service.reason());
            service.failures
        });
        extra += with.saturating_sub(without);
    }
    assert!(extra <= usize::from(SEEDS), "{extra}");
}

#[test]
fn daily_deploys_do_not_erase_what_was_learned() {
    for seed in 0..SEEDS / 2 {
        let mut service = Service::new(seed, "");
        for _ in 0..50 {
            service.version += 1;
            service.leak(8.0, 4);
        }
        assert!(service.failures <= 8, "seed {seed}: {} failures", service.failures);
        assert!(!service.reason().contains("leaving out"), "{}", service.reason());
    }
}

#[test]
fn a_leak_that_gets_three_times_faster_is_met_within_4_failures() {
    for (seed, runs) in (0..SEEDS).zip([3, 15, 60, 200].into_iter().cycle()) {
        let mut service = Service::leaking(seed, runs);
        let before = service.failures;
        while service.due() > 7.5 {
            service.leak(8.0, 1);
            assert!(service.failures - before <= 4, "seed {seed}: {}", service.reason());
        }
        service.leak(8.0, 30);
        assert!(service.failures - before <= 6, "seed {seed}: {}", service.reason());
        assert!(service.due() > 4.0, "seed {seed}: {}", service.reason());
    }
}

#[test]
fn after_an_outage_a_healthy_service_is_not_caught_in_rapid_restarts() {
    // Minutes that a run lasts in the outage, and healthy runs before it. `min_age` is 5m.
    let outages = [(0.1, 7.0, 0), (0.1, 7.0, 5), (0.1, 15.0, 0), (4.0, 20.0, 5), (6.0, 12.0, 5)];
    for (seed, (low, high, healthy)) in (0..).zip(outages) {
        let mut service = Service::new(seed, "");
        (0..healthy).for_each(|_| service.stay_up(500.0));
        for _ in 0..200 {
            let minutes = service.between(low, high);
            service.live(minutes / 60.0);
        }
        let mut rapid = 0;
        while service.due() < 100.0 {
            rapid += usize::from(service.due() < 1.0);
            assert!(rapid <= 30, "outage {seed}: {}", service.reason());
            service.stay_up(500.0);
        }
        assert!(high > 7.0 || rapid == 0, "outage {seed}: {rapid} rapid restarts");
        (0..10).for_each(|_| service.stay_up(500.0));
        assert!(service.due() >= 100.0, "outage {seed}: {}", service.reason());
    }
}

#[test]
fn an_outage_leaves_a_learned_schedule_as_it_was() {
    let mut service = Service::leaking(1, 20);
    let before = service.due();
    for _ in 0..200 {
        let minutes = service.between(0.1, 8.0);
        service.live(minutes / 60.0);
    }
    assert_eq!(service.due(), before);
    assert!(service.reason().contains("in a crash loop"), "{}", service.reason());
}

#[test]
fn one_early_crash_among_long_healthy_runs_starts_no_restarts() {
    for (healthy, crash) in [(2, 0.2), (3, 20.0), (5, 100.0), (20, 5.0), (20, 200.0)] {
        let mut service = Service::new(0, "");
        for index in 0..2 * healthy {
            if index == healthy {
                service.live(crash);
            }
            assert_eq!(service.due(), f64::INFINITY, "{}", service.reason());
            let age = service.between(400.0, 900.0);
            service.stay_up(age);
        }
    }
}

#[test]
fn a_lone_early_crash_does_not_lock_a_healthy_service_in() {
    for (crash, most_restarts) in [(0.2, 15), (5.0, 115)] {
        let mut service = Service::new(0, "");
        service.live(crash);
        (0..most_restarts).for_each(|_| service.stay_up(500.0));
        assert!(service.due() > 10.0 * crash, "{}", service.reason());
    }
}

#[test]
fn a_service_that_always_dies_at_one_age_is_restarted_safely_before_it() {
    let mut service = Service::new(0, "");
    (0..200).for_each(|_| service.live(24.0));
    assert!(service.failures <= 2, "{}", service.failures);
    assert!((18.0..23.5).contains(&service.due()), "{}", service.reason());
}

#[test]
fn with_explore_on_initial_age_lengthens_step_by_step() {
    let mut service = Service::new(0, "initial_age = '1d'\nexplore = 'on'");
    assert_eq!(service.due(), 24.0);
    for _ in 0..12 {
        let before = service.due();
        service.stay_up(10_000.0);
        assert!((1.1..1.5).contains(&(service.due() / before)), "{}", service.reason());
        assert!(service.reason().contains("trying a longer run"), "{}", service.reason());
    }
}

#[test]
fn a_replay_reaches_the_same_decision_in_the_middle_of_a_trial() {
    let mut service = Service::leaking(0, 10);
    service.version += 1;
    (0..3).for_each(|_| service.stay_up(100.0));
    let before = service.decision().clone();
    service.bench.replay();
    assert_eq!(*service.decision(), before);
}
