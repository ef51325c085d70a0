//! Workers under a master, which is a small script here. `servers.rs` has the real ones.

#![allow(clippy::unwrap_used)]

mod common;

use std::collections::BTreeSet;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use common::systemd::{Unit, shared};
use common::*;
use serde_json::Value;

const NOBODY: u32 = 65534;
const COMMAND: &str = "command = ['bash', '{dir}/master.sh', '{dir}']";

fn table(keys: &str) -> String {
    format!("[process.web]\nsample_every = '100ms'\nmin_age = '1s'\n{keys}")
}

fn site(workers: usize, keys: &str) -> Site {
    let site = Site::new(&table(keys));
    site.write("master.sh", include_str!("data/master.sh"));
    want(&site, workers);
    site
}

fn start_master(site: &Site) -> Daemon {
    let mut master = Command::new("bash");
    master.args([site.path("master.sh"), site.path("")]);
    site.spawn(master)
}

fn want(site: &Site, workers: usize) {
    site.write("wanted", &format!("{workers}\n"));
}

fn pid_in(site: &Site, file: &str) -> u32 {
    wait_for(file, || site.read(file).trim().parse().ok().filter(|pid| is_alive(*pid)))
}

/// The name and the pid of each member, once there are so many and all are running.
fn members(site: &Site, count: usize) -> Vec<(String, u32)> {
    wait_for(&format!("{count} workers"), || {
        let status: Value =
            serde_json::from_slice(&site.run(&["status", "web", "--json"]).stdout).ok()?;
        let rows = status["processes"].as_array()?;
        let is_up = |row: &Value| row["state"] == "running" && is_alive(pid_of(row));
        let member = |row: &Value| Some((row["member"].as_str()?.to_string(), pid_of(row)));
        (rows.len() == count && rows.iter().all(is_up))
            .then(|| rows.iter().map(member).collect())?
    })
}

/// Processes that the daemon holds, in order to hear of their end.
fn held_by(daemon: &Daemon) -> BTreeSet<u32> {
    let files = std::fs::read_dir(format!("/proc/{}/fdinfo", daemon.pid())).unwrap();
    let texts = files.filter_map(|file| std::fs::read_to_string(file.ok()?.path()).ok());
    texts.filter_map(|text| text.split("Pid:\t").nth(1)?.lines().next()?.parse().ok()).collect()
}

fn held_worker(site: &Site, daemon: &Daemon) -> u32 {
    let is_worker = |pid: &u32| site.path(&format!("worker.{pid}")).exists() && is_alive(*pid);
    wait_for("a worker to be held", || held_by(daemon).into_iter().find(is_worker))
}

/// With the master stopped, the worker stays a zombie, whose status any kernel tells.
fn end_worker(site: &Site, worker: u32, with: Signal, is_noticed: impl FnMut() -> bool) {
    let master = pid_in(site, "pid");
    signal(master, Signal::STOP);
    signal(worker, with);
    wait_until("the worker's end", || !is_alive(worker));
    wait_until("the daemon to notice", is_noticed);
    signal(master, Signal::CONT);
}

fn assert_losses_are_told(site: &Site) {
    site.write("jobs", "");
    let daemon = site.start();
    let mut last = 0;
    for with in [Signal::USR1, Signal::TERM, Signal::KILL, Signal::USR1, Signal::SEGV] {
        last = held_worker(site, &daemon);
        end_worker(site, last, with, || !held_by(&daemon).contains(&last));
    }
    wait_until("the last loss", || site.status("web")["lost_workers"]["pid"] == last);
    let status = site.status("web");
    assert_eq!((&status["lost_workers"]["count"], &status["failed"]), (&2.into(), &0.into()));
    let text = stdout(&site.run(&["status"])).split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(text.contains("2 workers (the latest: killed by SIGSEGV)"), "{text}");
    assert!(text.contains("`workers = true`"), "{text}");
}

#[test]
fn with_no_key_only_the_workers_that_fail_are_told_also_below_a_wrapper() {
    assert_losses_are_told(&site(2, "command = ['sh', '-c', 'bash {dir}/master.sh {dir}; true']"));
}

#[test]
fn so_are_those_of_an_attached_master() {
    let site = site(2, "pidfile = 'pid'\nrestart = ['false']");
    let _master = start_master(&site);
    assert_losses_are_told(&site);
}

