//! What happens in the midst of a restart or an action.

use super::bench::{Bench, id, time};
use super::gates::due_at;
use crate::policy::{Action, Control, Ending, Fact, Hook, Order, Reason};

const HOOKS: &str = "before = ['drain']\nafter = ['undrain']";

fn pool(host_limit: usize, keys: &str) -> Bench {
    let mut bench = Bench::new(&format!(
        "max_parallel_restarts = {host_limit}\n[process.w]\nunit = 'w@*'\nestimator = 'fixed'\n\
         initial_age = '1h'\n{keys}"
    ));
    ["w/1", "w/2"].iter().for_each(|member| bench.adopt(member, "0s"));
    bench
}

#[test]
fn members_whose_restarts_both_failed_do_not_wait_for_each_other() {
    let mut bench = pool(2, "max_down = 2\nbefore = ['drain']");
    (bench.restarts_fail, bench.hook_time) = (true, time("1s"));
    bench.control("w", Control::Restart { member: None }).unwrap();
    bench.pass("1m");
    bench.restarts_fail = false;
    bench.pass("90m");
    assert_eq!(bench.restart_times().len(), 2);
}

#[test]
fn a_restart_that_an_earlier_daemon_began_counts_against_the_host() {
    let mut bench = pool(1, "max_down = 2\nafter = ['undrain']");
    bench.hook_time = time("5m");
    bench.control("w", Control::Restart { member: None }).unwrap();
    bench.replay();
    bench.pass("4m");
    assert_eq!(bench.restart_times().len(), 1);
    bench.pass("2m");
    assert_eq!(bench.restart_times().len(), 2);
}

#[test]
fn a_member_is_down_until_its_after_hook_has_ended() {
    let mut bench = pool(2, "after = ['undrain']");
    (bench.warm_up, bench.hook_time) = (time("10s"), time("50s"));
    bench.control("w", Control::Restart { member: None }).unwrap();
    bench.tell("w/1", Fact::OrderFailed("refused".into()));
    bench.pass("49s");
    assert_eq!(bench.restart_times().len(), 1);
    bench.pass("2s");
    assert_eq!(bench.restart_times().len(), 2);
}

#[test]
fn a_min_age_that_is_raised_during_before_calls_the_restart_off() {
    let mut bench = due_at("1h", HOOKS);
    bench.hook_time = time("50s");
    bench.pass("1h 10s");
    bench.configure(&format!("[process.a]\ncommand = ['a']\nmin_age = '2h'\n{HOOKS}"));
    bench.pass("5m");
    assert_eq!(bench.said("restart_ended"), ["called off: the run is under min_age"]);
}

#[test]
fn a_run_that_is_silent_until_the_after_of_a_veto_has_not_failed() {
    let mut bench = due_at("1h", HOOKS);
    (bench.hook_time, bench.before_hook) = (time("50s"), Err(Reason::of("no")));
    bench.pass("1h 1m");
    bench.hang("a", "1m");
    assert!(bench.said("failed").is_empty());
}

#[test]
fn a_run_that_is_drained_for_a_last_resort_has_not_failed() {
    let levels = "levels = [{ name = 'restart', reading = 'fds', above = 1, restart = true },\
                  { name = 'reboot', reading = 'fds', above = 2, command = ['stand-in'] }]";
    let mut bench = due_at("9d", &format!("{HOOKS}\n{levels}"));
    for _ in 0..200 {
        if bench.acted.is_empty() {
            bench.measure("a", Some(5.0));
            bench.pass("10s");
        }
    }
    assert_eq!((bench.acted.len(), bench.hooks.last().unwrap().1), (1, Hook::Before));
    bench.hang("a", "5s");
    assert!(bench.said("failed").is_empty());
}

#[test]
fn a_stop_that_outlasts_its_restart_still_leads_to_a_new_run() {
    let mut bench = Bench::new("[process.a]\nunit = 'a'");
    bench.adopt("a", "1h");
    let run = bench.engine.ledger().processes["a"].member("").run.clone().unwrap().id;
    bench.tell("a", Fact::Ended { run, at: bench.now.mono, ending: Ending::Restarted });
    bench.engine.handle(bench.now, &id("a"), Fact::OrderFailed("refused".into()));
    assert!(bench.engine.take_actions().contains(&Action::Order(id("a"), Order::Start)));
}

#[test]
fn a_restart_waits_for_its_own_intent_to_be_stored_and_not_for_an_earlier_one() {
    let mut bench = due_at("1h", "");
    bench.disk_is_stuck = true;
    bench.pass("1h 1m");
    bench.crash("a");
    bench.pass("1h 1m");
    for restarts in [0, 1] {
        bench.tell("a", Fact::Stored);
        assert_eq!(bench.restart_times().len(), restarts);
    }
}
