//! The `before` and `after` hooks, as real commands.

#![allow(clippy::unwrap_used)]

mod common;

use common::*;

/// `before` waits for the file `go`.
const HELD: &str =
    "echo began >> trace; while [ ! -e go ]; do sleep 0.02; done; echo ended >> trace";

fn site(before: &str, more: &str) -> Site {
    Site::new(&format!(
        "[process.a]\ncommand = ['sleep', '600']\nestimator = 'fixed'\n{more}
         min_age = '100ms'\ninitial_age = '200ms'\nbefore = ['sh', '-c', '{before}']
         after = ['sh', '-c', 'echo $REJUVD_HOOK $REJUVD_RESULT $REJUVD_PID >> trace']"
    ))
}

fn pid(site: &Site, nth: usize) -> u32 {
    pid_of(&site.nth("a", "started", nth))
}

#[test]
fn hooks_surround_a_restart_and_are_told_of_it() {
    let site =
        site("echo draining; echo \"$REJUVD_PROCESS $REJUVD_PID $REJUVD_REASON\" >> trace", "");
    let _daemon = site.start();
    assert_eq!(site.nth("a", "restart_ended", 1)["ok"], true);
    let reason = site.nth("a", "restarting", 1)["reason"].as_str().unwrap().to_string();
    let expected = format!("a {} {reason}\nafter done {}\n", pid(&site, 1), pid(&site, 2));
    assert!(site.read("trace").starts_with(&expected), "{}", site.read("trace"));
    assert!(site.read("daemon.log").contains("a before| draining"));
}

#[test]
fn a_failure_or_a_timeout_vetoes_with_the_last_words() {
    for (end, more, how) in [
        ("exit 1", "", "exited with status 1"),
        ("sleep 600", "hook_timeout = '1s'", "killed after"),
    ] {
        let site = site(&format!("echo hm >&2; echo lock is held >&2; {end}"), more);
        let _daemon = site.start();
        let ended = site.nth("a", "restart_ended", 1).to_string();
        assert!(ended.contains(&format!("restart: lock is held ({how}")), "{ended}");
        assert!(site.read("trace").starts_with("after vetoed") && is_alive(pid(&site, 1)));
    }
}

#[test]
fn a_stopping_daemon_waits_for_the_after_that_it_owes() {
    let site = site(HELD, "");
    let mut daemon = site.start();
    wait_until("before", || !site.read("trace").is_empty());
    signal(daemon.pid(), Signal::TERM);
    site.nth("a", "unwatched", 1);
    site.write("go", "");
    assert!(daemon.end(Signal::TERM).success());
    assert_eq!(site.read("trace"), format!("began\nended\nafter called_off {}\n", pid(&site, 1)));
}

#[test]
fn hooks_outlast_the_removal_of_their_process() {
    let site = site(HELD, "");
    let _daemon = site.start();
    wait_until("before", || !site.read("trace").is_empty());
    site.configure("");
    site.nth("a", "unwatched", 1);
    site.write("go", "");
    wait_until("after", || site.read("trace").starts_with("began\nended\nafter called_off"));
}

#[test]
fn a_missing_program_is_found_by_check_and_raises_an_alarm_when_it_vetoes() {
    let process = "[process.a]\ncommand = ['sleep', '600']";
    for (key, value) in [
        ("after", "['{dir}/typo']"),
        ("on_event", "['{dir}/typo']"),
        ("version_command", "['{dir}/typo']"),
        ("health", "{ command = ['{dir}/typo'] }"),
        ("idle", "{ command = ['{dir}/typo'] }"),
        ("counter", "{ command = ['{dir}/typo'] }"),
        ("levels", "[{ reading = 'fds', above = 9, command = ['{dir}/typo'] }]"),
        ("ca_file", "'{dir}/typo'"),
    ] {
        let output = Site::new(&format!("{process}\n{key} = {value}")).run(&["check"]);
        assert_eq!(output.status.code(), Some(1), "{key}");
        assert!(stdout(&output).contains("typo"), "{}", stdout(&output));
    }
    let site = Site::new(&format!("{process}\nbefore = ['{{dir}}/typo']"));
    assert!(stdout(&site.run(&["check"])).contains("correct `before`"));
    let _daemon = site.start();
    site.nth("a", "ready", 1);
    assert_eq!(site.run(&["restart", "a"]).status.code(), Some(1));
    assert!(site.nth("a", "alarm", 1)["reason"].as_str().unwrap().contains("`before`"));
}