#[test]
#[ignore = "needs .ci/with-systemd"]
fn so_are_those_of_a_unit_and_an_error_status_but_not_the_death_of_all() {
    let (_turn, site) = (shared(), site(2, "unit = 'master'"));
    let line = format!("ExecStart=bash {0}master.sh {0}", site.path("").display());
    let unit = Unit::start("master", &line);
    assert_losses_are_told(&site);
    let daemon = site.start();
    // The master has to run, to replace it. So this needs a kernel that keeps the status.
    signal(held_worker(&site, &daemon), Signal::USR2);
    assert_eq!(
        site.nth("web", "workers_lost", site.events("web", "workers_lost").len() + 1)["cause"],
        "exited with status 1"
    );
    held_worker(&site, &daemon);
    common::systemd::systemctl(&["kill", "--signal=KILL", &unit.name]);
    site.nth("web", "failed", 1);
    drop(daemon);
    assert_eq!(site.status("web")["lost_workers"]["count"], 3);
}

#[test]
#[ignore = "needs root, and Linux 6.15"]
fn so_are_those_of_another_user() {
    let site = site(2, "pidfile = 'pid'\nrestart = ['false']");
    let _master = start_master(&site);
    let own = Site::new(
        &site
            .read("rejuvd.toml")
            .replace("state_dir", "#")
            .replace("'pid'", &format!("{:?}", site.path("pid"))),
    );
    std::fs::set_permissions(site.path(""), PermissionsExt::from_mode(0o755)).unwrap();
    std::os::unix::fs::chown(own.path(""), Some(NOBODY), None).unwrap();
    assert!(
        Command::new("install").args([binary(), own.path("rejuvd")]).status().unwrap().success()
    );
    let mut command = Command::new(own.path("rejuvd"));
    command
        .args(["--config", "rejuvd.toml", "run"])
        .current_dir(own.path(""))
        .uid(NOBODY)
        .gid(NOBODY);
    let daemon = own.spawn(command);
    let worker = held_worker(&site, &daemon);
    end_worker(&site, worker, Signal::SEGV, || true);
    assert_eq!(own.nth("web", "workers_lost", 1)["pid"], worker);
}

#[test]
fn they_are_retired_one_at_a_time_under_the_same_names_and_the_same_master() {
    let site = site(3, &format!("{COMMAND}\nworkers = true\nmax_age = '2s'"));
    let _daemon = site.start();
    let (master, helper) = (pid_in(&site, "pid"), pid_in(&site, "helper"));
    site.nth("web", "restart_ended", 5);
    let log = site.log();
    let turns = log
        .iter()
        .filter(|it| ["restarting", "restart_ended"].contains(&it["event"].as_str().unwrap()));
    for pair in Vec::from_iter(turns).chunks_exact(2) {
        assert_eq!((&pair[0]["member"], &pair[1]["ok"]), (&pair[1]["member"], &true.into()));
    }
    let retired = site.events("web", "rejuvenated");
    let names = BTreeSet::from_iter(retired.iter().map(|it| it["member"].as_str().unwrap()));
    assert_eq!(Vec::from_iter(names), ["1", "2", "3"]);
    assert!(retired.iter().all(|it| it["readings"]["memory"].is_object()), "{retired:?}");
    assert!(is_alive(master) && is_alive(helper));
    assert_eq!(pid_of(&site.status("web.master")), master);
    let told = format!("process {master} has 3 workers");
    wait_until("check to list them", || stdout(&site.run(&["check"])).contains(&told));
}

#[test]
fn only_a_crash_is_a_failure_and_the_pool_follows_the_master_up_and_down() {
    let site =
        site(2, &format!("{COMMAND}\nworkers = 'master.sh'\nmode = 'observe'\nmax_age = '2s'"));
    let _daemon = site.start();
    members(&site, 2);
    want(&site, 3);
    let all = members(&site, 3);
    end_worker(&site, all[0].1, Signal::SEGV, || !site.events("web", "failed").is_empty());
    assert_eq!(members(&site, 3)[1..], all[1..]);
    want(&site, 2);
    signal(all[2].1, Signal::USR1);
    assert_eq!(site.nth("web", "left", 1)["member"], "3");
    let status = site.status("web");
    let counts = ["failed", "stopped", "rejuvenated"].map(|key| status[key].as_u64().unwrap());
    assert_eq!((counts, &status["alarm"]), ([1, 1, 0], &Value::Null));
    assert!(site.log().iter().all(|it| it["event"] != "workers_lost"));
}

