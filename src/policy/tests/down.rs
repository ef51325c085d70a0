//! Restarts that could not start again, starts that fail, and processes that are down.

use super::bench::{Bench, time};
use crate::policy::{Control, Fact, Hook, RestartResult};

fn unit(keys: &str) -> Bench {
    let mut bench = Bench::new(&format!("[process.a]\nunit = 'a'\nmax_age = '1h'\n{keys}"));
    bench.adopt("a", "0s");
    bench
}

fn pool() -> Bench {
    let mut bench = Bench::new("[process.w]\nunit = 'w@*'\nmax_age = '1h'");
    ["w/1", "w/2", "w/3"].iter().for_each(|member| bench.adopt(member, "0s"));
    bench
}

#[test]
fn a_restart_is_withheld_with_one_alarm_and_no_hook_until_the_obstacle_has_gone() {
    let mut bench = unit("before = ['drain']");
    bench.obstacle = Some("a.service is masked".into());
    bench.pass("5h");
    bench.replay();
    bench.pass("1h");
    assert!(bench.restart_times().is_empty() && bench.hooks.is_empty());
    assert_eq!(bench.said("alarm").len(), 1);
    assert!(bench.alarm("a").unwrap().ends_with("a.service is masked"));
    bench.control("a", Control::Pause { length: Some(time("1h")) }).unwrap();
    bench.obstacle = None;
    bench.pass("1m");
    assert_eq!(bench.alarm("a"), None);
    bench.pass("1h");
    assert_eq!(bench.restart_times(), [time("7h")]);
}

#[test]
fn an_obstacle_that_comes_during_before_calls_the_restart_off() {
    let mut bench = unit("before = ['drain']\nafter = ['undrain']");
    bench.hook_time = time("10s");
    bench.pass("1h 5s");
    bench.obstacle = Some("gone".into());
    bench.pass("1h");
    assert!(bench.restart_times().is_empty());
    assert_eq!(bench.hooks[1..], [("a".into(), Hook::After(RestartResult::CalledOff))]);
}

#[test]
fn a_request_that_meets_an_obstacle_fails_and_is_not_kept_for_later() {
    let mut bench = unit("");
    bench.obstacle = Some("gone".into());
    bench.control("a", Control::Restart { member: None }).unwrap();
    assert!(bench.said("restart_ended")[0].contains("withheld"));
    bench.obstacle = None;
    bench.pass("30m");
    assert!(bench.restart_times().is_empty());
}

#[test]
fn a_limit_does_not_restart_what_could_not_start() {
    let mut bench = unit("limits = [{ reading = 'fds', above = 1 }]");
    bench.obstacle = Some("gone".into());
    bench.pass("10m");
    bench.measure("a", Some(5.0));
    assert!(bench.restart_times().is_empty() && bench.alarm("a").is_some());
}

#[test]
fn a_start_that_fails_is_tried_under_one_alarm_by_the_next_daemon_too() {
    let mut bench = unit("");
    bench.starts_fail = true;
    bench.pass("2h");
    bench.tell("a", Fact::Retired);
    bench.replay();
    bench.tell("a", Fact::Absent);
    bench.pass("1h");
    assert_eq!(bench.said("alarm").len(), 1);
    bench.starts_fail = false;
    bench.pass("30s");
    assert!(bench.is_running("a") && bench.alarm("a").is_none());
}

#[test]
fn a_new_run_that_gets_ready_and_dies_young_is_ours_to_start_and_an_older_one_is_not() {
    for (age, is_ours) in [("1s", true), ("2m", false)] {
        let mut bench = unit("");
        bench.pass(&format!("1h {age}"));
        bench.crash("a");
        bench.give_up("a");
        bench.pass("1s");
        assert_eq!((bench.is_running("a"), bench.alarm("a").is_some()), (is_ours, true));
        bench.pass("1m");
        assert_eq!(bench.alarm("a").is_none(), is_ours);
    }
}

#[test]
fn a_clean_exit_after_our_restart_is_a_failed_start_only_if_it_comes_at_once() {
    for (age, is_ours) in [("200ms", true), ("5s", false)] {
        let mut bench = unit("");
        bench.pass(&format!("1h {age}"));
        bench.finish("a");
        bench.give_up("a");
        bench.pass("1s");
        assert_eq!(bench.is_running("a"), is_ours);
    }
}

