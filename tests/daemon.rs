//! The daemon as a whole: its log, its reloads, and the commands that look at it.

#![allow(clippy::unwrap_used)]

mod common;

use std::io::Write;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::{Command, Output};

use common::*;

const SHIPPED: &str = include_str!("../config/rejuvd.toml");

fn sleepers(names: &[&str]) -> String {
    names.iter().map(|name| format!("[process.{name}]\ncommand = ['sleep', '600']\n")).collect()
}

fn first_pid(site: &Site, name: &str) -> u32 {
    pid_of(&site.nth(name, "started", 1))
}

fn wait_for_output(site: &Site, text: &str) {
    wait_until(text, || site.read("daemon.log").contains(text));
}

fn first_segment(site: &Site) -> PathBuf {
    let files = std::fs::read_dir(site.path("state")).unwrap().map(|file| file.unwrap().path());
    files.filter(|path| path.extension().is_some_and(|kind| kind == "jsonl")).min().unwrap()
}

#[track_caller]
fn assert_refused(output: &Output, code: i32, words: &[&str]) {
    let message = stderr(output);
    assert_eq!(output.status.code(), Some(code), "{message}");
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

#[test]
fn sigterm_stops_the_children_and_records_no_failure() {
    let site = Site::new(&sleepers(&["a", "b"]));
    let mut daemon = site.start();
    let pids = ["a", "b"].map(|name| first_pid(&site, name));
    assert!(daemon.end(Signal::TERM).success());
    assert!(!pids.into_iter().any(is_alive));
    assert_eq!((site.events("a", "stopped").len(), site.events("a", "failed").len()), (1, 0));
    let status = site.json(&["status"]);
    assert_eq!(status["daemon_running"], false);
    assert_eq!(status["processes"][1]["state"], "unwatched");
    for (index, event) in site.log().iter().enumerate() {
        assert!(event["v"] == 1 && event["seq"] == index + 1 && event["crc"].is_string());
    }
}

#[test]
fn after_sigkill_there_is_one_instance_no_invented_failure_and_the_same_schedule() {
    // The second run is kept from starting, so that nothing changes the schedule meanwhile.
    let site = Site::new(&format!(
        "{}[process.aged]\ncommand = ['sh', '-c', 'rmdir ticket; sleep 0.3; exit 1']\n\
         directory = '{{dir}}/ticket/..'\nestimator = 'npi'\nmin_age = '100ms'\nmin_failures = 1",
        sleepers(&["app"])
    ));
    std::fs::create_dir(site.path("ticket")).unwrap();
    let mut daemon = site.start();
    site.nth("aged", "alarm", 1);
    let (old, schedule) = (first_pid(&site, "app"), site.events("aged", "decided"));
    assert!(schedule.last().unwrap()["due"]["value"].is_number());
    daemon.end(Signal::KILL);
    let _daemon = site.start();
    let new = pid_of(&site.nth("app", "started", 2));
    assert!(is_alive(new) && !is_alive(old));
    assert!(site.events("app", "failed").is_empty());
    let replayed = site.nth("aged", "decided", schedule.len() + 1);
    for key in ["due", "npi", "ttt", "reason"] {
        assert_eq!(replayed[key], schedule.last().unwrap()[key]);
    }
}

#[test]
fn a_second_daemon_is_refused_and_disturbs_nothing() {
    let site = Site::new(&sleepers(&["app"]));
    let _daemon = site.start();
    let pid = first_pid(&site, "app");
    assert_refused(&site.run(&["run"]), 1, &["another rejuvd is using"]);
    assert!(is_alive(pid));
}

#[test]
fn a_torn_line_and_a_damaged_line_are_reported_and_cost_only_themselves() {
    let site = Site::new(&sleepers(&["app"]));
    let mut daemon = site.start();
    site.nth("app", "ready", 1);
    daemon.end(Signal::TERM);
    let (whole, segment) = (site.log().len(), first_segment(&site));
    let damaged = std::fs::read_to_string(&segment).unwrap().replace("\"ready\"", "\"reedy\"");
    let mut file = std::fs::File::create(&segment).unwrap();
    write!(file, "{damaged}{{\"v\":1,\"seq\":").unwrap();
    assert_eq!(site.log().len(), whole - 1);
    let name = segment.file_name().unwrap().to_str().unwrap();
    assert_eq!(stderr(&site.run(&["log"])).matches(name).count(), 2);
    let _daemon = site.start();
    site.nth("app", "started", 2);
    assert_eq!(site.read("daemon.log").matches(name).count(), 2);
    assert_eq!(site.json(&["status"])["processes"][0]["stopped"], 1);
}

#[test]
fn a_changed_file_disturbs_only_what_changed() {
    let site = Site::new(&sleepers(&["kept", "tuned", "changed", "removed"]));
    let _daemon = site.start();
    let pids = ["kept", "tuned", "changed", "removed"].map(|name| first_pid(&site, name));
    site.configure(&format!(
        "{}max_age = '7d'\n[process.changed]\ncommand = ['sleep', '601']",
        sleepers(&["kept", "added", "tuned"])
    ));
    site.nth("added", "started", 1);
    site.nth("changed", "started", 2);
    site.nth("removed", "unwatched", 1);
    assert_eq!(pids.map(is_alive), [true, true, false, false]);
    assert_eq!(site.nth("tuned", "decided", 2)["due"]["value"], 604_800.0);
    assert!(site.log().iter().all(|event| event["event"] != "failed"));
}

#[test]
fn a_broken_empty_or_missing_file_leaves_the_old_one_in_force() {
    let site = Site::new(&sleepers(&["app"]));
    let _daemon = site.start();
    let pid = first_pid(&site, "app");
    site.configure("[process.app]\ncomand = ['sleep', '1']");
    wait_for_output(&site, "did you mean `command`");
    assert_eq!(site.json(&["status"])["processes"][0]["pid"], pid);
    site.configure("[process.app]\ncommand = [“sleep”]");
    wait_for_output(&site, "curly quotes");
    assert_eq!(site.json(&["status"])["processes"][0]["pid"], pid);
    site.write("rejuvd.toml", "");
    wait_for_output(&site, "is empty");
    std::fs::remove_file(site.path("rejuvd.toml")).unwrap();
    wait_until("a fourth refusal", || site.read("daemon.log").matches("in force").count() == 4);
    site.configure(&sleepers(&["app", "added"]));
    site.nth("added", "started", 1);
    assert!(is_alive(pid));
}

#[test]
fn a_swapped_link_is_followed_as_in_a_config_map() {
    let site = Site::new("");
    let publish = |version: &str, names: &[&str]| {
        std::fs::create_dir(site.path(version)).unwrap();
        site.write(
            &format!("{version}/file"),
            &format!("state_dir = 'state'\n{}", sleepers(names)),
        );
        symlink(version, site.path("next")).unwrap();
        std::fs::rename(site.path("next"), site.path("data")).unwrap();
    };
    publish("v1", &["a"]);
    std::fs::remove_file(site.path("rejuvd.toml")).unwrap();
    symlink("data/file", site.path("rejuvd.toml")).unwrap();
    let _daemon = site.start();
    let pid = first_pid(&site, "a");
    publish("v2", &["a", "b"]);
    site.nth("b", "started", 1);
    let mut target = std::fs::File::options().append(true).open(site.path("v2/file")).unwrap();
    target.write_all(sleepers(&["c"]).as_bytes()).unwrap();
    site.nth("c", "started", 1);
    assert!(is_alive(pid));
}

#[test]
fn sighup_reloads_even_an_unchanged_file() {
    let site = Site::new(&sleepers(&["app"]));
    let daemon = site.start();
    let pid = first_pid(&site, "app");
    signal(daemon.pid(), Signal::HUP);
    wait_for_output(&site, "reloaded the configuration");
    assert!(is_alive(pid));
}

#[test]
fn status_and_log_show_what_happens() {
    let site = Site::new(&format!("{}max_age = '7d'", sleepers(&["other", "worker"])));
    let _daemon = site.start();
    let pid = first_pid(&site, "worker");
    let _follower = {
        let reader = Site::new("");
        let follower = reader.spawn(site.command(&["log", "--follow", "worker"]));
        wait_for_output(&reader, &format!("pid {pid}"));
        signal(pid, Signal::KILL);
        wait_for_output(&reader, "failed");
        assert!(!reader.read("daemon.log").contains("other"));
        follower
    };
    site.nth("worker", "ready", 2);
    let status = stdout(&site.run(&["status", "worker"]));
    for words in ["running", "its last run failed", "that is max_age"] {
        assert!(status.contains(words), "{status}");
    }
    for command in ["status", "log"] {
        assert_refused(&site.run(&[command, "workr"]), 2, &["did you mean `worker`"]);
    }
}

#[test]
fn exit_statuses_tell_bad_input_from_a_failure() {
    let site = Site::new(&sleepers(&["app"]));
    assert_eq!(site.json(&["check"])["ok"], true);
    assert_eq!(site.json(&["check", "--state-dir", "/elsewhere"])["state_dir"], "/elsewhere");
    assert_refused(&site.run(&["run", "--", "sleep", "1"]), 2, &["not both"]);
    assert_refused(&site.run(&["run", "--min-age", "1s"]), 2, &["policy flags"]);
    let typo = Command::new(binary()).args(["run", "--", "/no/such/program"]).output().unwrap();
    assert_refused(&typo, 2, &["no executable"]);
    site.configure("[process.app]\ncommand = ['/no/such/program']");
    assert_refused(&site.run(&["check"]), 1, &["1 of 1"]);
    site.configure("[process.app]\ncommand\u{a0}= ['sleep']");
    assert_refused(&site.run(&["check"]), 2, &["line 3", "no-break space"]);
    site.configure(&format!("{}max_aeg = '1d'", sleepers(&["app"])));
    for command in ["check", "run"] {
        assert_refused(&site.run(&[command]), 2, &["rejuvd.toml, line 4", "`max_age`"]);
    }
}

#[test]
fn the_shipped_file_watches_nothing_and_its_examples_are_valid() {
    let site = Site::new("");
    site.write("rejuvd.toml", SHIPPED);
    assert_eq!(site.json(&["check"])["processes"], serde_json::json!([]));
    // Prose has a space after the `#`, and examples have none.
    let lines = SHIPPED.lines().filter(|line| !line.starts_with("# ") && !line.starts_with("#:"));
    let uncommented: Vec<_> = lines.map(|line| line.trim_start_matches('#')).collect();
    site.write("rejuvd.toml", &uncommented.join("\n"));
    let mut check = site.command(&["check", "--json"]);
    check
        .env("DBUS_SYSTEM_BUS_ADDRESS", "unix:path=no-bus")
        .env("DOCKER_HOST", "unix:///no-engine");
    let output = check.output().unwrap();
    assert_refused(&output, 1, &["cannot be watched"]);
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let names = report["processes"].as_array().unwrap().iter().map(|it| &it["process"]);
    assert_eq!(Vec::from_iter(names), ["api", "app", "worker"]);
    assert_eq!(report["connections"][0]["table"], "containers");
}

#[test]
fn the_demo_crashes_and_then_restarts_by_plan() {
    let summary = Site::new("").json(&["demo"]);
    assert!(summary["before"]["failed"].as_u64() >= Some(1), "{summary}");
    assert!(summary["after"]["rejuvenated"].as_u64() >= Some(2), "{summary}");
    assert_eq!(summary["decision"]["due"]["clock"], "memory", "{summary}");
}
