//! Runs that are quiet, that end by design, or whose main process changes.

use super::bench::{Bench, id, time};
use crate::events::{Event, Reading};
use crate::policy::{Fact, Measurement, RunStart};
use crate::units::Mono;

fn command() -> Bench {
    let mut bench = Bench::new("[process.a]\ncommand = ['a']");
    bench.adopt("a", "0s");
    bench
}

#[test]
fn a_power_cut_loses_little_of_a_quiet_runs_age_and_few_events_see_to_that() {
    for (age, least, most_events) in [("3h", "2h 24m", 20), ("90d", "89d", 120)] {
        let mut bench = command();
        bench.pass(age);
        bench.reboot();
        let kept = bench.engine.ledger().processes["a"].runs[0].uptime;
        assert!((time(least)..=time(age)).contains(&kept), "{kept:?}");
        assert!(bench.said("alive").len() <= most_events);
    }
}

/// The waits after `count` runs that exit cleanly after `length`, and the alarms.
fn batches(length: &str, count: usize) -> (Vec<u128>, usize) {
    let mut bench = command();
    let waits = (0..count).map(|_| {
        bench.pass(length);
        bench.finish("a");
        let ended = bench.now.mono;
        while !bench.is_running("a") {
            bench.pass("100ms");
        }
        (bench.now.mono - ended).as_millis()
    });
    (waits.collect(), bench.said("alarm").len())
}

#[test]
fn batches_follow_each_other_promptly_and_an_exit_at_once_does_not_spin() {
    assert_eq!(batches("2s", 7), (vec![0; 7], 0));
    assert_eq!(batches("300ms", 7), (vec![700; 7], 0));
    assert_eq!(batches("1ms", 7), (vec![0, 100, 200, 400, 800, 1600, 3200], 1));
}

#[test]
fn a_new_main_process_goes_on_with_the_run_unless_its_age_began_again() {
    let mut bench = Bench::new("[process.a]\nunit = 'a'\nmax_age = '10h'");
    bench.adopt("a", "0s");
    let run = bench.engine.ledger().processes["a"].member("").run.clone().unwrap();
    let start = |pid, since| RunStart {
        run: run.id.clone(),
        pid,
        since,
        start_limited_until: Mono::default(),
    };
    bench.pass("2h");
    bench.tell("a", Fact::Running(start(70, run.since)));
    assert_eq!(
        (bench.said("handed_over"), bench.said("started").len()),
        (vec!["it goes on as pid 70".into()], 1)
    );
    bench.pass("2h");
    bench.tell("a", Fact::Renewed(start(71, bench.now.mono)));
    bench.tell("a", Fact::Ready);
    assert_eq!(bench.said("stopped"), ["after 4h: it was upgraded in place"]);
    bench.pass("11h");
    assert_eq!(bench.restart_times(), [time("14h")]);
    assert!(!bench.log.iter().any(|entry| matches!(entry.event, Event::Failed { .. })));
}

#[test]
fn what_a_run_takes_while_we_stop_it_is_no_level_that_it_survived() {
    let level_with_peak = |is_stopping: bool| {
        let mut bench = Bench::new("[process.a]\ncommand = ['a']\nmax_age = '10m'");
        bench.adopt("a", "0s");
        bench.disk_is_stuck = true;
        for sample in 0..60 {
            bench.measure("a", Some(f64::from(sample)));
            bench.pass("10s");
        }
        let run = bench.engine.ledger().processes["a"].member("").run.clone().unwrap().id;
        let peak = Measurement { values: vec![(Reading::Fds, 90.0)], ..Measurement::default() };
        let mut facts = vec![Fact::Stored, Fact::StartChecked(run.clone(), None)];
        facts.insert(if is_stopping { 2 } else { 0 }, Fact::Measured(run, peak));
        facts.into_iter().for_each(|fact| bench.engine.handle(bench.now, &id("a"), fact));
        // The stop outlasts the last sample.
        bench.now.mono = bench.now.mono + time(if is_stopping { "5m" } else { "0s" });
        bench.pass("0s");
        bench.engine.ledger().processes["a"].runs[0].readings.get(Reading::Fds).unwrap().end
    };
    assert!(level_with_peak(true) < 61.0 && level_with_peak(false) > 80.0);
}