#[test]
fn a_master_that_crashes_is_started_again_and_its_workers_have_not_failed() {
    let site = site(2, &format!("{COMMAND}\nworkers = true"));
    let _daemon = site.start();
    let old = members(&site, 2);
    signal(pid_in(&site, "pid"), Signal::KILL);
    site.nth("web.master", "failed", 1);
    site.nth("web", "stopped", 2);
    let new = members(&site, 2);
    assert!(old.iter().zip(&new).all(|(old, new)| old.0 == new.0 && old.1 != new.1));
    assert!(site.events("web", "failed").is_empty());
}

#[test]
fn one_that_ignores_the_signal_is_killed_and_one_that_is_not_replaced_holds_the_others() {
    let keys = format!("{COMMAND}\nworkers = true\nstop_timeout = '300ms'\nready_timeout = '3s'");
    let site = site(2, &keys);
    site.write("deaf", "");
    let _daemon = site.start();
    let old = members(&site, 2);
    want(&site, 1);
    site.run(&["restart", "web", "--no-wait"]);
    site.await_alarm("web", "its master has started no new worker");
    assert_eq!(old.iter().filter(|it| is_alive(it.1)).count(), 1);
    want(&site, 2);
    site.nth("web", "restart_ended", 2);
    site.await_no_alarm("web");
    assert!(old.iter().all(|it| !is_alive(it.1)));
}

#[test]
fn one_that_is_left_alone_with_a_child_like_itself_is_not_taken_for_the_master() {
    let site = site(2, &format!("{COMMAND}\nworkers = true\nready_timeout = '3s'"));
    site.write("nested", "");
    let _daemon = site.start();
    let old = members(&site, 2);
    want(&site, 1);
    site.run(&["restart", "web/1", "--no-wait"]);
    site.await_alarm("web", "its master has started no new worker");
    want(&site, 2);
    assert_eq!(members(&site, 2)[1], old[1]);
    assert!(site.events("web", "stopped").is_empty());
}

#[test]
fn a_master_that_does_not_replace_its_last_worker_is_replaced() {
    let site = site(1, &format!("{COMMAND}\nworkers = true\nready_timeout = '2s'"));
    let _daemon = site.start();
    members(&site, 1);
    want(&site, 0);
    site.run(&["restart", "web", "--no-wait"]);
    assert_eq!(site.nth("web.master", "failed", 1)["cause"], "it did not replace its last worker");
    site.nth("web.master", "started", 2);
    want(&site, 1);
    members(&site, 1);
    site.await_no_alarm("web");
}

#[test]
fn a_new_daemon_gives_each_its_old_name_and_check_tells_them_from_the_helper() {
    let site = site(3, "pidfile = 'pid'\nrestart = ['false']\nworkers = true");
    let (_master, mut daemon) = (start_master(&site), site.start());
    members(&site, 3);
    // Now the youngest has the lowest number.
    assert!(site.run(&["restart", "web/1"]).status.success());
    let before = members(&site, 3);
    daemon.end(Signal::KILL);
    let _daemon = site.start();
    site.nth("web", "watching", 2);
    assert!(site.run(&["restart", "web/3"]).status.success());
    assert_eq!(members(&site, 3)[..2], before[..2]);
    assert!(site.events("web", "stopped").is_empty());
    let checked = stdout(&site.run(&["check"]));
    assert!(checked.contains("3 workers (bash), retired with SIGTERM"), "{checked}");
    assert!(checked.contains("left alone (tail)"), "{checked}");
}

#[test]
fn setting_the_key_starts_the_history_afresh_and_a_pause_covers_the_master() {
    let site = site(2, COMMAND);
    let _daemon = site.start();
    let old = pid_in(&site, "pid");
    site.configure(&table(&format!("{COMMAND}\nworkers = true")));
    site.nth("web.master", "started", 1);
    assert!(!is_alive(old));
    members(&site, 2);
    assert_eq!(site.status("web")["recent_runs"], 0);
    site.run(&["pause", "web"]);
    assert_eq!(site.status("web.master")["paused"], true);
    site.configure(&table(COMMAND));
    wait_until("one process", || site.status("web")["target"] == "command bash");
    wait_until("its run", || site.status("web")["state"] == "running");
    assert!(site.status("web.master").is_null());
}
