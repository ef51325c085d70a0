//! How a restart goes: hooks, pools, results and hangs.

use super::bench::{Bench, time};
use super::gates::due_at;
use crate::policy::RestartResult::{CalledOff, Done, Failed, Vetoed};
use crate::policy::{Control, Fact, Hook, Reason};

const HOOKS: &str = "before = ['drain']\nafter = ['undrain']";

fn hooks(bench: &Bench) -> Vec<Hook> {
    bench.hooks.iter().map(|(_, hook)| *hook).collect()
}

fn pool(members: usize, top: &str, keys: &str) -> Bench {
    let mut bench = Bench::new(&format!(
        "{top}\n[process.a]\ncommand = ['a']\nestimator = 'fixed'\ninitial_age = '10h'\n{keys}"
    ));
    (1..=members).for_each(|member| bench.adopt(&format!("a/{member}"), "0s"));
    bench
}

#[test]
fn hooks_wrap_a_restart() {
    let mut bench = due_at("1h", HOOKS);
    bench.hook_time = time("10s");
    bench.pass("1h 1m");
    assert_eq!(hooks(&bench), [Hook::Before, Hook::After(Done)]);
    assert_eq!(bench.restart_times(), [time("1h 10s")]);
}

#[test]
fn a_veto_is_tried_again_and_after_runs_however_it_went() {
    let mut bench = due_at("1h", HOOKS);
    bench.before_hook = Err(Reason::of("exited with status 1"));
    bench.pass("1h 1m");
    assert!(bench.restart_times().is_empty() && bench.said("alarm").is_empty());
    assert_eq!(bench.said("deferred").len(), 1);
    (bench.before_hook, bench.restarts_fail) = (Ok(()), true);
    bench.pass("40s");
    bench.restarts_fail = false;
    bench.pass("1m");
    let afters = [Vetoed, Vetoed, Failed, Done].map(|result| [Hook::Before, Hook::After(result)]);
    assert_eq!(hooks(&bench), afters.concat());
    assert_eq!((bench.restart_times().len(), bench.said("alarm").len()), (1, 1));
}

#[test]
fn what_before_did_is_undone_after_a_crash_a_pause_a_kill_or_a_stop() {
    let upsets: [fn(&mut Bench); 4] = [
        |bench| bench.crash("a"),
        |bench| drop(bench.control("a", Control::Pause { length: None })),
        Bench::replay,
        |bench| bench.engine.release(bench.now, "a"),
    ];
    for upset in upsets {
        let mut bench = due_at("1h", HOOKS);
        bench.hook_time = time("10s");
        bench.pass("1h 5s");
        upset(&mut bench);
        bench.pass("1m");
        assert_eq!(hooks(&bench), [Hook::Before, Hook::After(CalledOff)]);
        assert!(bench.restart_times().is_empty());
    }
}

#[test]
fn members_that_started_together_are_spread_ahead_of_their_due_age() {
    let mut bench = pool(4, "", "");
    bench.warm_up = time("1m");
    bench.pass("10h 5m");
    assert_eq!(bench.restart_times(), ["9h 15m", "9h 30m", "9h 45m", "10h"].map(time));
    bench.pass("10h");
    assert_eq!(bench.restart_times()[4..], ["19h 15m", "19h 30m", "19h 45m", "20h"].map(time));
}

#[test]
fn only_so_many_members_are_down_and_the_next_waits_until_the_last_is_ready() {
    for (limit, max_down, times) in
        [(9, 1, ["0s", "1m", "2m"]), (9, 2, ["0s", "0s", "1m"]), (1, 2, ["0s", "1m", "2m"])]
    {
        let mut bench =
            pool(3, &format!("max_parallel_restarts = {limit}"), &format!("max_down = {max_down}"));
        bench.warm_up = time("1m");
        bench.control("a", Control::Restart { member: None }).unwrap();
        bench.pass("1h");
        assert_eq!(bench.restart_times(), times.map(time));
    }
}

#[test]
fn no_member_is_restarted_while_a_sibling_has_failed() {
    let mut bench = pool(2, "max_parallel_restarts = 2", "max_down = 2\nmax_age = '10h'");
    bench.pass("9h");
    bench.warm_up = time("3h");
    bench.crash("a/1");
    bench.warm_up = time("0s");
    bench.pass("4h");
    assert_eq!(bench.said("deferred"), ["a/1 has failed, so no other member is restarted"]);
    assert_eq!(bench.restart_times(), [time("12h")]);
}

#[test]
fn a_new_run_that_never_gets_ready_is_retried_and_stops_the_pool() {
    let mut bench = pool(2, "", &format!("{HOOKS}\nready_timeout = '2m'"));
    bench.warm_up = time("99d");
    bench.pass("11h");
    assert_eq!(bench.restart_times().len(), 1);
    assert_eq!(hooks(&bench), [Hook::Before, Hook::After(Failed)]);
    assert!(
        bench.said("alarm")[0].contains("not ready after 2m); still trying, and no other member")
    );
    assert!((30..45).contains(&bench.said("failed").len()), "{:?}", bench.said("failed"));
    bench.warm_up = time("1s");
    bench.pass("5m");
    assert_eq!(bench.restart_times().len(), 2);
    assert_eq!(bench.alarm("a"), None);
}

#[test]
fn a_member_that_left_holds_nobody_back() {
    let mut bench = pool(2, "", "");
    bench.tell("a/1", Fact::Left);
    bench.pass("10h");
    assert_eq!(bench.restart_times(), [time("10h")]);
    assert_eq!(bench.engine.ledger().processes["a"].members.len(), 1);
}

#[test]
fn a_hang_is_a_failure_from_its_first_miss_and_is_replaced_at_any_hour() {
    let mut bench = due_at("9d", "windows = ['Sun']");
    bench.pass("2h");
    bench.warm_up = time("10s");
    bench.hang("a", "30s");
    bench.pass("1m");
    assert_eq!(bench.said("failed"), ["after 2h: no answer"]);
    assert_eq!(bench.said("ready")[1], "after 40s down");
    assert!(bench.restart_times().is_empty());
}

#[test]
fn a_hung_unit_is_left_alone_in_observe_and_counted_once_across_a_replay() {
    let mut bench = Bench::new("[process.a]\nunit = 'a'\nmode = 'observe'");
    bench.adopt("a", "2h");
    bench.hang("a", "30s");
    bench.hang("a", "30s");
    assert_eq!((bench.said("failed").len(), bench.said("started").len()), (1, 1));
    assert!(bench.said("alarm")[0].contains("only observing"));
    // The replay finds it answering again.
    bench.replay();
    assert_eq!(bench.said("failed").len(), 1);
    assert_eq!(bench.said("started")[1], "pid 2, already up for 2h");
}
