//! Made-up services whose restarts are known, as bare graphs. `REJUVD_SEEDS=0..200` tries more.

use std::fmt::Write;

use super::*;
use crate::rng::{SeededRng, seeds};

const DAY: f64 = 24.0 * HOUR;

struct Chance(SeededRng);

impl Chance {
    fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.0.below(1 << 30) as f64 / f64::from(1 << 30)
    }

    fn noise(&mut self, deviation: f64) -> f64 {
        (0..3).map(|_| self.between(-deviation, deviation)).sum()
    }
}

/// What a service knows when it is sampled. Sizes are in MiB.
struct Now<'a> {
    time: f64,
    age: f64,
    /// From 0.7 to 1.3, and the same for a whole run.
    pace: f64,
    chance: &'a mut Chance,
}

impl Now<'_> {
    /// It reaches 1000 in about two days.
    fn leak(&mut self) -> f64 {
        200.0 + self.pace * 400.0 * self.age / DAY + self.chance.noise(3.0)
    }

    /// Goes from 0 to 1 in each period.
    fn tooth(&self, period: f64) -> f64 {
        (self.age / period / self.pace).fract()
    }

    fn is_within(&self, period: f64, length: f64) -> bool {
        (self.time + period / 2.0) % period < length
    }
}

#[derive(Clone, Copy)]
struct Service {
    title: &'static str,
    every: f64,
    days: f64,
    memory: fn(&mut Now) -> f64,
    /// It crashes at this much.
    ceiling: f64,
    /// Whether somebody restarts it.
    is_restarted: fn(&mut Now) -> bool,
    is_unseen: fn(&mut Now) -> bool,
    limit: Option<f64>,
}

const LEAK: Service = Service {
    title: "memory_mib",
    every: 600.0,
    days: 14.0,
    memory: |now| now.leak(),
    ceiling: 1000.0,
    is_restarted: |_| false,
    is_unseen: |_| false,
    limit: None,
};

const ENDLESS: Service = Service { ceiling: f64::INFINITY, ..LEAK };

impl Service {
    /// Its graph, and when and how its runs ended.
    fn live(&self, seed: u64) -> (String, Vec<(f64, End)>) {
        let chance = &mut Chance(SeededRng::new(seed));
        let (mut text, mut ends) = (format!("time,{}\n", self.title), Vec::new());
        let (mut began, mut pace) = (-chance.between(0.0, 0.5 * DAY), chance.between(0.7, 1.3));
        began = began.max(-self.days * DAY / 30.0);
        for time in (0..(self.days * DAY / self.every) as u32).map(|at| f64::from(at) * self.every)
        {
            let mut now = Now { time, age: time - began, pace, chance };
            let mut memory = (self.memory)(&mut now);
            let crash = if self.limit.is_some() { End::Oom } else { End::Failed };
            let end = (memory >= self.ceiling).then_some(crash);
            // Nothing could be told of a restart in the very last samples.
            if let Some(end) = end.or((self.is_restarted)(&mut now).then_some(End::Stopped)) {
                if time > self.days * DAY * 0.97 {
                    break;
                }
                ends.push((time, end));
                began = time - now.chance.between(0.0, self.every);
                pace = now.chance.between(0.7, 1.3);
                (now.age, now.pace) = (time - began, pace);
                memory = (self.memory)(&mut now);
            }
            if !(self.is_unseen)(&mut now) {
                writeln!(text, "{},{memory:.1}", START + time).unwrap();
            }
        }
        (text, ends)
    }

    fn fault(&self, seed: u64) -> Option<String> {
        let (text, truth) = self.live(seed);
        let hints =
            GraphHints { memory_limit: self.limit.map(|it| it * MIB), ..Default::default() };
        let series = open(text, &hints).unwrap().series.remove(0);
        let mut time = series.start.unwrap().as_second() as f64 - START;
        let found = Vec::from_iter(series.runs.iter().filter_map(|run| {
            time += run.uptime.as_secs_f64();
            Some((time, run.end?))
        }));
        let is_near =
            |a: &(f64, End), b: &(f64, End)| (a.0 - b.0).abs() <= 3.0 * self.every && a.1 == b.1;
        let is_right =
            found.len() == truth.len() && found.iter().zip(&truth).all(|(a, b)| is_near(a, b));
        let show = |ends: &[(f64, End)]| {
            String::from_iter(
                ends.iter().take(20).map(|(at, end)| format!(" {:.1}h:{end:?}", at / HOUR)),
            )
        };
        let sentence = series.judgment.unwrap().sentence;
        (!is_right).then(|| {
            format!("seed {seed}\n  true{}\n found{}\n {sentence}", show(&truth), show(&found))
        })
    }
}

