//! Clocks, forecasts and the onset of aging, on processes that really leak.

#![allow(clippy::unwrap_used)]

mod common;

use common::systemd::{Unit, shared};
use common::{Site, binary, stdout, wait_for, wait_until};
use serde_json::Value;

const MIB: f64 = 1_048_576.0;

/// `{dir}/leaker.sh` is there to run.
fn site(keys: &str) -> Site {
    let site = Site::new(&format!("[process.p]\nsample_every = '20ms'\nmin_age = '200ms'\n{keys}"));
    site.write("leaker.sh", include_str!("data/leaker.sh"));
    site
}

/// With this, only a forecast can cause a restart.
const NO_SCHEDULE: &str = "estimator = 'fixed'\ninitial_age = '1h'";

#[track_caller]
fn assert_restarts_in_time(site: &Site, reading: &str, failures: usize) {
    site.nth("p", "rejuvenated", 2);
    assert_eq!(site.events("p", "failed").len(), failures);
    assert_eq!(site.nth("p", "forecast", 1)["reading"], reading);
}

#[track_caller]
fn assert_warns_and_then_acts(site: &Site) {
    wait_until("the time left", || stdout(&site.run(&["status"])).contains("left until memory"));
    site.nth("p", "failed", 1);
    let warning = site.nth("p", "forecast", 1);
    assert!(warning["reason"].as_str().unwrap().contains("only a warning"), "{warning}");
    assert_restarts_in_time(site, "memory", 1);
}

#[test]
fn a_leak_at_a_varying_rate_moves_to_the_memory_clock_and_stops_crashing() {
    let site = site("command = ['bash', '{dir}/leaker.sh', 'varying', '24576']\nfailure_cost = 20");
    let _daemon = site.start();
    site.nth("p", "rejuvenated", 6);
    let due = site.events("p", "decided").pop().unwrap()["due"].clone();
    assert_eq!(due["clock"], "memory");
    assert!((8.0 * MIB..24.0 * MIB).contains(&due["value"].as_f64().unwrap()), "{due}");
    assert!(site.events("p", "failed").len() <= 2);
}

#[test]
fn a_forecast_warns_until_a_failure_confirms_it() {
    let command = "command = ['bash', '{dir}/leaker.sh', 'memory', '16384']";
    let site = site(&format!("{command}\nmemory_limit = '16MiB'\n{NO_SCHEDULE}"));
    let _daemon = site.start();
    assert_warns_and_then_acts(&site);
}

#[test]
fn a_leak_of_files_is_restarted_before_the_limit_of_its_process() {
    let command = "command = ['bash', '-c', 'ulimit -Sn 120; bash {dir}/leaker.sh files; exit 1']";
    let site = site(&format!("{command}\nforecast = 'act'"));
    let _daemon = site.start();
    assert_restarts_in_time(&site, "fds", 0);
}

#[test]
fn a_warm_up_that_levels_off_causes_no_restart() {
    let command = "command = ['bash', '{dir}/leaker.sh', 'warm-up']";
    let site = site(&format!("{command}\nforecast = 'act'\nmemory_limit = '12MiB'"));
    let _daemon = site.start();
    // By then its first pace would have taken it well past the limit.
    wait_until("it to settle", || site.read("daemon.log").contains("settled"));
    assert_eq!(site.events("p", "started").len(), 1);
}

#[test]
fn age_counts_from_the_onset() {
    let command = "command = ['bash', '{dir}/leaker.sh', 'memory', '10240']";
    let site = site(&format!("{command}\nonset = {{ reading = 'memory', above = '4MiB' }}"));
    let _daemon = site.start();
    let aged = site.nth("p", "aged", 1);
    assert!((4.0 * MIB..10.0 * MIB).contains(&aged["value"].as_f64().unwrap()), "{aged}");
    assert!(aged["uptime_s"].as_f64() > Some(0.3), "{aged}");
    site.nth("p", "rejuvenated", 1);
    let decided = site.events("p", "decided");
    assert!(decided.iter().any(|event| event["due"]["after_onset"] == true), "{decided:?}");
}

