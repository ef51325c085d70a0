//! `max_log_size` bounds the log, and changes no decision.

#![allow(clippy::unwrap_used)]

mod common;

use std::io::Write;
use std::path::PathBuf;

use common::{Signal, Site, wait_for};
use serde_json::Value;

const API: &str = "[process.api]\ncommand = ['sleep', '600']\n";
const PAST: &str = "time,failed\n20,1\n22,1\n25,1\n21,1\n27,1\n23,1\n";

fn segments(site: &Site) -> Vec<PathBuf> {
    let files = std::fs::read_dir(site.path("state")).unwrap().map(|file| file.unwrap().path());
    let mut paths: Vec<_> =
        files.filter(|path| path.extension() == Some("jsonl".as_ref())).collect();
    paths.sort();
    paths
}

fn bytes(paths: &[PathBuf]) -> u64 {
    paths.iter().map(|path| path.metadata().unwrap().len()).sum()
}

/// Runs a daemon, which a damaged line makes begin a segment. Returns its last decision.
fn another_segment(site: &Site) -> [Value; 5] {
    let (last, seen) = (segments(site).pop().unwrap(), site.log().pop().unwrap()["seq"].as_u64());
    writeln!(std::fs::File::options().append(true).open(last).unwrap(), "damage").unwrap();
    let mut daemon = site.start();
    wait_for("a new run", || {
        site.events("api", "ready").pop().filter(|at| at["seq"].as_u64() > seen)
    });
    daemon.end(Signal::TERM);
    let decision = site.events("api", "decided").pop().unwrap();
    ["verdict", "due", "ttt", "npi", "failures"].map(|field| decision[field].clone())
}

fn site_with_history(top: &str) -> Site {
    let site = Site::new(&format!("{top}\n{API}"));
    site.write("past.csv", PAST);
    site.json(&["import", "api", "past.csv", "--time-unit", "h"]);
    site
}

#[test]
fn retiring_segments_changes_no_decision() {
    let (whole, cut) = (site_with_history(""), site_with_history("max_log_size = '1B'"));
    for _ in 0..3 {
        let decision = another_segment(&whole);
        assert_eq!(decision[0], "restart");
        assert_eq!(another_segment(&cut), decision);
    }
    assert_eq!((segments(&whole).len(), segments(&cut).len()), (4, 2));
    assert!(cut.events("api", "imported").is_empty());

    // What is kept still makes up for a damaged checkpoint.
    let newest = segments(&cut).pop().unwrap();
    let text = std::fs::read_to_string(&newest).unwrap();
    std::fs::write(&newest, text.replacen("checkpoint", "checkpoinT", 1)).unwrap();
    assert_eq!(another_segment(&cut), another_segment(&whole));
}

#[test]
fn only_as_many_of_the_oldest_go_as_must() {
    let site = site_with_history("");
    for _ in 0..4 {
        another_segment(&site);
    }
    let before = segments(&site);
    // There is room for the latest three, and for a new one's checkpoint.
    let room = bytes(&before[2..]) + bytes(&before[4..]) + bytes(&before[1..2]) / 4;
    site.configure(&format!("max_log_size = '{room}B'\n{API}"));
    another_segment(&site);
    let after = segments(&site);
    assert_eq!((after.len(), &after[..3]), (4, &before[2..]));
}

#[test]
fn a_size_needs_a_unit() {
    let error = Site::new(&format!("max_log_size = '500'\n{API}")).refusal(&["check"]);
    assert!(error.contains("is not a size"), "{error}");
}

#[test]
fn status_asks_the_daemon_rather_than_read_a_long_segment() {
    let site = site_with_history("");
    let _daemon = site.start();
    site.nth("api", "ready", 1);
    let status = || {
        let mut status = site.json(&["status"])["processes"][0].take();
        for moving in ["uptime_s", "restart_in_s", "readings"] {
            status[moving] = Value::Null;
        }
        status
    };
    let from_log = status();
    assert_eq!(from_log["recent_failures"], 6);
    // The log now says nothing, so the same answer can only be the daemon's.
    std::fs::write(segments(&site).pop().unwrap(), " ".repeat(3 << 20) + "\n").unwrap();
    assert_eq!(status(), from_log);
}
