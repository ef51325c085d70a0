//! Who is in a pool, and deploys that roll over one.

use super::bench::{Bench, time};
use crate::policy::{Control, Fact, Hook, Reason, RestartResult};
use crate::report::describe;

const MEMBERS: [&str; 3] = ["w/1", "w/2", "w/3"];

fn pool() -> Bench {
    let mut bench = Bench::new(
        "[process.w]\nunit = 'w@*'\nestimator = 'fixed'\ninitial_age = '1h'\nmax_down = 2",
    );
    bench.tell("w", Fact::Members(["1", "2", "3"].map(String::from).into()));
    bench
}

fn deploy(bench: &mut Bench, member: &str, version: &str) {
    bench.stop(member);
    bench.adopt(member, "0s");
    bench.version(member, version);
}

#[test]
fn nothing_is_restarted_until_every_sibling_is_seen_running() {
    let mut bench = pool();
    bench.adopt("w/1", "0s");
    bench.adopt("w/2", "0s");
    bench.pass("2h");
    bench.tell("w/3", Fact::Absent);
    bench.pass("2h");
    assert!(bench.restart_times().is_empty());
    bench.tell("w/3", Fact::Left);
    bench.pass("1m");
    assert_eq!(bench.restart_times().len(), 2);
}

#[test]
fn a_rolling_deploy_counts_once_across_a_replay() {
    let mut bench = pool();
    MEMBERS.iter().for_each(|member| bench.adopt(member, "0s"));
    bench.version("w/1", "a");
    bench.version("w/2", "a");
    deploy(&mut bench, "w/1", "b");
    bench.replay();
    bench.version("w/3", "a");
    deploy(&mut bench, "w/2", "b");
    deploy(&mut bench, "w/3", "b");
    assert_eq!(bench.said("deployed"), ["version b follows a"]);
    bench.crash("w/3");
    let history = &bench.engine.ledger().processes["w"];
    assert!(history.runs.back().unwrap().deployed && !history.deploy_is_pending());
    deploy(&mut bench, "w/2", "a");
    assert_eq!(bench.said("deployed").len(), 2, "a roll back is a deploy");
}

#[test]
fn members_with_fingerprints_of_their_own_deploy_once_too() {
    let mut bench = pool();
    for member in MEMBERS {
        bench.adopt(member, "0s");
        bench.version(member, member);
    }
    for (deploys, release) in [(1, "b"), (2, "c")] {
        for member in MEMBERS {
            deploy(&mut bench, member, &format!("{member}{release}"));
        }
        assert_eq!(bench.said("deployed").len(), deploys);
    }
}

#[test]
fn restarts_under_way_count_against_the_budget() {
    let mut bench = Bench::new(
        "max_parallel_restarts = 3\n[process.w]\nunit = 'w@*'\nestimator = 'fixed'\n\
         initial_age = '1h'\nmax_down = 3\nbefore = ['drain']\nbudget = { restarts = 2, per = '1d' }",
    );
    bench.hook_time = time("10m");
    MEMBERS.iter().for_each(|member| bench.adopt(member, "0s"));
    bench.pass("12h");
    assert_eq!(bench.said("rejuvenated").len(), 2);
    bench.pass("14h");
    assert_eq!(bench.said("rejuvenated").len(), 4);
}

#[test]
fn the_alarm_about_one_member_outlasts_the_runs_of_another() {
    let mut bench = pool();
    MEMBERS.iter().for_each(|member| bench.adopt(member, "10m"));
    bench.tell("w/1", Fact::Trouble("it is masked".into()));
    bench.crash("w/2");
    let alarm = |bench: &Bench| bench.alarm("w").map(String::from);
    assert_eq!(alarm(&bench).as_deref(), Some("out of view: it is masked"));
    bench.tell("w/1", Fact::Left);
    assert_eq!(alarm(&bench), None);
}

#[test]
fn each_member_that_may_still_be_drained_gets_an_alarm() {
    let mut bench = pool();
    for member in MEMBERS {
        bench.tell(
            member,
            Fact::HookDone(Hook::After(RestartResult::Done), Err(Reason::of("exit 1"))),
        );
    }
    assert_eq!(bench.said("alarm").len(), 3);
}

#[test]
fn what_a_request_waited_for_is_forgotten_when_it_is_vetoed() {
    let mut bench = Bench::new("[process.w]\nunit = 'w@*'\nbefore = ['x']");
    bench.tell("w", Fact::Members(["1", "2"].map(String::from).into()));
    ["w/1", "w/2"].iter().for_each(|member| bench.adopt(member, "1h"));
    (bench.before_hook, bench.hook_time) = (Err(Reason::of("no")), time("1s"));
    bench.control("w", Control::Restart { member: None }).unwrap();
    bench.pass("1m");
    assert!(bench.said("deferred")[0].contains("max_down"));
    let members = bench.engine.ledger().processes["w"].members.values();
    assert_eq!(members.flat_map(|logged| &logged.run.as_ref().unwrap().deferrals).count(), 0);
}

#[test]
fn the_oldest_goes_first_although_a_younger_one_has_heard_of_room_already() {
    let mut bench = Bench::new("[process.w]\nunit = 'w@*'");
    bench.warm_up = time("1m");
    bench.adopt("w/1", "1h");
    bench.adopt("w/2", "0s");
    // The younger waits only for the log, and the older for the younger too.
    bench.engine.set_log_trouble(bench.now, Some("full".into()));
    bench.control("w", Control::Restart { member: None }).unwrap();
    bench.engine.set_log_trouble(bench.now, None);
    bench.tell("w/2", Fact::Ready);
    let first = bench.log.iter().find(|entry| describe(&entry.event).0 == "restarting");
    assert_eq!(first.unwrap().member, "1");
}
