//! `rejuvd job` on real processes.

#![allow(clippy::unwrap_used)]

mod common;

use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Output, Stdio};

use common::{Signal, Site, is_alive, signal, stderr, stdout, wait_for, wait_until};
use serde_json::Value;

/// Leaks a descriptor with each of its 60 items, and has room for about 30. USR1 closes them.
const LEAKY: &str = r#"
    trap 'for fd in "${open[@]}"; do exec {fd}<&-; done; open=()' USR1
    ulimit -n 40
    for ((item = 0; item < 60; item++)); do
        exec {new}</dev/null || exit 7
        open+=("$new")
        sleep 0.03
    done 2>/dev/null
    echo done"#;

fn job(site: &Site, flags: &[&str], script: &str) -> Command {
    let mut command = site.command(&["job"]);
    command.args(flags).args(["--", "bash", "-c", script]).stdin(Stdio::null());
    command
}

fn run(site: &Site, flags: &[&str], script: &str) -> Output {
    job(site, flags, script).output().unwrap()
}

fn log(site: &Site, name: &str) -> Vec<Value> {
    let output = site.run(&["log", name, "--json"]);
    assert_eq!(stderr(&output), "");
    stdout(&output).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn outcomes(site: &Site, name: &str) -> Vec<String> {
    log(site, name).iter().filter_map(|event| Some(event["outcome"].as_str()?.into())).collect()
}

#[test]
fn a_job_that_fails_with_age_learns_points_and_finishes() {
    let site = Site::new("");
    let flags = ["--name", "leaky", "--signal", "USR1"];
    let unplanned = run(&site, &flags, LEAKY);
    assert_eq!((unplanned.status.code(), stdout(&unplanned)), (Some(7), String::new()));
    assert_eq!(outcomes(&site, "leaky"), ["failed"; 3]);

    // A change in the machine's load changes how fast it ages, which takes attempts to learn.
    let planned = run(&site, &[&flags[..], &["--attempts", "8"]].concat(), LEAKY);
    assert_eq!(stdout(&planned), "done\n", "{}", stderr(&planned));
    assert!(stderr(&planned).contains("by 3 failures in 3 attempts"), "{}", stderr(&planned));
    assert!(stdout(&site.run(&["log", "leaky"])).contains("job_point"));
}

#[test]
fn stdio_and_the_status_pass_through_and_a_file_is_read_again() {
    let site = Site::new("");
    let input = std::fs::File::open(site.write("input", "text\n")).unwrap();
    let script = "cat; echo own >&2; [ $REJUVD_ATTEMPT = 2 ]";
    let output = job(&site, &["--quiet"], script).stdin(input).output().unwrap();
    assert!(output.status.success());
    assert_eq!((&*stdout(&output), &*stderr(&output)), ("text\ntext\n", "own\nown\n"));
    assert_eq!(run(&site, &[], "kill -KILL $$").status.code(), Some(137));
    assert_eq!(site.run(&["job", "--", "./missing"]).status.code(), Some(127));
}

#[test]
fn the_check_runs_before_each_action_and_at_the_end() {
    let site = Site::new("");
    let check = "echo $REJUVD_ATTEMPT $REJUVD_POINT | tee -a checks | grep -vx -e '1 1' -e '2 end'";
    let action = "kill -0 $REJUVD_PID && touch acted$REJUVD_ATTEMPT";
    let flags = ["--name", "sum", "--at", "10ms", "--check", check, "--action", action];
    let output = run(&site, &flags, "until [ -e acted$REJUVD_ATTEMPT ]; do sleep 0.02; done");
    assert_eq!((output.status.code(), &*stdout(&output)), (Some(0), ""));
    assert_eq!(site.read("checks"), "1 1\n2 1\n2 end\n3 1\n3 end\n");
    assert_eq!(outcomes(&site, "sum"), ["check_failed", "check_failed", "finished"]);
    assert!(!site.path("acted1").exists());
}

#[test]
fn a_plan_file_gives_the_points_and_the_deadline() {
    let site = Site::new("");
    let laws = "length = { law = 'weibull', shape = 2, mean = 100 }\n\
                lifetime = { law = 'weibull', shape = 2, mean = 150 }";
    site.write("plan.toml", &format!("[job]\n{laws}\ndeadline = 1500\npoints = 1"));
    let flags =
        ["--plan", "plan.toml", "--action", "echo $REJUVD_ATTEMPT >>points", "--attempts=2"];
    assert_eq!(run(&site, &flags, "true").status.code(), Some(2));
    let output = run(&site, &[&flags[..], &["--time-unit", "ms"]].concat(), "sleep 600");
    assert_eq!(output.status.code(), Some(124), "{}", stderr(&output));
    assert_eq!(site.read("points"), "1\n2\n");
}

#[test]
fn nothing_of_a_failed_attempt_is_left_for_the_next() {
    let site = Site::new("");
    let script = r#"
        [ $REJUVD_ATTEMPT = 2 ] && { ! kill -0 $(cat stray); exit; }
        (setsid env -i /bin/sh -c 'trap "" TERM; /bin/sleep 600 & echo $! >stray; wait' &)
        until [ -s stray ]; do sleep 0.02; done; exit 1"#;
    assert!(run(&site, &["--attempts", "2", "--stop-timeout", "100ms"], script).status.success());
    assert!(!is_alive(site.read("stray").trim().parse().unwrap()));
}

#[test]
fn signals_reach_the_job_and_a_stop_is_final() {
    let site = Site::new("");
    let script = "trap 'touch poked' USR2; touch up; while :; do sleep 0.02; done";
    let mut runner = job(&site, &["--name", "stop", "-q"], script).spawn().unwrap();
    wait_until("the job", || site.path("up").exists());
    signal(runner.id(), Signal::USR2);
    wait_until("its handler", || site.path("poked").exists());
    signal(runner.id(), Signal::TERM);
    let status = wait_for("the end", || runner.try_wait().unwrap());
    runner.wait().unwrap();
    assert_eq!(status.signal(), Some(Signal::TERM.as_raw()));
    assert_eq!(outcomes(&site, "stop"), ["stopped"]);
}

#[test]
fn a_job_that_dies_of_the_action_is_not_tried_again() {
    let site = Site::new("");
    let output =
        run(&site, &["--name", "deaf", "--every", "50ms", "--signal", "USR1"], "sleep 600");
    assert!(stderr(&output).contains("no handler"), "{}", stderr(&output));
    assert_eq!(outcomes(&site, "deaf"), ["stopped"]);
}

#[test]
fn jobs_of_one_name_share_a_log_beside_a_daemon() {
    let site = Site::new("[process.idle]\ncommand = [\"sleep\", \"600\"]");
    let _daemon = site.start();
    site.nth("idle", "started", 1);
    let flags = ["--name", "twin", "--attempts", "5", "-q"];
    let runners = [(); 3].map(|()| job(&site, &flags, "[ $REJUVD_ATTEMPT = 5 ]").spawn().unwrap());
    for mut runner in runners {
        assert!(runner.wait().unwrap().success());
    }
    let numbers: Vec<_> =
        log(&site, "twin").iter().map(|event| event["seq"].as_u64().unwrap()).collect();
    assert_eq!(numbers, (1..=30).collect::<Vec<_>>());
}

#[test]
fn an_unusable_log_does_not_stop_the_job() {
    let site = Site::new("");
    let output = run(&site, &["--name", "lost", "--state-dir", "rejuvd.toml"], "echo ran");
    assert_eq!((output.status.code(), &*stdout(&output)), (Some(0), "ran\n"));
    assert_eq!(stderr(&output).matches("without its log").count(), 1);
}

#[test]
fn mistakes_are_refused_before_anything_runs() {
    let site = Site::new("");
    for (flags, remedy) in [
        ("--at 1s", "--signal or --action"),
        ("--signal USR1", "--at, --every or --plan"),
        ("--at 2s,1s --signal USR1", "rising order"),
        ("--every 5 --signal USR1", "needs a unit"),
        ("--every 0s --signal USR1", "raise it"),
        ("--every 1s --signal KILL", "that it handles"),
        ("--name ..", "dot"),
    ] {
        let output = run(&site, &flags.split(' ').collect::<Vec<_>>(), "echo ran");
        assert_eq!((output.status.code(), &*stdout(&output)), (Some(2), ""), "{flags}");
        assert!(stderr(&output).contains(remedy), "{flags}: {}", stderr(&output));
    }
}
