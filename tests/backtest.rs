//! `rejuvd backtest`, and what `advise` and `import` make of samples.
//!
//! The counts are only held to what any good policy would give.

#![allow(clippy::unwrap_used)]

mod common;

use common::*;
use serde_json::Value;

const MIB: f64 = 1_048_576.0;
const HOUR: f64 = 3_600.0;
const HEADER: &str = "process,run,uptime_s,memory,memory_limit,end\n";

/// Runs that start at 200 MiB and are sampled every half hour. Each has its length in hours, its
/// leak in MiB an hour, and its end.
fn rows(process: &str, limit: &str, runs: &[(u32, f64, &str)]) -> String {
    let mut text = String::new();
    for (run, (hours, leak, end)) in runs.iter().enumerate() {
        for half in 1..=2 * hours {
            let hour = f64::from(half) / 2.0;
            let memory = (200.0 + leak * hour + f64::from(half).powi(2).sin()) * MIB;
            let end = if half == 2 * hours { end } else { "" };
            text += &format!("{process},{run},{},{memory:.0},{limit},{end}\n", hour * HOUR);
        }
    }
    text
}

/// Twenty runs that leak up to 1 GiB in 30 to 68 hours, and one that is still going.
fn leaky(process: &str, limit: &str) -> String {
    let lives = (0..20).map(|run| 30 + run * 14 % 40);
    let crashes = lives.map(|hours| (hours, 824.0 / f64::from(hours), "oom"));
    rows(process, limit, &Vec::from_iter(crashes.chain([(10, 20.0, "")])))
}

fn site_with(rows: &str) -> Site {
    let site = Site::new("[process.api]\ncommand = ['sleep', '600']\n");
    site.write("samples.csv", &format!("{HEADER}{rows}"));
    site
}

#[track_caller]
fn text(site: &Site, flags: &[&str]) -> String {
    site.text(&[&["backtest", "samples.csv"], flags].concat())
}

#[track_caller]
fn json(site: &Site, flags: &[&str]) -> Value {
    site.json(&[&["backtest", "samples.csv"], flags].concat())
}

fn runs(answer: &Value) -> &Vec<Value> {
    answer["processes"][0]["runs"].as_array().unwrap()
}

fn cuts(answer: &Value) -> Vec<f64> {
    runs(answer).iter().filter_map(|run| run["restarted_at_s"].as_f64()).collect()
}

#[track_caller]
fn assert_has(text: &str, words: &[&str]) {
    let unwrapped = text.split_whitespace().collect::<Vec<_>>().join(" ");
    words.iter().for_each(|words| assert!(unwrapped.contains(words), "no {words:?} in:\n{text}"));
}

/// Returns the one table of the block that ends `text`, once `check` has accepted it.
#[track_caller]
fn pasted(text: &str) -> toml::Value {
    let block = &text[text.find("# For rejuvd.toml").unwrap()..];
    let site = Site::new(&block.replace("unit = \"app.service\"", "command = ['true']"));
    site.text(&["check"]);
    let tables = block.parse::<toml::Table>().unwrap().remove("process").unwrap();
    tables.as_table().unwrap().values().next().unwrap().clone()
}

#[test]
fn it_learns_a_leak_from_the_first_crash_and_lists_every_run() {
    let site = site_with(&leaky("api", ""));
    let answer = json(&site, &[]);
    let (runs, totals) = (runs(&answer), &answer["totals"]);
    assert_eq!((runs.len(), &totals["recorded"]["failures"]), (21, &20.into()));
    assert_eq!((&runs[0]["uptime_s"], &runs[0]["end"]), (&(30.0 * HOUR).into(), &"oom".into()));
    assert!(runs[0]["restarted_at_s"].is_null() && runs[20]["end"].is_null());
    for run in runs.iter().filter(|run| !run["restarted_at_s"].is_null()) {
        assert!(run["restarted_at_s"].as_f64() < run["uptime_s"].as_f64());
        assert!(run["reason"].is_string() && run["decision_reason"].is_string());
    }
    assert!(cuts(&answer).len() >= 15 && totals["rejuvd"]["failures"].as_u64() <= Some(6));

    let restarts = format!("restarted it {} times", totals["rejuvd"]["restarts"]);
    let words = [
        "In 41 days api crashed 20 times.",
        &restarts,
        "A nightly restart: 0 crashes and 41 restarts.",
        "Memory is leaking",
        "give it with --memory-limit",
        "A crash costs 10 here",
    ];
    assert_has(&text(&site, &[]), &words);
}