/// A graph may mislead by chance, so one seed in ten may fail.
fn check(services: &[(&str, Service)]) {
    let mut report = String::new();
    for (name, service) in services {
        let faults = Vec::from_iter(seeds(4).filter_map(|seed| service.fault(seed)));
        println!("{name}: {} of {} wrong", faults.len(), seeds(4).count());
        if 10 * faults.len() > seeds(4).count() {
            writeln!(report, "{name}: {}", faults[..2.min(faults.len())].join("\n")).unwrap();
        }
    }
    assert!(report.is_empty(), "{report}");
}

#[test]
fn crashes_are_found_whatever_the_shape_of_the_leak() {
    let late =
        |now: &mut Now| 300.0 + now.chance.noise(5.0) + (now.age - now.pace * DAY).max(0.0) / 20.0;
    let steps = |now: &mut Now| 200.0 + 90.0 * (now.pace * now.age / 5.0 / HOUR).floor();
    let fast = |now: &mut Now| 20.0 + now.pace * now.age * 10.0;
    check(&[
        ("steady", LEAK),
        ("with a limit", Service { limit: Some(1024.0), ..LEAK }),
        ("coarse", Service { every: 4.0 * HOUR, days: 30.0, ..LEAK }),
        ("noisy", Service { memory: |now| now.leak() + now.chance.noise(30.0), ..LEAK }),
        (
            "read less often than drawn",
            Service { memory: |now| 200.0 + now.pace * 10.0 * (now.age / 3e3).floor(), ..LEAK },
        ),
        ("late", Service { memory: late, ..LEAK }),
        ("in steps", Service { memory: steps, ..LEAK }),
        (
            "slowing",
            Service { memory: |now| 200.0 + 28.3 * (now.leak() - 200.0).abs().sqrt(), ..LEAK },
        ),
        ("from a high start", Service { memory: |now| 660.0 + now.leak() / 3.0, ..LEAK }),
        (
            "like clockwork",
            Service { memory: |now| 200.0 + 20.0 * now.age / HOUR, days: 30.0, ..LEAK },
        ),
        ("in minutes", Service { title: "rss_mib", memory: fast, every: 1.0, days: 0.02, ..LEAK }),
        (
            "in hours",
            Service { memory: |now| 200.0 + now.pace * now.age / 20.0, days: 3.0, ..LEAK },
        ),
        (
            "with gaps",
            Service {
                is_unseen: |now| now.age > 9.0 * HOUR && now.age < 16.0 * HOUR && now.time > DAY,
                ..LEAK
            },
        ),
        ("with lost samples", Service { is_unseen: |now| now.chance.0.one_in(8), ..LEAK }),
        (
            "with a higher start later",
            Service {
                memory: |now| now.leak() + if now.time - now.age > 5.0 * DAY { 280.0 } else { 0.0 },
                ..LEAK
            },
        ),
    ]);
}

#[test]
fn collections_are_no_restarts() {
    fn flat(now: &mut Now, period: f64) -> f64 {
        300.0 + 500.0 * now.tooth(period) + now.chance.noise(5.0)
    }
    fn two_kinds(now: &mut Now) -> f64 {
        200.0 + 400.0 * now.tooth(5.0 * HOUR) + 250.0 * now.tooth(600.0)
    }
    let rising = |now: &mut Now| now.leak() + 300.0 * now.tooth(4.0 * HOUR);
    let fine = Service { every: 60.0, days: 3.0, ..ENDLESS };
    check(&[
        ("every 20 minutes", Service { memory: |now| flat(now, 1_200.0), ..fine }),
        ("every 2 hours", Service { memory: |now| flat(now, 2.0 * HOUR), ..ENDLESS }),
        ("every few samples", Service { memory: |now| flat(now, 2_000.0), ..ENDLESS }),
        ("between samples", Service { memory: |now| now.chance.between(150.0, 900.0), ..ENDLESS }),
        ("small and full", Service { title: "heap_mib", memory: two_kinds, ..fine }),
        ("on a rising floor", Service { memory: rising, days: 4.0, ..ENDLESS }),
        ("of a fifth", Service { memory: |now| 800.0 + 200.0 * now.tooth(5.0 * HOUR), ..ENDLESS }),
    ]);
}

