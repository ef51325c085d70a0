//! Attached processes, found by `pidfile` and `pid_command`.

#![allow(clippy::unwrap_used)]

mod common;

use std::process::{Child, Command};
use std::time::{Duration, SystemTime};

use common::*;

/// Ends by itself when the test's folder goes.
const SERVICE: &str = "echo $$ > {dir}/pid; while [ -e {dir}/pid ]; do echo up; sleep 0.1; done";
const SOON: &str = "min_age = '100ms'\nmax_age = '1s'\nstop_timeout = '500ms'";

struct Service(Child);

impl Drop for Service {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn serve(site: &Site) -> Service {
    let mut command = Command::new("sh");
    let child = command.arg(site.path("app.sh")).stdout(std::process::Stdio::null()).spawn();
    let service = Service(child.unwrap());
    wait_until("the pidfile", || site.read("pid").trim() == service.0.id().to_string());
    service
}

fn site(keys: &str, restart: &str) -> Site {
    let site = Site::new(&format!("[process.app]\nrestart = ['sh', '{{dir}}/restart.sh']\n{keys}"));
    site.write("app.sh", SERVICE);
    site.write("restart.sh", restart);
    site
}

#[track_caller]
fn await_alarm(site: &Site, words: &str) {
    wait_until(words, || {
        site.events("app", "alarm").iter().any(|alarm| alarm.to_string().contains(words))
    });
}

#[test]
fn a_run_outlasts_the_daemon_and_a_crash_is_told_from_a_stop() {
    for finder in ["pidfile = 'pid'", "pid_command = ['cat', '{dir}/pid']"] {
        let site = site(finder, "touch {dir}/restarted");
        let first = serve(&site);
        assert_eq!(site.json(&["check"])["ok"], true);
        let mut daemon = site.start();
        let started = site.nth("app", "started", 1);
        assert!(pid_of(&started) == first.0.id() && started["uptime_s"].as_f64().unwrap() > 0.0);
        daemon.end(Signal::TERM);
        let next = site.start();
        site.nth("app", "watching", 2);
        // `status` cannot tell when the new daemon holds the process, but its descriptors can.
        wait_until("a pidfd", || {
            let infos = std::fs::read_dir(format!("/proc/{}/fdinfo", next.pid())).unwrap();
            let mut infos = infos.flatten().flat_map(|info| std::fs::read_to_string(info.path()));
            infos.any(|info| info.contains(&format!("Pid:\t{}\n", first.0.id())))
        });
        signal(first.0.id(), Signal::KILL);
        assert_eq!(site.nth("app", "failed", 1)["cause"], "killed by SIGKILL");
        let second = serve(&site);
        assert_eq!(pid_of(&site.nth("app", "started", 2)), second.0.id());
        signal(second.0.id(), Signal::TERM);
        assert_eq!(site.nth("app", "stopped", 1)["cause"], "killed by SIGTERM");
        assert!(!site.path("restarted").exists());
    }
}

#[test]
fn what_restart_starts_outlives_the_daemon() {
    let ways = [
        ("", "kill $(cat {dir}/pid); sh {dir}/app.sh &"),
        ("stop_signal = 'TERM'", "exec sh {dir}/app.sh"),
        // The old run is superseded, and has to be killed.
        ("", "sh {dir}/app.sh &"),
    ];
    for (key, restart) in ways {
        let keys = format!("pidfile = 'pid'\n{SOON}\n{key}");
        let site = site(&format!("{keys}\nbefore = ['mkdir', '{{dir}}/once']"), restart);
        let old = serve(&site);
        let mut daemon = site.start();
        assert_eq!(site.nth("app", "restart_ended", 1)["ok"], true);
        let new = pid_of(&site.nth("app", "started", 2));
        daemon.end(Signal::KILL);
        assert_eq!(site.events("app", "rejuvenated").len(), 1);
        assert!(!is_alive(old.0.id()) && is_alive(new));
        let output = std::fs::read_link(format!("/proc/{new}/fd/1")).unwrap();
        assert_eq!(output.to_str(), Some("/dev/null"));
    }
}

#[test]
fn a_restart_that_fails_hangs_or_does_nothing_leaves_the_old_run_alone() {
    let cases = [("exit 3", "status 3"), ("sleep 600", "killed after"), ("true", "in place")];
    for (restart, words) in cases {
        let limit = if restart.starts_with("sleep") { "restart_timeout = '200ms'" } else { "" };
        let site = site(&format!("pidfile = 'pid'\n{SOON}\n{limit}"), restart);
        let old = serve(&site);
        let _daemon = site.start();
        await_alarm(&site, words);
        assert!(is_alive(old.0.id()));
    }
}

#[test]
fn a_restart_that_only_stops_is_tried_until_there_is_a_run() {
    let restart = "mkdir {dir}/tried && exit 1; sh {dir}/app.sh &";
    let site = site(&format!("pidfile = 'pid'\nstop_signal = 'TERM'\n{SOON}"), restart);
    let _old = serve(&site);
    let _daemon = site.start();
    await_alarm(&site, "did not come back");
    site.nth("app", "started", 2);
}

#[test]
fn a_stop_that_ends_after_its_restart_was_given_up_is_followed_by_a_start() {
    let restart = "mkdir {dir}/tried && exit; sh {dir}/app.sh &";
    let site = site("pidfile = 'pid'\nstop_timeout = '200ms'", restart);
    let old = serve(&site);
    let _daemon = site.start();
    site.nth("app", "ready", 1);
    assert!(!site.run(&["restart", "app"]).status.success());
    signal(old.0.id(), Signal::TERM);
    site.nth("app", "started", 2);
    assert!(site.events("app", "stopped").is_empty());
}

#[test]
fn a_stale_pidfile_is_neither_adopted_nor_signalled() {
    let site = site(&format!("pidfile = 'pid'\nstop_signal = 'KILL'\n{SOON}"), "true");
    let bystander = serve(&site);
    let file = std::fs::File::open(site.path("pid")).unwrap();
    file.set_modified(SystemTime::now() - Duration::from_secs(3600)).unwrap();
    assert!(stdout(&site.run(&["check"])).contains("started after the file was written"));
    let mut daemon = site.start();
    wait_until("the warning", || site.read("daemon.log").contains("is stale"));
    daemon.end(Signal::TERM);
    assert!(site.events("app", "started").is_empty() && is_alive(bystander.0.id()));
}

#[test]
fn a_pidfile_is_read_however_it_was_saved() {
    let site = site("pidfile = 'other'", "true");
    let service = serve(&site);
    let pid = service.0.id();
    for text in
        [format!("\u{feff}{pid}\r\n"), format!("  {pid}"), format!("{pid}\n/var/db\n5432\n")]
    {
        site.write("other", &text);
        assert_eq!(site.json(&["check"])["ok"], true);
    }
    for text in ["", "0", "1", "-1", "99999999999", "hunter2"] {
        site.write("other", text);
        let output = site.run(&["check"]);
        assert!(output.status.code() == Some(1) && !stdout(&output).contains("hunter2"), "{text}");
    }
}