#[test]
fn every_policy_is_counted_over_the_whole_recorded_time() {
    let site = site_with(&rows("api", "", &[(240, 0.0, "stopped"), (240, 0.0, "")]));
    let answer = json(&site, &["--max-age", "12h"]);
    assert_eq!(cuts(&answer), [12.0 * HOUR; 2]);
    assert_eq!(answer["totals"]["rejuvd"]["restarts"], 40);
    let words = ["did not crash", "made no restart", "0 crashes and 20 restarts", "shows no leak"];
    assert_has(&text(&site, &[]), &words);
}

#[test]
fn it_says_what_the_pasted_forecast_would_change() {
    let site = site_with(&rows("api", "1073741824", &[(41, 20.1, "oom"), (10, 20.0, "")]));
    assert!(cuts(&json(&site, &[])).is_empty());
    assert_eq!(cuts(&json(&site, &["--forecast", "act"])).len(), 1);
    let usual = text(&site, &[]);
    assert_has(&usual, &["prevented no crash", "as in the configuration below: 0 crashes and"]);
    let keys = pasted(&usual);
    assert_eq!((&keys["forecast"], &keys["memory_limit"]), (&"act".into(), &"1GiB".into()));
    let off = text(&site, &["--forecast", "off"]);
    assert!(!off.contains("\"act\"") && pasted(&off)["forecast"] == "off".into());
}

#[test]
fn the_line_on_the_forecast_has_the_counts_of_the_flag() {
    let site = site_with(&(rows("a", "", &[(9, 0.0, "")]) + &leaky("api", "1073741824")));
    let totals = &json(&site, &["--forecast", "act"])["processes"][1]["totals"]["rejuvd"];
    let text = text(&site, &[]);
    let line = text.lines().find(|line| line.starts_with("With forecast")).unwrap();
    let numbers = Vec::from_iter(line.split(' ').filter_map(|word| word.parse::<u64>().ok()));
    assert_eq!(numbers, ["failures", "restarts"].map(|key| totals[key].as_u64().unwrap()));
}

#[test]
fn with_no_crash_it_tells_the_pace_and_the_time_left() {
    let site = site_with(&rows("api", "", &[(48, 20.0, "")]));
    let flags = ["--memory-limit", "2GiB"];
    assert_has(&text(&site, &flags), &["20 MiB an hour", "limit of 2 GiB in about 44 hours"]);
    let growth = &json(&site, &flags)["processes"][0]["growth"][0];
    assert!((growth["rise"].as_f64().unwrap() * HOUR / MIB - 20.0).abs() < 0.1);
    assert_eq!(growth["trend"], "leak");
    assert_has(&text(&site_with(&rows("api", "", &[(2, 20.0, "")])), &[]), &["Cannot tell yet"]);
}

#[test]
fn the_flags_are_obeyed_and_pasted() {
    let site = site_with(&rows("api", "", &[(100, 0.0, "")]));
    let flags = "--max-age=30h --windows=02:00-03:00 --blackouts=Sun --timezone=UTC --budget=3/1d \
                 --clock=uptime --failure-cost=25 --min-age=0s";
    let flags = Vec::from_iter(flags.split(' '));
    let hour = cuts(&json(&site, &flags))[0] / HOUR;
    assert!((26.0..=27.0).contains(&hour), "{hour}");
    let keys = pasted(&text(&site, &flags));
    assert_eq!(keys["budget"]["restarts"], 3.into());
    assert_eq!((&keys["failure_cost"], &keys["min_age"]), (&25.into(), &"0s".into()));
    assert_eq!((&keys["windows"][0], &keys["clock"]), (&"02:00-03:00".into(), &"uptime".into()));

    let mistakes = [
        ("--windows=soon", "not a period"),
        ("--budget=3", "such as 3/1d"),
        ("--timezone=Mars", "no time zone"),
        ("--objective=availability", "downtime"),
        ("--html=samples.csv", "other than a page"),
    ];
    for (flag, remedy) in mistakes {
        let error = site.refusal(&["backtest", "samples.csv", flag]);
        assert_has(&error, &[remedy]);
    }
}

#[test]
fn many_processes_get_a_table_and_a_total() {
    let calm = ["a", "b", "c"].map(|name| rows(name, "", &[(100, 0.0, "")]));
    let text = text(&site_with(&(calm.concat() + &leaky("api", ""))), &[]);
    let words =
        ["b 4.2 days 0 0 + 0", "these 4 processes crashed 20 times", "1 of them is leaking"];
    assert_has(&text, &words);
    assert!(text.contains("[process.api]") && pasted(&text)["forecast"] == "act".into());
}

#[test]
fn the_keys_for_a_leaking_heap_say_where_the_daemon_gets_it() {
    let site = site_with(&leaky("api", "1073741824"));
    assert!(!text(&site, &[]).contains("metrics_url"));
    site.write("samples.csv", &site.read("samples.csv").replace("memory", "heap"));
    for text in [text(&site, &[]), site.text(&["advise", "samples.csv"])] {
        assert_has(&text, &["heap_limit = \"1GiB\"", "# metrics_url ="]);
    }
}

