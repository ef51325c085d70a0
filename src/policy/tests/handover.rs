//! What a killed daemon leaves to the next.

use super::bench::{Bench, id, time};
use crate::policy::RestartResult::CalledOff;
use crate::policy::{Action, Control, Fact, Hook, Order, Reason};

/// The first of two units is being drained, and the second is to follow.
fn pool_in_mid_restart() -> Bench {
    let mut bench = Bench::new(
        "max_parallel_restarts = 2\n[process.w]\nunit = 'w@*'\nbefore = ['drain']\nafter = ['undrain']",
    );
    bench.hook_time = time("1s");
    ["w/1", "w/2"].iter().for_each(|member| bench.adopt(member, "1h"));
    bench.control("w", Control::Restart { member: None }).unwrap();
    bench
}

#[test]
fn a_member_that_left_the_pool_meanwhile_is_undrained_or_an_alarm_says_that_it_is_not() {
    let mut bench = pool_in_mid_restart();
    bench.replay_blind();
    bench.tell("w", Fact::Members(["2".into()].into()));
    assert_eq!(bench.hooks[1..], [("w/1".into(), Hook::After(CalledOff))]);
    bench.tell("w/1", Fact::HookDone(Hook::After(CalledOff), Err(Reason::of("exit 1"))));
    assert_eq!(
        bench.said("alarm"),
        ["the `after` hook of w/1 failed, so it may still be drained: exit 1"]
    );
}

#[test]
fn a_stop_that_is_still_queued_counts_against_the_pool_and_ends_as_the_restart() {
    let mut bench = pool_in_mid_restart();
    bench.replay_blind();
    bench.tell("w/1", Fact::Pending(true));
    bench.show();
    bench.pass("20s");
    assert_eq!(bench.hooks.len(), 1, "it stays drained, and its sibling waits");
    bench.stop("w/1");
    bench.adopt("w/1", "0s");
    bench.tell("w/1", Fact::Pending(false));
    bench.pass("10s");
    assert_eq!(bench.restart_times(), ["20s", "22s"].map(time));
}

#[test]
fn a_queued_stop_holds_the_pool_back_for_as_long_as_it_is_queued() {
    let mut bench = pool_in_mid_restart();
    bench.replay_blind();
    bench.tell("w/1", Fact::Pending(true));
    bench.show();
    bench.pass("1h");
    assert_eq!(bench.said("restart_ended"), ["called off: it was interrupted"]);
    bench.tell("w/1", Fact::Pending(false));
    bench.pass("10s");
    assert_eq!(bench.restart_times(), [time("1h 1s")]);
}

/// Whether the next daemon starts a hung process that it finds gone, after `upset`.
fn starts_a_hung_process(keys: &str, upset: fn(&mut Bench)) -> bool {
    let mut bench = Bench::new(&format!("[process.a]\n{keys}"));
    bench.adopt("a", "2h");
    bench.restarts_fail = true;
    bench.hang("a", "30s");
    upset(&mut bench);
    bench.replay_blind();
    bench.engine.handle(bench.now, &id("a"), Fact::Absent);
    bench.now.mono = bench.now.mono + time("1s");
    bench.engine.advance(bench.now);
    bench.engine.take_actions().contains(&Action::Order(id("a"), Order::Start))
}

#[test]
fn a_replacement_is_finished_if_and_only_if_its_intent_is_open() {
    assert!(starts_a_hung_process("unit = 'a'", |_| {}));
    assert!(starts_a_hung_process("pidfile = '/run/a.pid'\nrestart = ['a']", |_| {}));
    assert!(!starts_a_hung_process("unit = 'a'", |bench| bench.tell("a", Fact::Overruled)));
    assert!(!starts_a_hung_process("unit = 'a'\nmode = 'observe'", |bench| {
        bench.stop("a");
        bench.configure("[process.a]\nunit = 'a'");
    }));
}

#[test]
fn the_time_without_a_daemon_is_not_learned_as_the_length_of_a_restart() {
    let mut bench = Bench::new("[process.a]\nunit = 'a'");
    bench.adopt("a", "1h");
    bench.warm_up = time("10s");
    bench.control("a", Control::Restart { member: None }).unwrap();
    bench.now.mono = bench.now.mono + time("1d");
    bench.replay();
    assert_eq!(bench.said("restart_ended"), ["the new run is ready"]);
    let history = &bench.engine.ledger().processes["a"];
    assert_eq!((history.runs[0].downtime, history.restart_time), (None, Some(time("0s"))));
}
