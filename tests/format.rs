//! What each release stored, which every later version has to open. Never rewrite a fixture.

#![allow(clippy::unwrap_used)]

mod common;

use std::collections::BTreeSet;

use common::*;
use serde_json::{Value, json};

const SEGMENTS: [&str; 2] = [
    include_str!("fixtures/log-0.1/events-00000001.jsonl"),
    include_str!("fixtures/log-0.1/events-00000002.jsonl"),
];
const JOB: &str = include_str!("fixtures/log-0.1/jobs/nightly/events-00000001.jsonl");
const ATTACHED: &str = include_str!("fixtures/log-0.1/attached/events-00000001.jsonl");
/// With the kinds of event that 0.1 does not have.
const LATER: &str = include_str!("fixtures/log-0.2/events-00000001.jsonl");
/// With every kind of target.
const STATE_0_2: [&str; 2] = [
    include_str!("fixtures/state-0.2/events-00000001.jsonl"),
    include_str!("fixtures/state-0.2/events-00000002.jsonl"),
];
/// What 0.1 said of its log.
const STATUS: &str = include_str!("fixtures/log-0.1/status.json");
const API: &str = "[process.api]\ncommand = ['sleep', '600']\nestimator = 'npi'\nclock = 'uptime'\nmin_age = '200ms'";

fn site_with(segments: [&str; 2]) -> Site {
    let site = Site::new(API);
    std::fs::create_dir(site.path("state")).unwrap();
    std::fs::set_permissions(
        site.path("state"),
        std::os::unix::fs::PermissionsExt::from_mode(0o750),
    )
    .unwrap();
    for (text, number) in segments.iter().zip(1..) {
        site.write(&format!("state/events-{number:08}.jsonl"), text);
    }
    site
}

/// Later versions may add fields.
#[track_caller]
fn assert_holds(found: &Value, expected: &Value) {
    match expected {
        Value::Object(fields) => {
            fields.iter().for_each(|(key, value)| assert_holds(&found[key], value))
        }
        Value::Array(items) => {
            assert_eq!(found.as_array().unwrap().len(), items.len());
            items.iter().enumerate().for_each(|(at, item)| assert_holds(&found[at], item));
        }
        _ => assert_eq!(found, expected),
    }
}

fn is_checkpoint(line: &&str) -> bool {
    line.contains(r#""event":"checkpoint""#)
}

fn without_checkpoints(segment: &str) -> String {
    segment.split_inclusive('\n').filter(|line| !is_checkpoint(line)).collect()
}

#[test]
fn every_record_is_whole_and_known() {
    [SEGMENTS, [ATTACHED, ""], [LATER, ""], STATE_0_2].into_iter().for_each(assert_whole_and_known);
}

fn assert_whole_and_known(segments: [&str; 2]) {
    let (site, stored) = (site_with(segments), segments.concat());
    let output = site.run(&["log", "--json"]);
    assert_eq!((stderr(&output), stdout(&output)), (String::new(), stored.clone()));
    let text = stdout(&site.run(&["log"]));
    let is_shown = |line: &&str| !is_checkpoint(line) && !line.contains(r#""event":"alive""#);
    let events: Vec<_> = stored.lines().filter(is_shown).collect();
    assert_eq!(text.lines().count(), events.len());
    for line in text.lines() {
        assert!(!line.split_whitespace().take(5).any(|word| word == "unknown"), "{line}");
    }
}

#[test]
fn the_checkpoints_and_the_events_before_them_give_the_same_state() {
    let events = without_checkpoints(SEGMENTS[1]);
    for segments in [SEGMENTS, ["", SEGMENTS[1]], [SEGMENTS[0], &events]] {
        let site = site_with(segments);
        assert_holds(&site.json(&["status"])["processes"], &serde_json::from_str(STATUS).unwrap());
        let runs = json!({
            "failed": 5, "rejuvenated": 2, "stopped": 3,
            "latest_failures_s": [0.913166, 72000.0, 93600.0, 111600.0, 86400.0],
        });
        assert_holds(&site.json(&["explain", "api"])["evidence"], &runs);
    }
}

#[test]
fn the_state_of_0_2_gives_the_same_status_and_graph() {
    let said = |file| {
        let text = std::fs::read(format!("tests/fixtures/state-0.2/{file}")).unwrap();
        serde_json::from_slice::<Value>(&text).unwrap()
    };
    let events = without_checkpoints(STATE_0_2[1]);
    for segments in [STATE_0_2, ["", STATE_0_2[1]], [STATE_0_2[0], &events]] {
        assert_holds(&site_with(segments).json(&["status"])["processes"], &said("status.json"));
    }
    let site = site_with(STATE_0_2);
    let mut copy = std::process::Command::new("cp");
    copy.args(["-r", "tests/fixtures/state-0.2/series"]).arg(site.path("state"));
    assert!(copy.status().unwrap().success());
    assert_holds(&site.json(&["graph", "probed"]), &said("graph.json"));
}

#[test]
fn a_daemon_goes_on_from_it_with_the_same_decision_and_pause() {
    let site = site_with(SEGMENTS);
    let decided = site.events("api", "decided");
    let _daemon = site.start();
    let again = site.nth("api", "decided", decided.len() + 1);
    for key in ["verdict", "due", "npi", "ttt", "runs", "failures"] {
        assert_holds(&again[key], &decided.last().unwrap()[key]);
    }
    assert_eq!(site.json(&["status", "api"])["processes"][0]["paused"], true);
}

#[test]
fn a_job_plans_from_its_attempts() {
    let site = site_with(SEGMENTS);
    std::fs::create_dir_all(site.path("state/jobs/nightly")).unwrap();
    site.write("state/jobs/nightly/events-00000001.jsonl", JOB);
    let log = |args: &[&str]| stdout(&site.run(&[&["log", "nightly"], args].concat()));
    assert_eq!(log(&["--json"]), JOB);
    assert!(!log(&[]).contains("unknown"));
    site.text(&["job", "--name", "nightly", "--action", "true", "--", "true"]);
    assert_eq!(log(&[]).matches("job_planned").count(), 2);
}

/// A release that adds a kind of event adds a log of its own to these.
#[test]
fn every_kind_of_event_is_in_it_and_in_the_manual_with_its_fields() {
    let source = include_str!("../src/events/event.rs");
    let lines = source.lines().skip_while(|line| *line != "pub enum Event {").skip(1);
    let variants = lines.take_while(|line| *line != "}").filter_map(|line| {
        let name = line.strip_prefix("    ")?.split([' ', '(', ',']).next()?;
        (name.starts_with(char::is_uppercase) && name != "Unknown").then(|| name.to_lowercase())
    });
    let manual =
        [include_str!("../docs/reference/event-log.md"), include_str!("../docs/reference/jobs.md")]
            .concat();
    let mut kinds = BTreeSet::new();
    for line in SEGMENTS
        .iter()
        .chain(&STATE_0_2)
        .chain([&JOB, &ATTACHED, &LATER])
        .flat_map(|text| text.lines())
    {
        let event: Value = serde_json::from_str(line).unwrap();
        let kind = event["event"].as_str().unwrap();
        assert!(manual.contains(&format!("\n| `{kind}` |")), "{kind}");
        for field in event.as_object().unwrap().keys() {
            assert!(manual.contains(&format!("`{field}`")), "{field} of {kind}");
        }
        kinds.insert(kind.replace('_', ""));
    }
    assert_eq!(kinds, variants.collect());
}
