//! A health check that may be wrong, and alarms that end with their cause.

use super::bench::{Bench, time};
use crate::config::Check;
use crate::policy::{Control, Fact, Hook, Reason, RestartResult};

fn config(port: u16) -> String {
    format!("[process.a]\nunit = 'a'\nmax_age = '1d'\nhealth = {{ tcp = 'localhost:{port}' }}")
}

fn passed(port: u16) -> Fact {
    Fact::Passed(Check::Tcp(format!("localhost:{port}")).fingerprint())
}

#[test]
fn a_check_that_never_passed_ends_no_old_run_and_holds_its_restart() {
    let mut bench = Bench::new(&config(1));
    bench.adopt("a", "3h");
    bench.tell("a", passed(1));
    bench.configure(&config(2));
    [false, true, true].into_iter().for_each(|was_old| bench.never_pass("a", was_old));
    bench.control("a", Control::Pause { length: Some(time("1d")) }).unwrap();
    bench.pass("2d");
    assert_eq!((bench.said("started").len(), bench.said("failed").len()), (1, 0));
    assert_eq!(bench.said("alarm").len(), 1);
    assert!(bench.alarm("a").unwrap().contains("never passed"));
    bench.tell("a", passed(2));
    bench.pass("1s");
    assert_eq!((bench.alarm("a"), bench.restart_times().len()), (None, 1));
}

#[test]
fn a_check_stays_proven_for_the_next_daemon() {
    let mut bench = Bench::new(&config(1));
    bench.adopt("a", "3h");
    (0..2).for_each(|_| bench.tell("a", passed(1)));
    bench.replay();
    bench.never_pass("a", true);
    assert_eq!((bench.said("health_passed").len(), bench.said("started").len()), (1, 2));
    assert_eq!(bench.alarm("a"), None);
}

#[test]
fn an_unproven_check_replaces_one_new_run_which_teaches_nothing() {
    let mut bench = Bench::new(&config(1));
    bench.warm_up = time("1d");
    bench.adopt("a", "0s");
    bench.pass("20m");
    bench.never_pass("a", false);
    assert_eq!((bench.said("started").len(), bench.said("alarm").len()), (2, 1));
    bench.configure(&config(1).replace("1d", "2d"));
    bench.never_pass("a", false);
    bench.control("a", Control::Restart { member: None }).unwrap();
    bench.pass("5h");
    assert!(bench.said("restart_ended")[0].contains("check may be at fault"));
    let decision = bench.engine.ledger().processes["a"].decision.as_ref().unwrap();
    assert_eq!((bench.said("failed").len(), decision.failures), (1, 0));
    bench.configure("[process.a]\nunit = 'a'");
    assert_eq!(bench.alarm("a"), None);
}

#[test]
fn the_alarm_about_a_hang_in_a_pause_ends_with_the_next_ready_run() {
    let mut bench = Bench::new(&config(1));
    bench.adopt("a", "3h");
    bench.control("a", Control::Pause { length: None }).unwrap();
    bench.hang("a", "20s");
    assert!(bench.alarm("a").unwrap().contains("paused"));
    bench.control("a", Control::Resume).unwrap();
    bench.pass("1m");
    assert_eq!((bench.said("started").len(), bench.alarm("a")), (2, None));
}

#[test]
fn an_alarm_that_ends_brings_back_the_one_that_it_hid() {
    let mut bench = Bench::new(&config(1));
    bench.adopt("a", "3h");
    bench.tell("a", passed(1));
    bench.tell("a", Fact::HookDone(Hook::After(RestartResult::Done), Err(Reason::of("no"))));
    bench.tell("a", Fact::Unchecked("no such file".into()));
    bench.pass("2d");
    assert!(bench.alarm("a").unwrap().contains("cannot be made"));
    assert!(bench.restart_times().is_empty());
    bench.control("a", Control::Pause { length: None }).unwrap();
    bench.tell("a", passed(1));
    assert!(bench.alarm("a").unwrap().contains("drained"));
}

#[test]
fn a_missing_hook_is_one_alarm_however_often_it_is_tried() {
    let mut bench = Bench::new(&config(1));
    bench.adopt("a", "3h");
    for _ in 0..5 {
        bench.tell("a", Fact::BeforeIsMissing("gone".into()));
        bench
            .tell("a", Fact::HookDone(Hook::After(RestartResult::Vetoed), Err(Reason::of("gone"))));
    }
    assert_eq!(bench.said("alarm").len(), 2);
}

#[test]
fn the_alarm_about_a_lost_connection_ends_when_the_run_is_seen_again() {
    let mut bench = Bench::new(&config(1));
    bench.adopt("a", "3h");
    bench.tell("a", Fact::Trouble("the connection broke".into()));
    assert!(bench.alarm("a").is_some());
    (0..2).for_each(|_| bench.replay());
    assert_eq!((bench.alarm("a"), bench.said("in_view").len()), (None, 1));
}