#[test]
fn the_page_draws_each_end_and_restart_and_a_name_stays_text() {
    let site = site_with(&leaky("<script>\x1b[2J]", "1073741824"));
    let flags = ["--forecast", "act", "--html", "page.html"];
    let (text, page) = (text(&site, &flags), site.read("page.html"));
    assert!(!text.contains('\x1b') && !page.contains("<script") && page.contains("&lt;script"));
    pasted(&text);
    let restarts = cuts(&json(&site, &flags)).len();
    // One more of each is in the legend.
    assert_eq!(page.matches("r=\"6\"").count(), restarts + 1);
    assert_eq!(page.matches("M-3-3").count(), 20 + 1);
    assert_has(&page, &["Limit", text.lines().nth(1).unwrap()]);
}

/// A bare graph of two instances. Each leaks up to 1 GiB four times, and then starts once more.
fn site_with_graph() -> Site {
    let (site, mut text) = (site_with(""), String::from("time,instance,rss_kb\n"));
    for (instance, lives) in [("a", [40, 30, 50, 44]), ("b", [36, 52, 28, 46])] {
        let mut time = 1_700_000_000;
        for (hours, seen) in lives.into_iter().zip(lives).chain([(40, 9)]) {
            for half in 0..=2 * seen {
                let mib = 200.0 + 824.0 * f64::from(half) / f64::from(2 * hours);
                text += &format!("{time},{instance},{:.0}\n", mib * 1024.0);
                time += 1800;
            }
        }
    }
    site.write("graph.csv", &text);
    site
}

#[test]
fn advise_takes_the_runs_and_their_readings_from_a_graph() {
    let site = site_with_graph();
    let answer = site.json(&["advise", "graph.csv"]);
    assert_eq!((&answer["runs"], &answer["failures"]), (&10.into(), &8.into()));
    assert_eq!(
        (&answer["due"]["clock"], &answer["growth"][1]["trend"]),
        (&"memory".into(), &"leak".into())
    );
    assert!((600.0..1024.0).contains(&(answer["due"]["value"].as_f64().unwrap() / MIB)));
    assert_eq!(pasted(answer["toml"].as_str().unwrap())["forecast"], "act".into());
    let limited = site.json(&["advise", "graph.csv", "--memory-limit", "1GiB"]);
    let keys = pasted(limited["toml"].as_str().unwrap());
    assert_eq!((&keys["memory_limit"], keys.get("initial_age")), (&"1GiB".into(), None));
    let words = ["a graph of memory", "10 runs", "b: Memory is leaking", "`rejuvd backtest`"];
    assert_has(&site.text(&["advise", "graph.csv", "--html", "page.html"]), &words);
    assert_has(&site.read("page.html"), &words);
}

#[test]
fn import_stores_the_ended_runs_of_a_graph_once_with_their_readings() {
    let site = site_with_graph();
    site.write("samples.csv", &format!("{HEADER}{}", leaky("api", "")));
    for (file, ended, running) in [("graph.csv", 8, 2), ("samples.csv", 20, 1)] {
        let first = site.json(&["import", "api", file]);
        assert_eq!((&first["failures"], &first["left_out"]), (&ended.into(), &running.into()));
        assert_eq!(first["decision"]["due"]["clock"], "memory");
        let again = site.json(&["import", "api", file]);
        assert_eq!((&again["added"], &again["known"]), (&0.into(), &ended.into()));
    }
    let stored = &site.events("api", "imported")[0]["runs"][0];
    assert!((stored["readings"]["memory"]["end"].as_f64().unwrap() / MIB - 1024.0).abs() < 20.0);
    assert!(
        stored["ended"].as_str().unwrap().starts_with("2023-11-16")
            && stored["downtime_s"].is_null()
    );
    assert_has(&stderr(&site.run(&["import", "api", "graph.csv"])), &["counts as a crash"]);
}

#[test]
fn a_run_that_began_before_the_graph_is_not_learned_as_a_short_one() {
    let site = site_with_graph();
    let graph = site.read("graph.csv");
    let rows = graph.lines().filter(|row| row.contains(",a,")).skip(64);
    site.write("samples.csv", &Vec::from_iter(graph.lines().take(1).chain(rows)).join("\n"));
    let answer = json(&site, &["--clock", "uptime"]);
    assert!(runs(&answer)[0]["uptime_s"].as_f64() < Some(9.0 * HOUR));
    assert!(cuts(&answer).iter().all(|age| *age > 15.0 * HOUR), "{:?}", cuts(&answer));
    assert_has(&text(&site, &[]), &["began before the graph", "A nightly restart: 0 crashes"]);
    assert_eq!(site.json(&["import", "api", "samples.csv"])["failures"], 3);
}
