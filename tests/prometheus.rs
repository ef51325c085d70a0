//! `rejuvd backtest --prometheus`, against a real server and against one that answers badly.

#![allow(clippy::unwrap_used)]

mod common;

use std::fmt::Write;
use std::process::{Command, Output};

use common::web::Web;
use common::{Site, stderr, stdout};
use jiff::Timestamp;
use serde_json::{Value, json};

const HOUR: i64 = 3_600;
const METRIC: &str = "process_resident_memory_bytes";

fn backtest(site: &Site, url: &str, query: &str, flags: &[&str]) -> Output {
    site.run(&[&["backtest", "--json", "--prometheus", url, "--query", query], flags].concat())
}

/// The hours and the end of each run, by process.
#[track_caller]
fn runs(output: &Output) -> Value {
    assert!(output.status.success(), "{}", stderr(output));
    let answer: Value = serde_json::from_slice(&output.stdout).unwrap();
    let hours = |run: &Value| (run["uptime_s"].as_f64().unwrap() / HOUR as f64).round() as i64;
    let processes = answer["processes"].as_array().unwrap().iter().map(|process| {
        let runs = process["runs"].as_array().unwrap().iter();
        let runs = runs.map(|run| json!([hours(run), run["end"]]));
        (process["process"].as_str().unwrap().to_string(), runs.collect())
    });
    Value::Object(processes.collect())
}

/// 100 hours of a service that crashes every 40, and of a flat one that is restarted once.
fn open_metrics(start: i64) -> String {
    let mut text = String::new();
    let mut series = |metric: &str, instance: &str, value: &dyn Fn(i64) -> i64| {
        for age in (0..=100 * HOUR).step_by(120) {
            let (value, time) = (value(age), start + age);
            writeln!(text, "{metric}{{job=\"a&b\",instance=\"{instance}\"}} {value} {time}")
                .unwrap();
        }
    };
    series(METRIC, "leaky", &|age| 200_000_000 + age % (40 * HOUR) * 5_000);
    series(METRIC, "steady", &|_| 300_000_000);
    series("process_start_time_seconds", "steady", &|age| start + age / (70 * HOUR) * 70 * HOUR);
    text + "# EOF\n"
}

#[test]
#[ignore = "needs prometheus"]
fn a_real_server_is_read_in_pages() {
    let site = Site::new("");
    let end = Timestamp::now().as_second() / HOUR * HOUR - 4 * HOUR;
    site.write("past.txt", &open_metrics(end - 100 * HOUR));
    let mut backfill = Command::new("promtool");
    backfill.current_dir(site.path("")).args(["tsdb", "create-blocks-from"]);
    let output = backfill
        .args(["--max-block-duration=200h", "openmetrics", "past.txt", "data"])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", stderr(&output));
    let (_prometheus, address) = common::prometheus::start(&site, "");
    let url = format!("http://{address}");

    // That is 24,000 points of each series, where one reply may have 11,000.
    let until = Timestamp::from_second(end).unwrap().to_string();
    let since = Timestamp::from_second(end - 100 * HOUR).unwrap().to_string();
    let fine = ["--since", &since, "--step", "15s", "--until", &until];
    let leaky = json!([[40, "failed"], [40, "failed"], [20, null]]);
    let query = format!("{METRIC}{{job=\"a&b\"}}");
    assert_eq!(
        runs(&backtest(&site, &url, &query, &fine)),
        json!({"leaky": leaky, "steady": [[100, null]]})
    );
    let with_starts = runs(&backtest(&site, &url, "{__name__=~\"process_.+\"}", &[]));
    assert_eq!(with_starts, json!({"leaky": leaky, "steady": [[70, "stopped"], [30, null]]}));
    let sum = format!("sum({METRIC}{{instance=\"leaky\"}})");
    assert_eq!(runs(&backtest(&site, &format!("{url}/api/v1/"), &sum, &[])), json!({"app": leaky}));

    for (url, query, words) in [
        (url.clone(), "sum(", "parse error"),
        (url.clone(), "no_such_metric", "found nothing"),
        (format!("{url}/wrong"), METRIC, "404 Not Found: give the address"),
    ] {
        let output = backtest(&site, &url, query, &[]);
        assert_eq!(output.status.code(), Some(2), "{}", stderr(&output));
        assert!(stderr(&output).contains(words), "{}", stderr(&output));
    }
}

#[test]
fn pages_join_up_and_carry_the_login() {
    let (site, web) = (Site::new(""), Web::start());
    web.answer(
        200,
        r#"{"data":{"result":[{"metric":{},"values":[[1,"1"]]}]},"warnings":["partial"]}"#,
    );
    let url = format!("http://me:p%40ss@127.0.0.1:{}/prom?tenant=a", web.port);
    let output = backtest(&site, &url, "a + b", &["--until", "2026-03-01T00:00:00Z"]);
    assert!(output.status.success() && stderr(&output).contains("partial"), "{}", stderr(&output));
    let mut next = 1_772_323_200 - 30 * 24 * HOUR;
    for request in web.requests() {
        assert!(request.contains("Basic bWU6cEBzcw=="), "{request}");
        let lead = format!("GET /prom/api/v1/query_range?query=a%20%2B%20b&start={next}&end=");
        let (end, _) =
            request.strip_prefix(&lead).unwrap().split_once("&step=60&tenant=a ").unwrap();
        let end: i64 = end.parse().unwrap();
        assert!((end - next) / 60 < 11_000);
        next = end + 60;
    }
    assert_eq!(next, 1_772_323_200 + 60);
}

#[test]
fn a_bad_answer_comes_with_a_remedy_and_without_the_password() {
    let (site, web) = (Site::new(""), Web::start());
    let url = format!("http://me:secret@127.0.0.1:{}/secret", web.port);
    for (url, status, body, code, words) in [
        (&*url, 401, "who is me:secret?", 2, "give a user and a password"),
        (&url, 302, "", 2, "redirects to"),
        (&url, 422, r#"{"error":"too many samples\u001b[2J"}"#, 2, "(too many samples\\u{1b}[2J)"),
        (&url, 503, r#"{"error":"query timed out"}"#, 1, "(query timed out): try again"),
        (&url, 200, "<html>secret", 2, "not that of Prometheus"),
        (&url, 200, r#"{"data":{"result":[{"#, 1, "broke off"),
        ("me:secret@127.0.0.1", 200, "", 2, "not a URL"),
    ] {
        web.answer(status, body);
        let output = backtest(&site, url, METRIC, &[]);
        let said = stderr(&output) + &stdout(&output);
        assert_eq!(output.status.code(), Some(code), "{said}");
        assert!(said.contains(words) && !said.contains("secret"), "{said}");
    }
}
