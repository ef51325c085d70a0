//! Levels, limits and their actions.

use super::bench::{Bench, time};
use crate::config::{Config, Document};
use crate::events::{Effect, Event, Exit, Settled};
use crate::policy::{Control, Hook, Reason, RestartResult};

const LADDER: &str = "levels = [
    { name = 'trim', reading = 'fds', above = 100, signal = 'USR1' },
    { name = 'reload', reading = 'fds', above = 200, command = ['reload'] },
    { name = 'restart', reading = 'fds', above = 300, restart = true },
    { name = 'reboot', reading = 'fds', above = 400, command = ['stand-in'] },
]";
const LIMIT: &str = "limits = [{ reading = 'fds', above = 100, for = '5m' }]";

fn config(keys: &str) -> String {
    format!("[process.a]\ncommand = ['a']\n{keys}")
}

fn bench(keys: &str) -> Bench {
    let mut bench = Bench::new(&config(keys));
    bench.adopt("a", "1h");
    bench
}

/// Samples every ten seconds.
fn hold(bench: &mut Bench, span: &str, value: impl Into<Option<f64>> + Copy) {
    for _ in 0..time(span).as_secs() / 10 {
        bench.measure("a", value.into());
        bench.pass("10s");
    }
}

fn started(bench: &Bench) -> Vec<&str> {
    let actions = bench.log.iter().filter_map(|entry| match &entry.event {
        Event::ActionStarted(record) => Some(record.level.as_str()),
        _ => None,
    });
    actions.collect()
}

fn settled(bench: &Bench) -> Vec<&Settled> {
    let all = bench.log.iter().filter_map(|entry| match &entry.event {
        Event::ActionSettled(settled) => Some(&**settled),
        _ => None,
    });
    all.collect()
}

#[test]
fn a_limit_counts_only_unbroken_time_that_is_known_to_be_above() {
    let mut bench = bench(LIMIT);
    hold(&mut bench, "4m", 150.0);
    hold(&mut bench, "10s", 99.0);
    hold(&mut bench, "4m", 150.0);
    hold(&mut bench, "1h", None);
    hold(&mut bench, "1m", 150.0);
    assert!(bench.restart_times().is_empty());
    hold(&mut bench, "30s", 150.0);
    assert_eq!(bench.restart_times().len(), 1);
    hold(&mut bench, "10m", 20.0);
    assert_eq!(
        (settled(&bench)[0].effect, settled(&bench)[0].recovered),
        (Effect::Helped, Some(130.0))
    );
}

#[test]
fn a_partial_action_leaves_the_run_and_logs_what_a_planner_needs() {
    let mut bench = bench(&LADDER.replace("above = 200,", "above = 200, for = '1m',"));
    bench.control("a", Control::Pause { length: Some(time("2m")) }).unwrap();
    hold(&mut bench, "130s", 250.0);
    hold(&mut bench, "1m", 50.0);
    let [done] = settled(&bench)[..] else { panic!("{:?}", started(&bench)) };
    assert_eq!(
        (&*done.record.level, done.record.wait, done.takes),
        ("reload", time("2m"), Some(time("2s")))
    );
    assert_eq!((done.recovered, &done.to, done.run_ended), (Some(200.0), &None, false));
    assert!(bench.log.iter().any(|entry| matches!(
        entry.event,
        Event::LevelLeft { lasted, cause: Exit::Action, .. } if lasted == time("130s")
    )));
    assert_eq!(bench.said("started").len(), 1);
}

#[test]
fn what_does_not_help_escalates_once_whatever_restarts_in_between() {
    for replays in [false, true] {
        let mut bench = bench(LADDER);
        for _ in 0..60 {
            hold(&mut bench, "20s", 150.0);
            if replays {
                bench.replay();
            }
        }
        hold(&mut bench, "2d", 150.0);
        assert_eq!(bench.acted, ["trim", "reload", "reboot"]);
        assert_eq!((bench.restart_times().len(), bench.said("alarm").len()), (1, 1));
        hold(&mut bench, "1m", 50.0);
        assert_eq!(bench.alarm("a"), None);
        hold(&mut bench, "10s", 150.0);
        assert_eq!(bench.acted.last().unwrap(), "trim");
    }
}

#[test]
fn a_baseline_above_a_limit_is_restarted_once_though_each_run_starts_low() {
    let mut bench = bench(LIMIT);
    for _ in 0..5 {
        hold(&mut bench, "310s", 150.0);
        hold(&mut bench, "30s", 150.0);
        bench.stop("a");
        hold(&mut bench, "1m", 10.0);
        hold(&mut bench, "1h", 150.0);
    }
    assert_eq!(bench.restart_times().len(), 1);
    assert!(bench.said("alarm")[0].contains("raise `above`"));
}

#[test]
fn a_leak_that_is_back_within_min_age_is_no_baseline() {
    let mut bench = bench("limits = [{ reading = 'fds', above = 100 }]");
    for _ in 0..360 {
        let since = bench.engine.ledger().processes["a"].member("").run.as_ref().unwrap().since;
        let value = (bench.now.mono - since).as_secs_f64();
        hold(&mut bench, "10s", value);
    }
    assert!(bench.restart_times().len() >= 10 && bench.said("alarm").is_empty());
}

