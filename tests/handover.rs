//! Servers that upgrade in place. A copy keeps its age, and a program executed anew does not.

#![allow(clippy::unwrap_used)]

mod common;

use std::process::Command;

use common::systemd::{Unit, shared};
use common::units::assert_none;
use common::*;

/// Not a wrapper, such as a version manager's, which would be the main process at first.
const PYTHON: &str = "/usr/bin/python3";

fn site(keys: &str) -> Site {
    let site = Site::new(&format!("[process.p]\nsample_every = '100ms'\n{keys}"));
    site.write("upgrader.py", include_str!("data/upgrader.py"));
    site
}

fn line(site: &Site, means: &str) -> String {
    format!("{PYTHON} {} {} {means}", site.path("upgrader.py").display(), site.path("").display())
}

fn upgrade(site: &Site) -> u32 {
    let old = wait_for("the server", || site.read("pid").parse().ok());
    wait_until("some age", || site.status("p")["uptime_s"].as_f64().is_some_and(|age| age > 1.3));
    signal(old, Signal::USR2);
    old
}

#[track_caller]
fn assert_follows(site: &Site, means: &str) {
    let old = upgrade(site);
    let is_new_run = !means.starts_with("fork");
    let event =
        if is_new_run { site.nth("p", "started", 2) } else { site.nth("p", "handed_over", 1) };
    let new = wait_for("the new server", || {
        site.read("pid").parse::<u32>().ok().filter(|new| means == "exec" || *new != old)
    });
    assert_eq!(pid_of(&event), new, "{means}");
    if means.contains("linger") {
        signal(old, Signal::USR2);
    }
    wait_until("it to serve", || {
        site.status("p")["state"] == "running" && site.status("p")["pid"] == new
    });
    assert_eq!(site.events("p", "stopped").len(), usize::from(is_new_run), "{means}");
    assert_none(site, &["failed", "alarm"]);
    // The new process is the one that is measured, and whose end counts.
    site.write(
        "rejuvd.toml",
        &format!("{}\nonset = {{ reading = 'fds', above = 1 }}", site.read("rejuvd.toml")),
    );
    site.nth("p", "aged", 1);
    signal(new, Signal::KILL);
    let age = site.nth("p", "failed", 1)["uptime_s"].as_f64().unwrap();
    let began = site.events("p", "started")[usize::from(is_new_run)].clone();
    let since = began["monotonic_s"].as_f64().unwrap() - began["uptime_s"].as_f64().unwrap();
    let ended = site.nth("p", "failed", 1)["monotonic_s"].as_f64().unwrap();
    assert!(age <= ended - since + 0.001 && (is_new_run || age > 1.3), "{means}: {age}");
}

#[test]
#[ignore = "needs systemd"]
fn a_unit_names_its_new_main_process() {
    let _turn = shared();
    for means in ["fork", "spawn", "exec"] {
        let site = site(&format!("unit = 'told-{means}'"));
        let settings = format!("Type=notify\nNotifyAccess=all\nExecStart={}", line(&site, means));
        let _unit = Unit::start(&format!("told-{means}"), &settings);
        let _daemon = site.start();
        assert_follows(&site, means);
    }
}

#[test]
#[ignore = "needs systemd"]
fn a_unit_rewrites_its_pidfile() {
    let _turn = shared();
    for means in ["fork", "spawn"] {
        let site = site(&format!("unit = 'filed-{means}'"));
        let (pidfile, line) = (site.path("pid"), line(&site, means));
        let settings =
            format!("Type=forking\nPIDFile={}\nExecStart=/bin/sh -c '{line} &'", pidfile.display());
        let _unit = Unit::start(&format!("filed-{means}"), &settings);
        let _daemon = site.start();
        assert_follows(&site, means);
    }
}

#[test]
#[ignore = "needs systemd"]
fn a_unit_goes_on_with_no_main_process() {
    let _turn = shared();
    let site = site("unit = 'headless'");
    let unit =
        Unit::start("headless", &format!("ExitType=cgroup\nExecStart={}", line(&site, "fork")));
    let _daemon = site.start();
    upgrade(&site);
    assert_eq!(site.nth("p", "handed_over", 1)["pid"], 0);
    assert_eq!(site.json(&["restart", "p"])["ok"], true);
    assert_eq!(site.status("p")["pid"], unit.pid());
    assert_none(&site, &["failed", "stopped", "alarm"]);
}

#[test]
fn an_attached_process_is_followed() {
    let pidfile = "pidfile = 'pid'";
    let command = "pid_command = ['cat', '{dir}/pid']";
    for (finder, means) in [
        (pidfile, "fork"),
        (pidfile, "spawn-linger"),
        (pidfile, "exec"),
        (command, "fork"),
        (command, "spawn"),
    ] {
        let site = site(&format!("{finder}\nrestart = ['false']\nunknown_exit = 'failure'"));
        let mut server = Command::new("sh")
            .args(["-c", &format!("exec {}", line(&site, means))])
            .spawn()
            .unwrap();
        wait_until("the server", || site.path("pid").exists());
        let _daemon = site.start();
        assert_follows(&site, means);
        server.wait().unwrap();
    }
}

fn command_site(means: &str) -> Site {
    site(&format!("command = ['{PYTHON}', '{{dir}}/upgrader.py', '{{dir}}', '{means}']"))
}

#[test]
fn a_command_is_followed() {
    for means in ["fork", "spawn", "exec"] {
        let site = command_site(means);
        let _daemon = site.start();
        assert_follows(&site, means);
    }
}

#[test]
fn what_a_command_leaves_behind_is_no_successor_unless_it_listens() {
    let site = command_site("fork-deaf");
    let _daemon = site.start();
    upgrade(&site);
    assert_eq!(site.nth("p", "stopped", 1)["cause"], "exited with status 0");
    site.nth("p", "started", 2);
    assert_none(&site, &["handed_over"]);
}