#[test]
fn crashes_show_under_collections() {
    fn heap(now: &mut Now, period: f64) -> f64 {
        let live = now.leak();
        live + (990.0 - live).max(0.0) * now.tooth(period)
    }
    let sampled = |now: &mut Now| {
        let live = now.leak();
        live + now.chance.between(0.0, 0.6) * (1000.0 - live).clamp(0.0, 400.0)
    };
    let fine = Service { every: 120.0, days: 9.0, ..LEAK };
    check(&[
        ("small teeth", Service { memory: |now| now.leak() + 250.0 * now.tooth(1_800.0), ..fine }),
        (
            "long teeth",
            Service { memory: |now| now.leak() + 300.0 * now.tooth(3.0 * HOUR), ..LEAK },
        ),
        (
            "dips of a fifth",
            Service { memory: |now| now.leak() * (0.8 + 0.2 * now.tooth(4.0 * HOUR)), ..LEAK },
        ),
        (
            "a heap that fills",
            Service { title: "heap_mib", memory: |now| heap(now, 1_800.0), ..fine },
        ),
        ("between samples", Service { memory: sampled, ..LEAK }),
    ]);
}

#[test]
fn spikes_dips_and_flushes_are_no_restarts() {
    fn idle(now: &mut Now) -> f64 {
        400.0 + now.chance.noise(5.0)
    }
    fn sometimes(now: &mut Now, factor: f64) -> f64 {
        if now.chance.0.one_in(100) { factor } else { 1.0 }
    }
    let batch =
        |now: &mut Now| idle(now) + if now.is_within(DAY, 3.0 * HOUR) { 900.0 } else { 0.0 };
    let daily = |now: &mut Now| idle(now) + 250.0 * (now.time / DAY * std::f64::consts::TAU).sin();
    let flushed = |now: &mut Now| {
        let leak = now.leak();
        if leak > 700.0 { leak - 250.0 } else { leak }
    };
    check(&[
        ("spikes", Service { memory: |now| idle(now) * sometimes(now, 3.0), ..ENDLESS }),
        ("a nightly job", Service { memory: batch, ..ENDLESS }),
        ("dips", Service { memory: |now| idle(now) * sometimes(now, 0.3), ..ENDLESS }),
        ("zeros", Service { memory: |now| now.leak() * sometimes(now, 0.0), ..LEAK }),
        ("dips in a leak", Service { memory: |now| now.leak() * sometimes(now, 0.4), ..LEAK }),
        ("a daily load", Service { memory: daily, ..ENDLESS }),
        ("the same, coarse", Service { memory: daily, every: 3.0 * HOUR, ..ENDLESS }),
        (
            "the same, with gaps",
            Service {
                memory: daily,
                is_unseen: |now| now.is_within(2.3 * DAY, 8.0 * HOUR),
                ..ENDLESS
            },
        ),
        ("a flushed cache", Service { memory: flushed, ..LEAK }),
    ]);
}

#[test]
fn planned_restarts_are_no_crashes() {
    let nightly: fn(&mut Now) -> bool = |now| now.is_within(DAY, 600.0);
    let warming =
        |now: &mut Now| 900.0 - 700.0 * (-now.age / 2.0 / HOUR).exp() + now.chance.noise(5.0);
    let deploy: fn(&mut Now) -> bool = |now| now.age > 10.0 * HOUR && now.chance.0.one_in(200);
    check(&[
        ("nightly", Service { is_restarted: nightly, ..LEAK }),
        (
            "nightly, at one level",
            Service { memory: |now| 200.0 + now.age / 200.0, is_restarted: nightly, ..LEAK },
        ),
        (
            "nightly, after a small gain",
            Service { memory: |now| 800.0 + now.leak() / 2.0, is_restarted: nightly, ..ENDLESS },
        ),
        (
            "every 6 hours",
            Service {
                memory: |now| 200.0 + now.age / 50.0,
                is_restarted: |now| now.is_within(6.0 * HOUR, 600.0),
                ..ENDLESS
            },
        ),
        ("deploys on a plateau", Service { memory: warming, is_restarted: deploy, ..LEAK }),
        ("deploys in a leak", Service { is_restarted: deploy, ..ENDLESS }),
        (
            "crashes and deploys",
            Service {
                is_restarted: |now| {
                    now.age > 10.0 * HOUR && now.leak() < 800.0 && now.chance.0.one_in(300)
                },
                days: 21.0,
                ..LEAK
            },
        ),
    ]);
}
