//! Choosing a clock, and the onset of aging, in seeded simulation.

use super::bench::time;
use super::service::{GIB, Random, Service};
use crate::events::Reading::{Counter, Memory};
use crate::events::{Clock, Gate};

/// Set `REJUVD_TRIALS` for the figures in the docs, and run with `--nocapture`.
fn trials() -> u8 {
    std::env::var("REJUVD_TRIALS").map_or(4, |trials| trials.parse().unwrap())
}

/// The least cost an hour of any fixed age, when a failure costs 20.
fn best_fixed_rate(mut lifetime: impl FnMut() -> f64) -> f64 {
    let mut lifetimes: Vec<f64> = (0..40_000).map(|_| lifetime()).collect();
    lifetimes.sort_by(f64::total_cmp);
    let (all, mut lived) = (lifetimes.len() as f64, 0.0);
    let rates = lifetimes.iter().enumerate().map(|(failed, age)| {
        let (failed, exposure) = (failed as f64, lived + age * (all - failed as f64));
        lived += age;
        (20.0 * failed + all - failed) / exposure
    });
    rates.fold(f64::INFINITY, f64::min)
}

#[test]
fn on_a_varying_leak_it_costs_45_percent_less_than_the_best_fixed_age() {
    let (mut cost, mut hours) = (0.0, 0.0);
    for seed in 0..trials() {
        let (mut service, mut random) = (Service::new(60, "failure_cost = 20"), Random::new(seed));
        for _ in 0..50 {
            service.leak(&mut random);
            assert!(
                service.failures < 2 || service.clock() == Some(Clock::Memory),
                "{}",
                service.decision().reason
            );
        }
        (cost, hours) = (cost + service.cost(20.0), hours + service.hours);
    }
    let mut random = Random::new(0);
    let best = best_fixed_rate(|| {
        (2.0 * random.lognormal(0.03) - 0.3) / (1.7 / 24.0 * random.lognormal(0.5))
    });
    let saving = 1.0 - cost / hours / best;
    println!("{:.1}% below the best fixed age", 100.0 * saving);
    assert!(saving >= 0.45 - 0.3 / f64::from(trials()), "{saving}");
}

#[test]
fn on_failures_unrelated_to_memory_only_the_wait_for_proof_costs_more_than_uptime() {
    // A named clock acts from the first failure. `auto` waits for about two more, and over so few
    // runs each is some 25 points.
    for (shape, climb, points) in [(1.0, 0.05, 2.0), (3.0, 0.0, 55.0), (3.0, 0.05, 40.0)] {
        let lifetime = |random: &mut Random| 24.0 * (-random.uniform().ln()).powf(1.0 / shape);
        let mut random = Random::new(0);
        let best = best_fixed_rate(|| lifetime(&mut random));
        let [auto, uptime] = ["auto", "uptime"].map(|clock| {
            let (mut cost, mut hours) = (0.0, 0.0);
            for seed in 0..trials() {
                let mut service =
                    Service::new(60, &format!("failure_cost = 20\nclock = '{clock}'"));
                let mut random = Random::new(seed);
                for _ in 0..50 {
                    let (life, rate) = (lifetime(&mut random), climb * random.lognormal(0.5));
                    service.live(life, Memory, |age| {
                        GIB * (0.3 + rate * age + 0.01 * (age * 977.0 + life).sin())
                    });
                }
                (cost, hours) = (cost + service.cost(20.0), hours + service.hours);
            }
            100.0 * (cost / hours / best - 1.0)
        });
        println!(
            "Weibull {shape}, climb {climb}: excess {auto:.1}% with auto, {uptime:.1}% with uptime"
        );
        // A few trials differ by chance, as one failure more is several points.
        assert!(auto - uptime <= points + 100.0 / f64::from(trials()), "{auto} against {uptime}");
    }
}