#[test]
fn the_tries_go_on_when_one_of_them_died_while_no_daemon_ran() {
    let mut bench = unit("");
    bench.pass("1h 1s");
    bench.crash("a");
    bench.give_up("a");
    bench.pass("1s");
    bench.replay_blind();
    bench.tell("a", Fact::Absent);
    bench.give_up("a");
    assert_eq!(bench.said("replacing").len(), 2);
}

#[test]
fn a_run_that_the_supervisor_starts_after_ours_died_young_is_ours_for_the_next_daemon_too() {
    let mut bench = unit("");
    bench.pass("1h 10s");
    bench.crash("a");
    bench.adopt("a", "0s");
    bench.replay();
    bench.crash("a");
    bench.give_up("a");
    bench.pass("1s");
    assert!(bench.is_running("a"));
}

#[test]
fn a_stop_during_before_stands_for_the_next_daemon() {
    let mut bench = unit("before = ['drain']\nafter = ['undrain']");
    bench.hook_time = time("10s");
    bench.pass("1h 5s");
    bench.stop("a");
    bench.tell("a", Fact::Overruled);
    bench.replay();
    bench.tell("a", Fact::Absent);
    bench.pass("1h");
    assert!(!bench.is_running("a") && bench.said("restart_ended").len() == 1);
}

#[test]
fn the_alarm_that_it_is_down_ends_with_a_run_or_a_stop_and_stays_ended() {
    let mut bench = unit("");
    bench.crash("a");
    let since = bench.now.mono;
    bench.give_up("a");
    assert!(bench.alarm("a").unwrap().contains("`systemctl stop a.service`"));
    bench.pass("1m");
    bench.tell("a", Fact::Overruled);
    bench.replay();
    bench.tell("a", Fact::Down { since, why: "as before".into(), was_killed: false });
    bench.pass("1h");
    assert_eq!(bench.alarm("a"), None);
    bench.give_up("a");
    assert!(bench.alarm("a").is_some());
    bench.adopt("a", "0s");
    assert_eq!(bench.alarm("a"), None);
}

#[test]
fn a_supervisor_that_never_gives_up_and_never_succeeds_is_an_alarm() {
    let failures: [fn(&mut Bench); 3] = [
        |bench| bench.pass("11m"),
        |bench| (0..5).for_each(|_| bench.tell("a", Fact::OrderFailed("no".into()))),
        |bench| {
            for _ in 0..5 {
                bench.adopt("a", "1s");
                bench.crash("a");
            }
        },
    ];
    for fail in failures {
        let mut bench = unit("");
        bench.crash("a");
        assert_eq!(bench.alarm("a"), None);
        fail(&mut bench);
        assert_eq!(bench.said("alarm").len(), 1);
    }
}

#[test]
fn a_member_that_crashed_holds_its_pool_back_until_it_is_retired() {
    let mut bench = pool();
    bench.crash("w/3");
    bench.give_up("w/3");
    bench.pass("2h");
    assert!(bench.restart_times().is_empty());
    assert!(bench.engine.members_to_keep("w").contains("3"));
    bench.tell("w/3", Fact::Overruled);
    bench.pass("1m");
    assert_eq!((bench.restart_times().len(), bench.alarm("w")), (2, None));
    assert!(!bench.engine.members_to_keep("w").contains("3"));
}

#[test]
fn each_member_has_its_own_alarm_although_they_read_the_same() {
    let mut bench = pool();
    for member in ["w/1", "w/2", "w/3", "w/1"] {
        bench.tell(member, Fact::Trouble("the bus is gone".into()));
    }
    assert_eq!(bench.said("alarm").len(), 3);
    ["w/3", "w/2"].iter().for_each(|member| bench.adopt(member, "0s"));
    assert!(bench.alarm("w").is_some());
    bench.adopt("w/1", "0s");
    assert_eq!(bench.alarm("w"), None);
}

#[test]
fn a_restart_waits_for_the_supervisors_other_work_and_a_silence_during_it_is_no_hang() {
    let mut bench = unit("");
    bench.pass("59m");
    bench.tell("a", Fact::Pending(true));
    bench.hang("a", "30s");
    bench.pass("2m");
    bench.tell("a", Fact::Pending(false));
    assert_eq!(bench.restart_times(), [time("61m")]);
    assert!(bench.said("alarm").is_empty() && bench.said("failed").is_empty());
}
