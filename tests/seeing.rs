//! `status`, `graph`, `log`, `report` and `backtest` on what a daemon records of a real leak.

#![allow(clippy::unwrap_used)]

mod common;

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use common::{Signal, Site, wait_for, wait_until};
use serde_json::Value;
use unicode_width::UnicodeWidthStr;

const MIB: f64 = 1_048_576.0;
const QUICK: &str = "[process.p]\nsample_every = '20ms'\nmin_age = '200ms'";

/// It aborts at 16 MiB, which takes two seconds.
fn leaking(keys: &str) -> Site {
    let command = "command = ['bash', '{dir}/leaker.sh', 'memory', '16384']";
    let site = Site::new(&format!("{QUICK}\n{command}\nmemory_limit = '16MiB'\n{keys}"));
    site.write("leaker.sh", include_str!("data/leaker.sh"));
    site
}

/// With the daemon stopped, after one crash and then three planned restarts.
fn after_some_runs() -> Site {
    let site = leaking("");
    let mut daemon = site.start();
    site.nth("p", "rejuvenated", 3);
    assert!(daemon.end(Signal::TERM).success());
    site
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

#[test]
fn status_shows_memory_its_trend_its_share_of_the_limit_and_cpu() {
    let site = leaking(
        "[process.busy]\nsample_every = '200ms'\ncommand = ['nice', 'bash', '-c', 'while :; do :; done']",
    );
    let _daemon = site.start();
    let table =
        wait_for("a trend", || Some(site.text(&["status"])).filter(|it| it.contains("iB/h")));
    assert!(table.lines().all(|line| line.width() <= 80), "{table}");
    let row = table.lines().find(|line| line.starts_with("p ")).unwrap();
    let cells = Vec::from_iter(row.split_whitespace());
    let at = cells.iter().position(|cell| *cell == "MiB").unwrap();
    let (memory, share): (f64, f64) =
        (cells[at - 1].parse().unwrap(), cells[at + 1].trim_end_matches('%').parse().unwrap());
    assert!((100.0 * memory / 16.0 - share).abs() < 1.0 && cells[at + 2].starts_with('+'), "{row}");
    wait_until("a busy core, and memory that stays level", || {
        let readings = &site.status("busy")["readings"];
        let cores = readings["cpu"]["rise"].as_f64().unwrap_or(0.0);
        (0.05..1.2).contains(&cores) && readings["memory"]["rise"] == 0.0
    });
}

#[test]
fn watch_goes_on_and_shows_what_changes() {
    let site = Site::new("[process.p]\ncommand = ['sleep', '600']");
    let _daemon = site.start();
    site.nth("p", "ready", 1);
    let mut command = site.command(&["status", "--watch", "--interval", "100ms"]);
    let mut watcher = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut lines =
        BufReader::new(watcher.stdout.take().unwrap()).lines().take(3000).map(Result::unwrap);
    assert!(lines.any(|line| line.contains("running")));
    site.json(&["pause", "p"]);
    assert!(lines.any(|line| line.contains("paused")));
    drop(lines);
    assert!(wait_for("it to end with its reader", || watcher.try_wait().unwrap()).success());
}

#[test]
fn the_graph_and_the_report_show_each_run_once_the_daemon_is_gone() {
    let site = after_some_runs();
    let graph = site.json(&["graph", "p", "--runs", "100"]);
    let runs = list(&graph["runs"]);
    let ended = |outcome: &str| runs.iter().filter(|run| run["outcome"] == outcome).count();
    for outcome in ["failed", "rejuvenated"] {
        assert_eq!(ended(outcome), site.events("p", outcome).len());
    }
    let crash = site.nth("p", "failed", 1);
    let values = Vec::from_iter(list(&runs[0]["points"]).iter().map(|it| it[1].as_f64().unwrap()));
    assert_eq!((&runs[0]["ended"], &runs[0]["limit"]), (&crash["time"], &(16.0 * MIB).into()));
    assert!(values.len() <= 80 && values[0] < 8.0 * MIB && values[values.len() - 1] > 12.0 * MIB);
    let size = site.path("state/series/p.ended.jsonl").metadata().unwrap().len();
    assert!(size < 4096 * runs.len() as u64, "{size}");

    let drawing = site.text(&["graph", "p", "--runs", "100"]);
    let axis = drawing.lines().find(|line| line.contains('└')).unwrap();
    assert!(axis.find('X').unwrap() < axis.rfind('R').unwrap(), "{drawing}");
    assert!(
        drawing.lines().all(|line| line.width() <= 80) && drawing.contains("16 MiB ┤"),
        "{drawing}"
    );
    // The run that was stopped with the daemon may have been too short to count.
    assert!((2..=3).contains(&list(&site.json(&["graph", "p", "-n", "2"])["runs"]).len()));
    assert!(site.text(&["graph", "p", "--since", "0s"]).contains("no samples since"));
    assert!(site.text(&["graph", "p", "--reading", "heap"]).contains("can be: memory"));
    assert!(site.refusal(&["graph", "p/7"]).contains("no member"));

    let page = site.text(&["report", "--output", "-"]);
    let places = ["Memory over time", "Crash (", "rejuvd has prevented about", "class=\"answer\""];
    assert!(places.map(|words| page.find(words).expect(words)).is_sorted());
}

#[test]
fn the_series_of_a_run_goes_on_after_the_daemon_is_stopped_or_killed() {
    let site = Site::new(&format!("{QUICK}\npidfile = '{{dir}}/pid'\nrestart = ['false']"));
    let mut sleeper = std::process::Command::new("sleep");
    sleeper.arg("600");
    let sleeper = site.spawn(sleeper);
    site.write("pid", &sleeper.pid().to_string());
    let times = || {
        let graph: Value =
            serde_json::from_slice(&site.run(&["graph", "p", "--json"]).stdout).ok()?;
        let [run] = list(&graph["runs"]) else { return None };
        let points = list(&run["points"]);
        Some((points.first()?[0].as_f64()?, points.last()?[0].as_f64()?))
    };
    let mut daemon = site.start();
    let (first, mut latest) = wait_for("a sample", times);
    for signal in [Signal::KILL, Signal::TERM] {
        wait_until("samples on disk", || site.read("state/series/p.open.jsonl").contains("memory"));
        daemon.end(signal);
        daemon = site.start();
        let later = wait_for("later samples", || times().filter(|it| it.1 > latest + 1.5));
        assert!((later.0 - first).abs() < 0.01, "{first} became {later:?}");
        latest = later.1;
    }
}

#[test]
fn the_graph_is_of_the_reading_for_which_runs_were_restarted() {
    let command = "command = ['bash', '-c', 'ulimit -n 128; exec bash {dir}/leaker.sh files']";
    let site = Site::new(&format!("{QUICK}\n{command}\nforecast = 'act'\nclock = 'uptime'"));
    site.write("leaker.sh", include_str!("data/leaker.sh"));
    let mut daemon = site.start();
    site.nth("p", "rejuvenated", 1);
    assert!(daemon.end(Signal::TERM).success());
    assert_eq!(site.json(&["graph", "p"])["reading"], "fds");
    assert!(site.read("state/series/p.ended.jsonl").contains(r#""foreseen":"fds""#));
}

#[test]
fn a_deploy_is_marked_on_the_graph() {
    let site = Site::new(&format!("{QUICK}\ncommand = ['{{dir}}/service']"));
    site.write_program("service", "#!/bin/sh\nsleep 600\n");
    let _daemon = site.start();
    site.nth("p", "version", 1);
    wait_until("a sample", || site.text(&["graph", "p"]).contains('█'));
    site.write_program("next", "#!/bin/sh\nsleep 601\n");
    std::fs::rename(site.path("next"), site.path("service")).unwrap();
    site.json(&["restart", "p"]);
    site.nth("p", "deployed", 1);
    wait_until("the mark", || site.text(&["graph", "p"]).contains("D deploy"));
    assert!(site.text(&["report", "-o", "-"]).contains("Deploy"));
}

#[test]
fn backtest_tries_other_settings_on_the_state_folder() {
    let site = after_some_runs();
    let tried = |flags: &[&str]| {
        site.json(&[&["backtest", "--min-age", "200ms"], flags].concat())["processes"][0].take()
    };
    let usual = tried(&[]);
    assert_eq!(usual["totals"]["recorded"]["failures"], site.events("p", "failed").len());
    assert_eq!(usual["totals"]["recorded"]["restarts"], site.events("p", "rejuvenated").len());
    assert_eq!(usual["runs"][0]["end"], "failed");
    assert!(usual["runs"][0]["restarted_at_s"].is_null());
    assert_eq!(tried(&["state"])["runs"], usual["runs"]);
    assert_eq!(tried(&["p"])["runs"], usual["runs"]);
    assert_eq!(site.json(&["advise", "p"])["input"]["kind"], "event_log");
    // The recorded limit and readings let it foresee even the first crash.
    assert!(tried(&["--forecast", "act"])["runs"][0]["restarted_at_s"].is_f64());
    let words = site.text(&["backtest", "--min-age", "200ms", "--failure-cost", "50"]);
    assert!(words.contains("With these settings") && !words.contains("nightly"), "{words}");
    assert!(site.refusal(&["backtest", "."]).contains("has no event log"));
}

#[test]
fn backtest_on_a_state_folder_knows_how_a_run_crashed() {
    // With no limit, only the abort shows that the first crash was no fluke.
    let site =
        Site::new(&format!("{QUICK}\ncommand = ['bash', '{{dir}}/leaker.sh', 'memory', '16384']"));
    site.write("leaker.sh", include_str!("data/leaker.sh"));
    let _daemon = site.start();
    site.nth("p", "rejuvenated", 1);
    let runs = site.json(&["backtest", "--min-age", "200ms"])["processes"][0]["runs"].take();
    let decision = runs[site.events("p", "failed").len() - 1]["decision_reason"].as_str().unwrap();
    assert!(decision.starts_with("restart at"), "{decision}");
}

#[test]
fn backtest_on_a_state_folder_uses_imported_runs_which_have_no_samples() {
    let site = Site::new("[process.p]\ncommand = ['sleep', '600']");
    site.write(
        "runs.csv",
        &format!("uptime,outcome\n{}", "23h,failed\n31h,failed\n26h,failed\n".repeat(4)),
    );
    site.json(&["import", "p", "runs.csv"]);
    let totals = |cost| site.json(&["backtest", "--failure-cost", cost])["totals"].take();
    assert_eq!(totals("50")["recorded"]["failures"], 12);
    assert!(totals("50")["rejuvd"]["restarts"].as_u64().unwrap() > 8);
    assert_eq!(totals("1")["rejuvd"]["restarts"], 0);
}

#[test]
fn log_gives_the_last_events_those_since_a_time_and_those_of_a_kind() {
    let site = after_some_runs();
    let lines = |flags: &[&str]| {
        Vec::from_iter(site.text(&[&["log"], flags].concat()).lines().map(String::from))
    };
    let all = lines(&[]);
    assert_eq!(lines(&["-n", "3"]), all[all.len() - 3..]);
    assert_eq!(
        (lines(&["-n", "0"]).len(), lines(&["-n", "9999", "--since", "1h"])),
        (0, all.clone())
    );
    let is_end = |line: &&String| {
        ["failed", "rejuvenated"].contains(&line.split_whitespace().nth(3).unwrap())
    };
    let ends = Vec::from_iter(all.iter().filter(is_end).cloned());
    assert_eq!(lines(&["p", "--event", "failed,rejuvenated"]), ends);
    assert_eq!(
        lines(&["--event", "failed", "--event", "rejuvenated", "-n", "2"]),
        ends[ends.len() - 2..]
    );
    let second = site.nth("p", "rejuvenated", 2);
    let since =
        lines(&["--json", "--event", "rejuvenated", "--since", second["time"].as_str().unwrap()]);
    assert_eq!(serde_json::from_str::<Value>(&since[0]).unwrap(), second);
    assert!(site.refusal(&["log", "--event", "faild"]).contains("did you mean `failed`"));
    assert!(site.refusal(&["log", "--event", "crash"]).contains("a crash is `failed`"));
    assert!(site.refusal(&["log", "--since", "noon"]).contains("such as 2h"));
}

#[test]
fn explain_shows_a_rise_before_any_restart_is_planned() {
    let site = leaking("forecast = 'off'\nmode = 'observe'");
    let _daemon = site.start();
    site.nth("p", "ready", 1);
    wait_until("a rise", || site.text(&["explain", "p"]).contains("of 16 MiB and rising, +"));
}

#[test]
fn words_from_other_tools_get_a_tip() {
    let site = Site::new("");
    for (args, tip) in [
        (&["unpause", "p"][..], "`rejuvd resume NAME`"),
        (&["log", "p", "--tail", "3"], "-n 10"),
        (&["pause", "p", "10m"], "--for 2h"),
        (&["explain", "p", "--failure-cost", "50"], "`rejuvd backtest NAME`"),
        (&["report", "p.html"], "--output"),
        (&["grahp"], "'graph'"),
    ] {
        let error = site.refusal(args);
        assert!(
            error.contains(tip) && !error.contains("'pause'") && !error.contains("'-- "),
            "{error}"
        );
    }
}
