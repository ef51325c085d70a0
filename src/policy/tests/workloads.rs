//! What only a pod has: parts with limits of their own, and a life that does not depend on this host.

use super::bench::{Bench, time};
use super::gates::due_at;
use crate::events::{Entry, Event, Gate, Ledger, RunId};
use crate::policy::{Control, Fact, Hold, Measurement, Part};
use crate::units::{Mono, Now};

#[test]
fn a_hold_stops_even_a_restart_that_was_asked_for_until_it_is_lifted() {
    let mut bench = due_at("1h", "");
    bench.tell("a", Fact::Held(Some(Hold { gate: Gate::Rollout, reason: "it rolls".into() })));
    bench.control("a", Control::Restart { member: None }).unwrap();
    bench.pass("3h");
    assert_eq!(bench.said("deferred"), ["a restart is due, but it rolls"]);
    bench.tell("a", Fact::Held(None));
    bench.pass("1s");
    assert_eq!(bench.restart_times(), [time("3h")]);
}

/// Each part has a name, a limit, a start and a rise for each minute. Returns the reason for the
/// first restart, and its minute.
fn first_restart(parts: &[(&str, f64, f64, f64)], lag: &str) -> Option<(String, u32)> {
    let mut bench =
        Bench::new("[process.a]\ncommand = ['a']\nforecast = 'act'\nsample_every = '1m'");
    bench.adopt("a", "0s");
    (0..600).find_map(|minute| {
        let parts = parts.iter().map(|&(name, limit, start, rise)| Part {
            name: name.into(),
            has_cache: false,
            memory: start + rise * f64::from(minute),
            limit: Some(limit),
            lag: time(lag),
        });
        let sample = Measurement { parts: parts.collect(), ..Measurement::default() };
        bench.tell("a", Fact::Samples(vec![(String::new(), bench.run_of("a"), sample)]));
        bench.pass("1m");
        Some((bench.said("restarting").first()?.clone(), minute))
    })
}

#[test]
fn the_part_that_would_run_out_first_decides_as_if_it_were_alone() {
    let (leaky, slow) = (("leaky", 1000.0, 100.0, 3.0), ("slow", 64.0, 40.0, 0.05));
    let (_, alone) = first_restart(&[leaky], "0s").unwrap();
    assert!((270..300).contains(&alone), "{alone}");
    for other in
        [("full", 64.0, 63.5, 0.0), ("half", 64.0, 32.0, 0.0), ("big", 1e6, 5e5, 0.0), slow]
    {
        let (reason, minute) = first_restart(&[other, leaky], "0s").unwrap();
        assert!(reason.starts_with("in leaky, memory is rising"), "{reason}");
        assert_eq!(minute, alone, "beside {other:?}");
    }
    assert_eq!(first_restart(&[("full", 64.0, 63.5, 0.0), ("big", 1e6, 5e5, 0.0)], "0s"), None);
}

#[test]
fn a_sample_that_is_old_when_it_comes_brings_the_restart_forward_by_as_much() {
    let minute = |lag| first_restart(&[("leaky", 1000.0, 100.0, 3.0)], lag).unwrap().1;
    assert_eq!(minute("0s") - minute("5m"), 5);
}

#[test]
fn a_run_that_is_older_than_the_boot_keeps_its_age_through_another_boot() {
    let (mut ledger, wall) = (Ledger::default(), jiff::Timestamp::UNIX_EPOCH + time("100d"));
    let mut log = |now: Now, event: Event| {
        let stored = serde_json::to_string(&Entry::new(now, "a", "1", event)).unwrap();
        ledger.apply(&serde_json::from_str(&stored).unwrap());
        let history = serde_json::to_string(&ledger.processes["a"]).unwrap();
        ledger.processes.insert("a".into(), serde_json::from_str(&history).unwrap());
        Some(now.mono - ledger.processes["a"].member("1").run.as_ref()?.since)
    };
    let watching = |boot: &str| {
        let (target, observe, workers, discovered, fleet) = Default::default();
        Event::Watching { target, observe, boot: boot.into(), workers, discovered, fleet }
    };
    let now = Now { mono: Mono::after_boot(time("1m")), wall };
    log(now, watching("one"));
    let started = Event::Started { pid: 0, run: RunId::of_pod("web", 1), uptime: time("5d") };
    assert_eq!(log(now, started), Some(time("5d")));
    let later = Now { mono: Mono::after_boot(time("90d")), wall: wall + time("1h") };
    assert_eq!(log(later, watching("two")), Some(time("5d 1h")));

    let run = ledger.processes.get_mut("a").unwrap().members.get_mut("1").unwrap().run.as_mut();
    run.unwrap().levels.actions.insert("gc".into(), (later.mono, 0));
    let moved = Now { mono: Mono::after_boot(time("1d")), wall: later.wall + time("1m") };
    ledger.apply(&Entry::new(moved, "a", "", watching("three")));
    let run = ledger.processes["a"].member("1").run.as_ref().unwrap();
    assert_eq!(run.levels.actions["gc"].0, moved.mono - time("1m"), "so do its actions");
}
