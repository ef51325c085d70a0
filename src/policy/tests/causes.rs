//! What a failure teaches depends on its cause and its readings. Times are in hours.

use super::bench::id;
use super::service::{GIB, Random, Service};
use crate::events::Reading::{Cpu, Memory};
use crate::events::{Clock, EndKind};
use crate::model::Verdict;
use crate::policy::{Fact, Measurement};

fn flat(_: f64) -> f64 {
    0.5 * GIB
}

fn climb(age: f64) -> f64 {
    GIB * (0.3 + 0.07 * age)
}

fn ending_by(kind: EndKind) -> Service {
    let mut service = Service::new(10, "");
    service.ends_by = kind;
    service
}

#[test]
fn one_failure_starts_a_schedule_only_if_it_ends_a_climb_and_the_cause_fits() {
    use EndKind::{Crashed, Killed, Oom, Unknown};
    for kind in [Oom, Crashed, Killed, Unknown] {
        for (curve, climbs) in [(flat as fn(f64) -> f64, false), (climb, true)] {
            let mut service = ending_by(kind);
            service.live(20.0, Memory, curve);
            let (decision, acts) = (service.decision(), climbs && matches!(kind, Oom | Crashed));
            assert_eq!(service.clock(), acts.then_some(Clock::Memory), "{}", decision.reason);
            assert_eq!(decision.reason.contains("cannot tell yet"), !acts, "{}", decision.reason);
            assert!(decision.aging_chance.unwrap() < if acts { 0.95 } else { 0.5 });
        }
    }
}

#[test]
fn a_second_kill_at_the_same_level_confirms_a_leak() {
    let (mut service, mut random) = (ending_by(EndKind::Killed), Random::new(1));
    (0..20).for_each(|_| service.leak(&mut random));
    assert_eq!((service.failures, service.clock()), (2, Some(Clock::Memory)));
}

#[test]
fn wear_that_no_reading_shows_is_still_learned() {
    let (mut service, mut random) = (ending_by(EndKind::Crashed), Random::new(1));
    (0..30).for_each(|_| _ = service.live(24.0 * random.lognormal(0.1), Memory, flat));
    assert!(service.failures <= 4, "{}", service.failures);
    assert_eq!(service.clock(), Some(Clock::Uptime));
}

#[test]
fn chance_crashes_are_rarely_called_aging_and_are_at_last_called_chance() {
    let (mut called_aging, mut called_chance) = (0, 0);
    for seed in 0..20 {
        let (mut service, mut random) = (Service::new(120, ""), Random::new(seed));
        let mut surest: f64 = 0.0;
        for _ in 0..12 {
            service.live(200.0 * -random.uniform().ln(), Memory, flat);
            let decision = service.decision();
            surest = surest.max(decision.aging_chance.unwrap_or(0.0));
            assert!(decision.failures >= 5 || decision.verdict != Verdict::Never);
        }
        called_aging += usize::from(surest >= 0.95);
        called_chance += usize::from(service.decision().verdict == Verdict::Never);
    }
    assert!(called_aging <= 1 && called_chance >= 12, "{called_aging}, {called_chance}");
}

#[test]
fn a_bad_afternoon_starts_no_restarts() {
    let mut service = Service::new(1, "");
    for life in [70.0, 0.3, 0.5, 0.2, 0.35, 0.25] {
        service.live(life, Memory, flat);
    }
    assert_eq!((service.restarts, service.clock()), (0, None), "{}", service.decision().reason);
}

fn taught_a_leak() -> Service {
    let (mut service, mut random) = (Service::new(10, ""), Random::new(2));
    (0..8).for_each(|_| service.leak(&mut random));
    service
}

#[test]
fn a_chance_crash_does_not_drag_the_level_down() {
    let mut service = taught_a_leak();
    let before = service.decision().due.unwrap();
    service.live(9.0, Memory, climb);
    let (after, reason) = (service.decision().due.unwrap(), &service.decision().reason);
    assert!(after.clock == Clock::Memory && after.value > 0.98 * before.value, "{reason}");
    assert!(reason.contains("1 more failure had another cause"), "{reason}");
}

#[test]
fn once_the_leak_is_fixed_the_restarts_stop_with_no_trial() {
    let mut service = taught_a_leak();
    service.bench.version("a", "old");
    service.live(500.0, Memory, climb);
    service.bench.version("a", "new");
    assert!(!service.decision().reason.contains("trying"), "{}", service.decision().reason);
    assert!(!service.follow(1000.0, Memory, flat));
}

#[test]
fn wear_beside_a_leak_gets_a_schedule_of_its_own() {
    let (mut service, mut random) = (ending_by(EndKind::Oom), Random::new(3));
    service.memory_limit = Some(2.0 * GIB);
    service.live(24.2, Memory, climb);
    service.ends_by = EndKind::Crashed;
    (0..12).for_each(|_| _ = service.live(100.0 * random.lognormal(0.05), Memory, flat));
    assert!(service.failures <= 4 && service.decision().latest.is_some());
    let failures = service.failures;
    assert!(service.live(24.2, Memory, climb) > 22.0 && service.failures == failures);
}

#[test]
fn the_cpu_time_of_a_thrashing_collector_is_no_clock() {
    let (mut service, mut random) = (Service::new(10, "mode = 'observe'"), Random::new(4));
    for _ in 0..10 {
        // It works little, then thrashes for four hours, and always dies with as much CPU time used.
        let (life, run) = (30.0 * random.lognormal(0.3), service.run().id);
        for step in 0..(life * 6.0) as u32 {
            let age = f64::from(step) / 6.0;
            let cpu = 900.0 * age / life + 3600.0 * (age + 4.0 - life).max(0.0);
            let sample = Measurement { values: vec![(Cpu, cpu)], ..Measurement::default() };
            service.bench.engine.handle(
                service.bench.now,
                &id("a"),
                Fact::Measured(run.clone(), sample),
            );
            service.bench.pass("10m");
        }
        service.live(0.0, Cpu, |_| 0.0);
        assert_ne!(service.clock(), Some(Clock::Cpu), "{}", service.decision().reason);
    }
}

/// How many of these runs, each ended by SIGTERM, are logged as failures.
fn terminated(runs: &[(f64, f64)]) -> (usize, Service) {
    let mut service = ending_by(EndKind::Terminated);
    for (life, level) in runs {
        service.live(*life, Memory, |age| GIB * (0.3 + (level - 0.3) * age / life));
    }
    (service.bench.said("failed").len(), service)
}

#[test]
fn a_sigterm_that_keeps_coming_at_the_same_memory_is_a_failure() {
    let (failures, service) = terminated(&[(20.0, 1.0), (31.0, 1.04), (16.0, 0.99), (25.0, 1.0)]);
    assert!(service.bench.said("failed")[0].contains("watchdog"));
    assert_eq!((failures, service.restarts, service.clock()), (1, 1, Some(Clock::Memory)));
}

#[test]
fn a_sigterm_at_other_levels_with_flat_memory_or_from_a_timer_is_a_stop() {
    let others = [
        [(20.0, 1.0), (31.0, 1.4), (16.0, 0.8), (25.0, 1.0), (22.0, 1.2)],
        [(20.0, 0.3), (31.0, 0.3), (16.0, 0.3), (25.0, 0.3), (22.0, 0.3)],
        [(24.0, 1.0), (24.0, 1.04), (24.0, 0.99), (24.0, 1.0), (24.0, 1.01)],
    ];
    for runs in others {
        assert_eq!(terminated(&runs).0, 0, "{runs:?}");
    }
}