#[test]
fn a_reboot_follows_a_restart_and_does_not_loop() {
    let lone = "levels = [{ name = 'reboot', reading = 'fds', above = 400, command = ['x'] }]";
    for (keys, first) in [(LADDER, "restart"), (lone, "reboot")] {
        let mut bench = bench(keys);
        for _ in 0..10 {
            let reboots = bench.acted.len();
            for _ in 0..120 {
                hold(&mut bench, "10s", 500.0);
                if bench.acted.len() > reboots {
                    bench.reboot();
                    break;
                }
            }
            // Even a reboot that seems to have helped.
            hold(&mut bench, "10m", 10.0);
        }
        assert_eq!(started(&bench)[0], first);
        assert_eq!(bench.acted, ["reboot"]);
    }
}

#[test]
fn every_gate_holds_an_action_back() {
    for (keys, gate) in [
        ("mode = 'observe'", "observe"),
        ("timezone = 'UTC'\nwindows = ['Sun']", "window"),
        ("idle = { cpu = true, threshold = 0.5, max_wait = '1h' }", "idle"),
    ] {
        let mut bench = bench(&format!("{keys}\n{LADDER}"));
        bench.load = Ok(1.0);
        hold(&mut bench, "30m", 150.0);
        assert!(started(&bench).is_empty(), "{gate}");
        assert!(matches!(&bench.said("deferred")[..], [one] if one.contains(gate)), "{gate}");
    }
    let mut young = bench(&format!("min_age = '2h'\n{LADDER}"));
    hold(&mut young, "59m", 150.0);
    assert!(started(&young).is_empty());

    let mut thrifty = bench(&format!("budget = {{ restarts = 1, per = '1d' }}\n{LADDER}"));
    hold(&mut thrifty, "2h", 150.0);
    assert_eq!(started(&thrifty), ["trim", "reload", "restart"]);

    let mut stuck = bench(LADDER);
    stuck.disk_is_stuck = true;
    hold(&mut stuck, "30m", 150.0);
    assert_eq!((started(&stuck).len(), stuck.acted.len()), (1, 0));
}

#[test]
fn members_of_a_pool_act_one_at_a_time() {
    let mut bench = Bench::new(&format!(
        "max_parallel_restarts = 2\n{}",
        config(&format!("replicas = 2\n{LADDER}"))
    ));
    for name in ["a/1", "a/2"] {
        bench.adopt(name, "1h");
    }
    for name in ["a/1", "a/2"] {
        bench.measure(name, Some(150.0));
    }
    assert_eq!(bench.acted.len(), 1);
    bench.pass("3s");
    assert_eq!(bench.acted.len(), 2);
}

#[test]
fn the_before_hook_can_veto_a_last_resort() {
    let mut bench = bench(&format!("before = ['b']\nafter = ['c']\n{LADDER}"));
    hold(&mut bench, "1m", 500.0);
    bench.before_hook = Err(Reason::of("no"));
    hold(&mut bench, "20m", 500.0);
    assert!(bench.acted.is_empty());
    assert_eq!(bench.hooks.last().unwrap().1, Hook::After(RestartResult::Vetoed));
    bench.before_hook = Ok(());
    hold(&mut bench, "20m", 500.0);
    assert_eq!(bench.acted, ["reboot"]);
    assert_eq!(bench.hooks.last().unwrap().1, Hook::After(RestartResult::Done));
}

#[test]
fn a_reading_that_hovers_logs_little() {
    for (low, most) in [(99.0, 1), (10.0, 80)] {
        let mut bench = bench(LIMIT);
        let quiet = bench.log.len();
        for _ in 0..2000 {
            hold(&mut bench, "10s", 101.0);
            hold(&mut bench, "10s", low);
        }
        assert_eq!(bench.log.len() - quiet - bench.said("alive").len(), most);
    }
}

#[test]
fn an_action_that_helps_only_briefly_comes_ever_more_rarely() {
    let mut bench = bench(LADDER);
    for _ in 0..1000 {
        let count = bench.acted.len();
        hold(&mut bench, "10s", 150.0);
        if bench.acted.len() > count {
            hold(&mut bench, "1m", 50.0);
        }
    }
    // After 0, 5, 15, 35, 75 and 155 minutes.
    assert_eq!(bench.acted, ["trim"; 6]);
}

#[test]
fn mistakes_name_the_level_and_the_remedy() {
    for (level, expected) in [
        ("above = 5", "level 2: give it exactly one of"),
        ("above = 5, signal = 'HUP', restart = true", "exactly one of"),
        ("above = 5, signal = 'KILL'", "write restart = true"),
        ("above = 1, restart = true", "list the lowest first"),
        ("above = 0, restart = true", "raise it"),
        ("above = 5, restart = true, name = 'x'", "is taken"),
        ("above = 5, restart = true, timeout = '1s'", "goes with `command`"),
    ] {
        let text = config(&format!(
            "[[process.a.levels]]\nname = 'x'\nreading = 'fds'\nabove = 2\nsignal = 'HUP'
             [[process.a.levels]]\nreading = 'fds'\n{}",
            level.replace(", ", "\n")
        ));
        let error = Config::parse(&Document::new("test", text)).unwrap_err().0;
        assert!(error.contains(expected) && error.contains("line "), "{error}");
    }
}
