//! Heaps under a collector. Times are in hours, and sizes in shares of the limit.

use super::service::{GIB, Random, Service};
use crate::events::{Clock, EndKind, Reading};

fn service(keys: &str) -> Service {
    let mut service = Service::new(5, &format!("heap_limit = '1GiB'\n{keys}"));
    service.ends_by = EndKind::Unknown;
    service
}

/// Garbage fills most of the room that is left, in teeth of 40 minutes.
fn with_garbage(live: f64, usable: f64, age: f64) -> f64 {
    GIB * (live + (usable - live).max(0.0) * 0.9 * (age * 1.5).fract())
}

fn leak(service: &mut Service, usable: f64, runs: usize) -> f64 {
    let (mut random, mut natural) = (Random::new(3), 0.0);
    for _ in 0..runs {
        let life = 12.0 * random.lognormal(0.3);
        let live = |age: f64| 0.1 + (usable - 0.1) * age / life;
        service.live(life, Reading::Heap, |age| with_garbage(live(age), usable, age));
        natural += life;
    }
    service.hours / natural
}

#[test]
fn a_leak_under_garbage_is_restarted_late_and_in_time() {
    for (keys, usable, crashes) in [("forecast = 'act'", 0.97, 0), ("", 0.97, 1), ("", 0.77, 2)] {
        let mut service = service(keys);
        let lasted = leak(&mut service, usable, 20);
        assert_eq!(service.failures, crashes, "{keys} at {usable}");
        assert!(lasted > 0.8, "{lasted} with {keys} at {usable}");
        assert_eq!(service.clock(), (crashes > 0).then_some(Clock::Heap));
    }
}

#[test]
fn a_healthy_heap_is_left_alone_wherever_a_chance_failure_finds_it() {
    // The old generation takes six hours to fill.
    let old = |age: f64| 0.25 + 0.45 * (age / 6.0).fract();
    let heap = |age: f64| GIB * (old(age) + 0.27 * (age * 1.5).fract());
    for killed_at in [2.0, 5.9, 7.0, 11.9, 30.0] {
        let mut service = service("forecast = 'act'");
        service.live(killed_at, Reading::Heap, heap);
        service.ends_by = EndKind::Terminated;
        (0..5).for_each(|run| _ = service.live(40.0 + f64::from(run), Reading::Heap, heap));
        assert_eq!(service.restarts, 0, "killed at {killed_at}");
    }
}
