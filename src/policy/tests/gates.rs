//! When a due restart happens: windows, idle, budgets and pauses. The bench starts on a Monday.

use super::bench::{Bench, time};
use crate::policy::{Control, Reason};

/// One process that is due at `age`.
pub fn due_at(age: &str, keys: &str) -> Bench {
    let mut bench = Bench::new(&format!(
        "[process.a]\ncommand = ['a']\ntimezone = 'UTC'\nestimator = 'fixed'\ninitial_age = '{age}'\n{keys}"
    ));
    bench.adopt("a", "0s");
    bench
}

#[test]
fn a_restart_waits_for_its_window_and_says_so_once() {
    let mut bench = due_at("10h", "windows = ['Wed 02:00-04:00']");
    bench.pass("3d");
    assert_eq!(bench.restart_times(), [time("50h")]);
    assert_eq!(
        bench.said("scheduled")[0],
        "restart at 2d 2h: moved to the first window after the due age"
    );
    let wait = "a restart is due, but waits for a window, which opens Wed 2026-01-07 02:00 UTC";
    assert_eq!(bench.said("deferred")[0], wait);
    assert_eq!(bench.said("deferred").len(), 2, "one for each run");
}

#[test]
fn a_due_age_inside_a_window_is_kept_and_a_blackout_is_waited_out() {
    let mut bench = due_at("27h", "windows = ['02:00-08:00']\nblackouts = ['Wed 05:00-07:00']");
    bench.pass("3d");
    assert_eq!(bench.restart_times(), [time("27h"), time("55h")]);
}

#[test]
fn the_window_before_or_after_is_chosen_by_cost() {
    // Runs that fail at 30h cannot wait for the window at 50h. Those that fail at 30d can wait a day.
    for (lifetimes, expect_before) in
        [(["29h", "30h", "31h"], true), (["10d", "50d", "30d"], false)]
    {
        let rules = "[process.a]\ncommand = ['a']\ntimezone = 'UTC'\n";
        let mut bench = Bench::new(&format!("{rules}mode = 'observe'"));
        bench.adopt("a", "0s");
        for lifetime in lifetimes {
            bench.pass(lifetime);
            bench.crash("a");
        }
        let history = &bench.engine.ledger().processes["a"];
        let due = history.decision.as_ref().unwrap().due.unwrap().value;
        let due = bench.now.wall + std::time::Duration::from_secs_f64(due);
        // The window closes 10h before the due age, and opens again 13h after it.
        let (opens, closes) = (due - time("11h"), due - time("10h"));
        let window = format!("{}-{}", opens.strftime("%H:%M"), closes.strftime("%H:%M"));
        let (opens, closes) = (due + time("1h"), due + time("2h"));
        let soon_after = format!("{}-{}", opens.strftime("%H:%M"), closes.strftime("%H:%M"));
        let window = if expect_before { window } else { soon_after };
        bench.configure(&format!("{rules}windows = ['{window}']"));
        let said = bench.said("scheduled");
        assert_eq!(said[0].contains("the window before"), expect_before, "{said:?}");
        bench.pass("30d");
        let first = bench
            .log
            .iter()
            .find(|entry| matches!(entry.event, crate::events::Event::Rejuvenated { .. }));
        assert_eq!(first.unwrap().time < due, expect_before);
    }
}

#[test]
fn max_age_takes_the_last_window_before_it_even_when_busy() {
    let keys = "windows = ['02:00-04:00']\nmax_age = '45h'\nidle = { command = ['x'], max_wait = '9d', every = '1m' }";
    let mut bench = due_at("40h", keys);
    bench.load = Ok(5.0);
    bench.pass("30h");
    assert_eq!(bench.restart_times(), [time("27h 59m")]);
}

#[test]
fn a_step_of_the_wall_clock_never_leads_to_a_restart_outside_a_window() {
    let mut bench = due_at("3h", "windows = ['02:00-04:00']");
    bench.pass("1h");
    bench.now.wall += time("6h");
    bench.pass("30h");
    assert_eq!(bench.restart_times(), [time("20h")]);
}

#[test]
fn a_restart_waits_for_idle() {
    let mut bench = due_at("1h", "idle = { command = ['x'], threshold = 2, max_wait = '30m' }");
    bench.load = Ok(3.0);
    bench.pass("1h 10m");
    assert_eq!(
        bench.said("deferred"),
        ["it waits at most 30m for an idle moment: the probe reads 3, over 2"]
    );
    bench.load = Ok(2.0);
    bench.pass("2s");
    assert_eq!(bench.restart_times().len(), 1);
}

#[test]
fn the_wait_for_idle_ends_on_time_across_a_replay_and_a_failed_probe_is_not_idle() {
    let mut bench = due_at("1h", "min_age = '1m'\nidle = { command = ['x'], max_wait = '30m' }");
    bench.load = Err(Reason::of("broken"));
    bench.pass("1h 10m");
    bench.replay();
    bench.pass("30m");
    assert_eq!(bench.restart_times(), [time("1h 30m 10ms")]);
}

#[test]
fn a_budget_spaces_restarts_out_until_max_age() {
    let budget = "budget = { restarts = 2, per = '10h' }";
    let mut bench = due_at("1h", budget);
    bench.pass("13h");
    assert_eq!(bench.restart_times(), ["1h", "2h", "11h", "12h"].map(time));
    let mut bench = due_at("1h", &format!("{budget}\nmax_age = '4h'"));
    bench.pass("7h");
    assert_eq!(bench.restart_times(), ["1h", "2h", "6h"].map(time));
}

#[test]
fn a_pause_outlives_the_daemon_beats_max_age_and_ends_by_itself() {
    let mut bench = due_at("1h", "max_age = '2h'");
    bench.control("a", Control::Pause { length: Some(time("5h")) }).unwrap();
    bench.pass("3h");
    bench.now.wall += time("1d");
    bench.replay();
    bench.pass("2h 30m");
    assert_eq!(bench.restart_times(), [time("5h")]);
    bench.control("a", Control::Pause { length: None }).unwrap();
    bench.pass("9d");
    bench.control("a", Control::Resume).unwrap();
    assert_eq!(bench.restart_times(), [time("5h"), time("9d 5h 30m")]);
}

#[test]
fn a_request_skips_the_schedule_but_belongs_to_its_run() {
    let mut bench = due_at("9d", "windows = ['Sun']");
    bench.control("a", Control::Restart { member: None }).unwrap();
    assert_eq!(bench.restart_times().len(), 1);
    bench.engine.set_log_trouble(bench.now, Some("full".into()));
    bench.control("a", Control::Restart { member: None }).unwrap();
    bench.crash("a");
    bench.engine.set_log_trouble(bench.now, None);
    bench.pass("1d");
    assert_eq!(bench.restart_times().len(), 1);
}

#[test]
fn forget_ends_the_use_of_old_runs() {
    let mut bench = Bench::new("[process.a]\ncommand = ['a']");
    bench.adopt("a", "0s");
    bench.pass("1d");
    bench.crash("a");
    bench.control("a", Control::Forget).unwrap();
    bench.replay();
    bench.pass("9d");
    assert_eq!((bench.restart_times().len(), bench.said("failed").len()), (0, 1));
}