#[test]
fn flat_levelled_and_sawtooth_memory_do_not_fool_it() {
    let curves: [fn(f64) -> f64; 4] = [
        |_| 1.0,
        |age| 1.0 + 0.01 * (age * 977.0).sin(),
        |age| 0.1 + age.min(2.0),
        |age| 0.5 + (age / 1.3).fract(),
    ];
    for (seed, curve) in (0..).zip(curves) {
        let (mut service, mut random) = (Service::new(15, "mode = 'observe'"), Random::new(seed));
        for _ in 0..12 {
            service.live(24.0 * random.lognormal(0.4), Memory, |age| GIB * curve(age));
            assert_ne!(
                service.clock(),
                Some(Clock::Memory),
                "curve {seed}: {}",
                service.decision().reason
            );
        }
    }
}

#[test]
fn every_estimator_works_on_work_done_and_says_so() {
    for estimator in ["auto", "npi", "ttt"] {
        let keys = format!("estimator = '{estimator}'\nmode = 'observe'");
        let (mut service, mut random) = (Service::new(30, &keys), Random::new(1));
        for run in 0..6 {
            let (pace, work) = (400.0 * random.lognormal(0.6), 1e4 * random.lognormal(0.03));
            // The counter goes on from run to run.
            service.live(work / pace, Counter, |age| 2e4 * f64::from(run) + pace * age);
        }
        let (due, reason) = (service.decision().due.unwrap(), &service.decision().reason);
        assert!(due.clock == Clock::Counter && (7e3..1.1e4).contains(&due.value), "{reason}");
        assert!(
            reason.starts_with("restart at a count of ") && reason.contains(", after "),
            "{reason}"
        );
    }
}

fn taught_a_leak() -> Service {
    let (mut service, mut random) = (Service::new(10, ""), Random::new(2));
    (0..6).for_each(|_| service.leak(&mut random));
    assert_eq!(service.clock(), Some(Clock::Memory));
    service
}

#[test]
fn a_short_gap_before_a_crash_is_bridged_by_the_trend_and_a_long_one_is_not() {
    let end_after = |gap: &str| {
        let mut service = Service::new(1, "");
        service.follow(20.0, Memory, |age| GIB * (0.3 + 0.1 * age));
        service.bench.pass(gap);
        service.bench.crash("a");
        let run = service.bench.engine.ledger().processes["a"].runs.back().unwrap();
        run.readings.get(Memory).map(|memory| f64::from(memory.end) / GIB)
    };
    assert!((end_after("1h").unwrap() - 2.4).abs() < 0.01);
    assert_eq!(end_after("5h"), None);
}

#[test]
fn a_baseline_above_the_threshold_starts_no_loop() {
    let starts: [fn(f64) -> f64; 2] = [|_| 3.0, |age| (0.2 + 9.0 * age).min(3.0)];
    for curve in starts {
        let mut service = taught_a_leak();
        service.follow(1.0, Memory, |age| GIB * curve(age));
        assert!(service.run().deferral(Gate::HighStart).is_some());
        for _ in 0..4 {
            assert!(service.live(500.0, Memory, |age| GIB * curve(age)) > 3.0);
        }
    }
}

#[test]
fn while_the_clock_cannot_be_read_uptime_stands_in_and_a_replay_agrees() {
    let mut service = taught_a_leak();
    let decision = service.decision().clone();
    service.bench.replay();
    assert_eq!(*service.decision(), decision);
    let age = service.live(500.0, Memory, |_| f64::NAN);
    assert!((age - decision.fallback.unwrap() / 3600.0).abs() < 0.01);
}

#[test]
fn an_onset_starts_the_age() {
    let mut service = Service::new(10, "onset = { reading = 'memory', above = '1GiB' }");
    let mut random = Random::new(4);
    let mut robust = 0.0;
    for _ in 0..12 {
        robust = 50.0 * random.uniform() + 1.0;
        let age = service.live(robust + 10.0, Memory, |age| if age < robust { 0.0 } else { GIB });
        assert!(age >= robust);
    }
    assert_eq!(service.failures, 1);
    assert!(service.decision().reason.contains("after the onset"), "{}", service.decision().reason);
    let last = service.bench.engine.ledger().processes["a"].runs.back().unwrap().robust.unwrap();
    assert!(last.abs_diff(time(&format!("{robust:.3}h"))) <= time("10m"));
}
