use super::bench::{Bench, time};
use crate::events::Event;
use crate::policy::{Evidence, Fact};

const NPI: &str = "[process.a]\ncommand = [\"a\"]\nestimator = \"npi\"\n";
const HOURLY: &str =
    "[defaults]\nestimator = \"fixed\"\ninitial_age = \"1h\"\n[process.a]\nunit = \"a\"\n";

fn after_crashes(config: &str, lifetimes: &[&str]) -> Bench {
    let mut bench = Bench::new(config);
    bench.tell("a", Fact::Absent);
    for lifetime in lifetimes {
        bench.pass(lifetime);
        bench.crash("a");
    }
    bench
}

#[test]
fn failures_teach_a_schedule_that_a_replay_reaches_again() {
    let mut bench = after_crashes(NPI, &["23h", "31h", "26h"]);
    assert_eq!(bench.said("decided")[2], "no restart yet: 2 failures so far, and npi waits for 3");
    assert_eq!(bench.said("decided")[3], "restart at 23h: 3 of 3 runs failed between 23h and 31h");
    bench.pass("10h");
    bench.replay();
    assert_eq!(bench.said("decided")[4], bench.said("decided")[3]);
    bench.pass("40h");
    assert_eq!(bench.said("rejuvenated"), ["after 23h", "after 23h"]);
}

#[test]
fn observe_decides_but_never_restarts() {
    let mut bench = after_crashes(&format!("{NPI}mode = \"observe\""), &["1h"; 3]);
    bench.pass("365d");
    assert_eq!(bench.said("deferred"), ["a restart is due, but the mode is observe"]);
    assert_eq!(bench.said("restarting"), [""; 0]);
}

#[test]
fn initial_age_holds_until_there_is_evidence_and_max_age_caps_what_is_learned() {
    let mut bench = after_crashes(&format!("{NPI}initial_age = \"2h\""), &[]);
    bench.pass("3h");
    assert_eq!(bench.said("rejuvenated"), ["after 2h"]);

    let mut bench = after_crashes(NPI, &["9h"; 3]);
    bench.configure(&format!("{NPI}max_age = \"4h\""));
    bench.pass("5h");
    assert_eq!(bench.said("rejuvenated"), ["after 4h"]);
}

#[test]
fn a_failure_before_min_age_says_so_and_teaches_nothing() {
    let mut bench = after_crashes(NPI, &["2m"; 5]);
    let reason = bench.said("decided").pop().unwrap();
    assert!(reason.contains("0 failures") && reason.contains("before min_age (5m)"), "{reason}");
    bench.pass("30d");
    assert_eq!(bench.said("rejuvenated"), [""; 0]);
}

#[test]
fn a_step_of_the_wall_clock_changes_nothing() {
    let mut bench = Bench::new(HOURLY);
    bench.adopt("a", "10m");
    bench.now.wall += time("400d");
    bench.pass("20m");
    bench.now.wall -= time("900d");
    bench.replay();
    bench.pass("1h");
    assert_eq!(bench.restart_times(), [time("50m")]);
}

#[test]
fn overdue_runs_are_announced_given_min_age_and_restarted_one_at_a_time() {
    let mut bench = Bench::new(&format!("{HOURLY}[process.b]\nunit = \"b\""));
    bench.warm_up = time("1m");
    bench.adopt("a", "3d");
    bench.adopt("b", "4d");
    assert!(bench.said("deferred")[0].starts_with("overdue: up for 3d"));
    // A new daemon keeps the promise, and does not renew it.
    bench.pass("3m");
    bench.replay();
    bench.pass("10m");
    assert_eq!(bench.restart_times(), [time("5m"), time("6m")]);
}

#[test]
fn a_reload_that_makes_a_run_overdue_gives_it_min_age_more() {
    let mut bench = Bench::new(HOURLY);
    bench.adopt("a", "40m");
    bench.configure(&HOURLY.replace("1h", "30m"));
    bench.pass("10m");
    assert_eq!(bench.restart_times(), [time("5m")]);
}

#[test]
fn nothing_is_restarted_until_the_intent_is_on_disk() {
    let mut bench = Bench::new(HOURLY);
    bench.disk_is_stuck = true;
    bench.adopt("a", "0s");
    bench.pass("5h");
    assert_eq!((bench.said("restarting").len(), bench.said("rejuvenated").len()), (1, 0));
    bench.tell("a", Fact::Stored);
    assert_eq!(bench.said("rejuvenated"), ["after 5h"]);
}

#[test]
fn early_failures_back_off_to_a_cap_and_raise_an_alarm() {
    let mut bench = after_crashes(&format!("{NPI}max_backoff = \"1s\""), &[]);
    let mut waits = Vec::new();
    for _ in 0..8 {
        let crashed = bench.now.mono;
        bench.crash("a");
        bench.pass("2s");
        let started = bench.log.iter().rfind(|entry| matches!(entry.event, Event::Started { .. }));
        waits.push((started.unwrap().mono - crashed).as_millis());
    }
    assert_eq!(waits, [0, 100, 200, 400, 800, 1000, 1000, 1000]);
    assert_eq!(bench.said("alarm").len(), 1);
}

#[test]
fn downtimes_are_measured_until_the_next_run_is_ready() {
    let mut bench = after_crashes(&format!("{NPI}initial_age = \"1h\""), &[]);
    bench.warm_up = time("40s");
    bench.pass("30m");
    bench.crash("a");
    bench.warm_up = time("3s");
    bench.pass("90m");
    let rules = crate::config::RuleKeys::default().for_daemon().unwrap();
    let measured = Evidence::of_history(&bench.engine.ledger().processes["a"], &rules).measured;
    assert_eq!((measured.failure, measured.restart), (Some(40.0), Some(3.0)));
}

#[test]
fn each_run_is_decided_on_once_with_its_downtime() {
    let mut bench = Bench::new("[process.a]\ncommand = ['a']\nobjective = 'availability'");
    bench.adopt("a", "0s");
    for (lifetime, warm_up) in [("24h", "4s"), ("5h", "2s"), ("6h", "3s")] {
        bench.pass(lifetime);
        bench.warm_up = time(warm_up);
        bench.crash("a");
        bench.warm_up = time("200ms");
    }
    bench.pass("5d");
    assert!(bench.restart_times().len() > 3);
    assert_eq!(bench.said("decided").len(), 1 + 3 + bench.restart_times().len());
    let decision = |bench: &Bench| bench.engine.ledger().processes["a"].decision.clone();
    let live = decision(&bench);
    bench.replay();
    assert_eq!(decision(&bench), live);
}

#[test]
fn a_failure_that_no_run_follows_is_decided_on_all_the_same() {
    let endings: [fn(&mut Bench); 2] =
        [|bench| bench.pass("5s"), |bench| bench.engine.unwatch(bench.now, "a", false)];
    for ending in endings {
        let mut bench = Bench::new("[process.a]\nunit = 'a'");
        bench.adopt("a", "1d");
        bench.crash("a");
        ending(&mut bench);
        assert_eq!(bench.engine.ledger().processes["a"].decision.as_ref().unwrap().failures, 1);
    }
}
