//! Runs that stay at a limit, and clean exits.

use super::bench::Bench;
use crate::events::{AlarmKind, EndKind, Reading};
use crate::policy::{EndCause, Ending, Fact};

const LIMIT: f64 = 1000.0;

fn bench(keys: &str) -> Bench {
    let mut bench = Bench::new(&format!("[process.a]\n{keys}"));
    bench.adopt("a", "0s");
    bench
}

/// A sample each 10 s, for each of `members`.
fn show(
    bench: &mut Bench,
    members: &[&str],
    reading: Reading,
    values: impl IntoIterator<Item = u32>,
) {
    for value in values {
        for member in members {
            bench.sample(member, &[(reading, value.into())], &[(reading, LIMIT)]);
        }
        bench.pass("10s");
    }
}

fn leak() -> impl Iterator<Item = u32> {
    (2..100).map(|step| 10 * step)
}

fn counts(bench: &Bench) -> [usize; 2] {
    ["failed", "started"].map(|event| bench.said(event).len())
}

fn exit_cleanly(bench: &mut Bench) {
    bench.end_by("a", Ending::Finished(EndCause::new(EndKind::Exited, "exit status 0")));
}

#[test]
fn a_leak_that_stays_at_its_limit_is_replaced_within_a_minute_or_so_and_the_next_before_that() {
    for (reading, top) in [(Reading::Fds, 999), (Reading::Heap, 990)] {
        let mut bench = bench("unit = 'a'");
        show(&mut bench, &["a"], reading, leak().chain([top; 7]).take_while(|it| *it <= top));
        assert_eq!(counts(&bench), [1, 2], "{reading}");
        assert!(bench.said("failed")[0].contains("at its limit"));
        show(&mut bench, &["a"], reading, leak());
        assert_eq!((counts(&bench), bench.restart_times().len()), ([1, 3], 1), "{reading}");
    }
}

#[test]
fn a_busy_service_that_touches_its_limit_is_left_alone() {
    let mut bench = bench("unit = 'a'");
    for spell in [1, 12, 17, 30, 50] {
        show(&mut bench, &["a"], Reading::Fds, [200; 400].into_iter().chain(vec![1000; spell]));
    }
    assert_eq!(counts(&bench), [0, 1]);
    show(&mut bench, &["a"], Reading::Heap, [400, 990, 1000, 970].repeat(100));
    assert_eq!(counts(&bench), [0, 1]);
}

#[test]
fn fds_limit_is_no_limit_at_which_a_run_fails() {
    let mut bench = bench("unit = 'a'\nfds_limit = 500");
    show(&mut bench, &["a"], Reading::Fds, leak().take(49).chain([500; 100]));
    assert_eq!(counts(&bench), [0, 1]);
}

#[test]
fn a_heap_that_falls_silent_has_failed_only_if_it_was_nearly_full() {
    for (samples, failures) in [(60, 0), (91, 1)] {
        let mut bench = bench("unit = 'a'");
        show(&mut bench, &["a"], Reading::Heap, leak().take(samples));
        show(&mut bench, &["a"], Reading::Threads, [8; 30]);
        assert_eq!(counts(&bench), [failures, 1 + failures]);
    }
}

#[test]
fn while_observing_it_is_logged_once_and_left_and_taken_back_if_it_recovers() {
    for target in ["unit = 'a'", "command = ['a']"] {
        let mut bench = bench(&format!("{target}\nmode = 'observe'"));
        show(&mut bench, &["a"], Reading::Fds, leak().chain([1000; 50]));
        bench.replay();
        show(&mut bench, &["a"], Reading::Fds, [1000; 50]);
        assert_eq!((counts(&bench), bench.said("replacing").len()), ([1, 1], 0));
        assert!(bench.alarm("a").unwrap().contains("stays at a limit"));
        show(&mut bench, &["a"], Reading::Fds, [300]);
        assert_eq!((counts(&bench), bench.alarm("a")), ([1, 2], None));
    }
}

#[test]
fn only_the_members_that_are_used_up_are_replaced_and_in_turn() {
    let mut bench = Bench::new(
        "[process.a]\ncommand = ['a']\nreplicas = 3\nfailure_cost = 1\nforecast = 'off'",
    );
    ["a/1", "a/2", "a/3"].into_iter().for_each(|member| bench.adopt(member, "0s"));
    bench.warm_up = super::bench::time("25s");
    show(&mut bench, &["a/1", "a/2"], Reading::Fds, leak().chain([1000; 7]));
    assert_eq!(counts(&bench), [1, 4]);
    show(&mut bench, &["a/2"], Reading::Fds, [1000; 4]);
    assert_eq!(counts(&bench), [2, 5]);
}

#[test]
fn a_service_that_is_at_its_limit_from_the_start_is_not_replaced_for_ever() {
    let mut bench = bench("unit = 'a'");
    show(&mut bench, &["a"], Reading::Fds, [1000; 500]);
    assert_eq!(counts(&bench), [2, 3]);
    assert!(bench.alarm("a").unwrap().contains("a restart does not help"));
    show(&mut bench, &["a"], Reading::Fds, [300]);
    assert_eq!(bench.alarm("a"), None);
}

#[test]
fn a_clean_exit_counts_as_the_key_and_the_readings_say() {
    let cases = [("auto", 50, 0), ("auto", 95, 1), ("stop", 95, 0), ("failure", 50, 1)];
    for (key, samples, failures) in cases {
        let mut bench = bench(&format!("command = ['a']\nclean_exit = '{key}'"));
        show(&mut bench, &["a"], Reading::Heap, leak().take(samples));
        exit_cleanly(&mut bench);
        bench.pass("2s");
        assert_eq!(counts(&bench), [failures, 2], "{key} after {samples}");
    }
}

#[test]
fn a_unit_that_exits_cleanly_at_its_limit_is_down_and_not_retired() {
    let mut bench = bench("unit = 'a'");
    show(&mut bench, &["a"], Reading::Heap, leak().take(95));
    exit_cleanly(&mut bench);
    bench.tell("a", Fact::Retired);
    assert!(bench.engine.ledger().processes["a"].has_alarm_about(AlarmKind::Down, ""));
}
