//! Failures of several services at one moment.

use super::bench::{Bench, id};
use crate::events::Reading;
use crate::policy::{Fact, Measurement};

const TWO: &str = "[process.a]\ncommand = ['a']\n[process.b]\ncommand = ['b']";

fn with_ages(config: &str, ages: &[(&str, &str)]) -> Bench {
    let mut bench = Bench::new(config);
    ages.iter().for_each(|(name, age)| bench.adopt(name, age));
    bench
}

fn learned(bench: &Bench, name: &str) -> usize {
    bench.engine.ledger().processes[name].decision.as_ref().unwrap().failures
}

#[test]
fn they_teach_nothing_also_after_a_replay_and_still_count_as_failures() {
    for (gap, taught) in [("0s", 0), ("20s", 0), ("2m", 1)] {
        let mut bench = with_ages(TWO, &[("a", "3d"), ("b", "9h")]);
        bench.crash("a");
        bench.pass(gap);
        bench.crash("b");
        assert_eq!([learned(&bench, "a"), learned(&bench, "b")], [taught; 2], "{gap}");
        bench.replay();
        assert_eq!(learned(&bench, "a"), taught);
        assert_eq!(bench.engine.ledger().processes["a"].totals.failed, 1);
    }
}

#[test]
fn a_hang_counts_from_when_it_began_and_not_from_when_it_was_found() {
    let mut bench = with_ages(TWO, &[("a", "3d"), ("b", "9h")]);
    bench.crash("a");
    bench.pass("5m");
    bench.hang("b", "5m");
    assert_eq!(bench.said("outage").len(), 2);
}

#[test]
fn a_neighbour_in_a_crash_loop_is_no_sign_of_an_outage() {
    let mut bench = with_ages(TWO, &[("a", "3d"), ("b", "2s")]);
    ["b", "a"].iter().for_each(|name| bench.crash(name));
    assert_eq!(learned(&bench, "a"), 1);
}

#[test]
fn members_of_one_age_wear_out_together_and_those_of_different_ages_do_not() {
    for (age, taught) in [("10h", 2), ("3h", 0)] {
        let config = "[process.w]\ncommand = ['w']\nreplicas = 2\nmode = 'observe'";
        let mut bench = with_ages(config, &[("w/1", "10h"), ("w/2", age)]);
        ["w/1", "w/2"].iter().for_each(|member| bench.crash(member));
        assert_eq!(learned(&bench, "w"), taught);
    }
}

#[test]
fn members_that_started_together_wear_out_together_however_short_their_runs() {
    let config = "[process.w]\ncommand = ['w']\nreplicas = 2\nmode = 'observe'\nmin_age = '1s'";
    let mut bench = with_ages(config, &[("w/1", "7s"), ("w/2", "7s")]);
    bench.crash("w/1");
    bench.pass("900ms");
    bench.crash("w/2");
    assert_eq!(learned(&bench, "w"), 2);
}

#[test]
fn members_of_one_age_that_hang_together_teach_nothing() {
    let config = "[process.w]\ncommand = ['w']\nreplicas = 2\nmode = 'observe'";
    let mut bench = with_ages(config, &[("w/1", "10h"), ("w/2", "10h")]);
    ["w/1", "w/2"].iter().for_each(|member| bench.hang(member, "30s"));
    assert_eq!(learned(&bench, "w"), 0);
}

#[test]
fn a_leak_that_takes_a_neighbour_with_it_is_still_learned() {
    let mut bench = with_ages(TWO, &[("a", "0s"), ("b", "9h")]);
    let run = bench.engine.ledger().processes["a"].member("").run.clone().unwrap().id;
    for step in 1..=100 {
        bench.pass("10s");
        let values = vec![(Reading::Memory, 1e7 * f64::from(step))];
        let sample = Fact::Measured(run.clone(), Measurement { values, ..Default::default() });
        bench.engine.handle(bench.now, &id("a"), sample);
    }
    ["b", "a"].iter().for_each(|name| bench.crash(name));
    assert_eq!([learned(&bench, "a"), learned(&bench, "b")], [1, 0]);
}

#[test]
fn failures_that_keep_coming_at_one_age_are_aging_whoever_fails_with_them() {
    for (ages, taught) in
        [("9h 9h 9h", 1), ("9h 5h 9h", 0), ("9h 6h 8h 7h 9h", 1), ("9h 2h 8h 7h 9h", 0)]
    {
        let mut bench = with_ages(TWO, &[("a", "0s"), ("b", "0s")]);
        for age in ages.split(' ') {
            bench.pass(age);
            ["a", "b"].iter().for_each(|name| bench.crash(name));
        }
        assert_eq!(learned(&bench, "a"), taught);
    }
}