#[test]
fn a_gauge_is_read_from_a_metric_and_is_unknown_while_that_fails() {
    let site = site(
        "command = ['sleep', '600']\nonset = { reading = 'counter', above = 50 }\n\
         counter = { command = ['cat', '{dir}/metrics'], metric = 'queued', gauge = true }",
    );
    let _daemon = site.start();
    wait_until("a warning", || site.read("daemon.log").contains("counter cannot be read"));
    site.write("metrics", "queued{kind=\"a\"} 30\nqueued{kind=\"b\"} 40\n");
    assert_eq!(site.nth("p", "aged", 1)["value"], 70.0);
}

#[test]
fn a_slow_counter_delays_no_other_reading() {
    let site = site(
        "command = ['bash', '{dir}/leaker.sh', 'files']\nonset = { reading = 'fds', above = 20 }\n\
         counter = { command = ['sleep', '600'], timeout = '10m' }",
    );
    let _daemon = site.start();
    assert_eq!(site.nth("p", "aged", 1)["reading"], "fds");
}

#[test]
fn one_command_takes_its_forecast_from_flags() {
    let site = site("command = ['unused']");
    let mut command = std::process::Command::new(binary());
    command.current_dir(site.path("")).args(
        "--state-dir state run --name p --min-age 200ms --clock uptime --forecast act \
         --sample-every 20ms --memory-limit 12MiB -- bash leaker.sh memory 12288"
            .split(' '),
    );
    let _daemon = site.spawn(command);
    assert_restarts_in_time(&site, "memory", 0);
}

/// The leak is in a child of the main process.
fn limited_unit(name: &str, site: &Site) -> Unit {
    let script = site.path("leaker.sh");
    let start = format!("ExecStart=/bin/sh -c 'bash {} memory 16384; exit 1'", script.display());
    Unit::start(name, &format!("{start}\nMemoryMax=16M\nMemorySwapMax=0\nRestart=on-failure"))
}

#[test]
#[ignore = "needs systemd"]
fn a_leak_under_memory_max_never_fails_when_the_forecast_acts() {
    let _turn = shared();
    let site = site("unit = 'limited'\nforecast = 'act'");
    let _unit = limited_unit("limited", &site);
    let _daemon = site.start();
    assert_restarts_in_time(&site, "memory", 0);
    let limit = wait_for("a forecast", || site.events("p", "forecast").pop())["limit"].clone();
    assert_eq!(limit, Value::from(16.0 * MIB));
}

#[test]
#[ignore = "needs systemd"]
fn a_leak_under_memory_max_fails_once_by_default() {
    let _turn = shared();
    let site = site(&format!("unit = 'warned'\n{NO_SCHEDULE}"));
    let _unit = limited_unit("warned", &site);
    let _daemon = site.start();
    assert_warns_and_then_acts(&site);
}

#[test]
fn a_counter_that_answers_late_and_loses_a_series_counts_only_this_runs_work() {
    let site = Site::new(
        "[process.a]\ncommand = ['sleep', '600']\nmin_age = '100ms'\nsample_every = '20ms'
         counter = { command = ['sh', '-c', 'cat page; s=$?; echo >> reads; exit $s'], metric = 'n' }
         limits = [{ reading = 'counter', above = 1000 }]",
    );
    let _daemon = site.start();
    let await_reads = |more| {
        let wanted = site.read("reads").len() + more;
        wait_until("more reads", || site.read("reads").len() >= wanted);
    };
    await_reads(10);
    for page in ["n{w=\"1\"} 1e6\nn{w=\"2\"} 50", "n{w=\"1\"} 1000900", "n{w=\"1\"} 1001200"] {
        site.write("page", page);
        await_reads(5);
    }
    assert_eq!(site.nth("a", "level_entered", 1)["value"], 1200.0);
}
