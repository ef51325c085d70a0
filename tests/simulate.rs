//! `rejuvd simulate`, against published and independently computed figures.

#![allow(clippy::unwrap_used)]

mod common;

use common::{Site, stderr, stdout};
use serde_json::{Value, json};

fn words(line: &str) -> Vec<&str> {
    ["simulate"].into_iter().chain(line.split_whitespace()).collect()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn row<'a>(rows: &'a Value, key: &str, name: &str) -> &'a Value {
    rows.as_array().unwrap().iter().find(|row| row[key] == name).unwrap()
}

fn reference() -> Vec<Value> {
    serde_json::from_str(include_str!("fixtures/scenarios.json")).unwrap()
}

#[test]
fn best_ages_and_the_exact_rows_match_the_reference() {
    let site = Site::new("");
    site.write("twelve.toml", include_str!("../config/scenarios.toml"));
    let result =
        site.json(&words("--scenarios twelve.toml --estimator fixed --initial-age 1 --trials 1"));
    assert_eq!(result["horizons"], json!([30, 200]));
    for wanted in reference() {
        let found = row(&result["scenarios"], "name", wanted["name"].as_str().unwrap());
        let age = |of: &Value| of["best_age"].as_f64().unwrap_or(-1.0);
        assert!((age(found) - age(&wanted)).abs() < 2e-3, "{found}");
        assert!((number(&found["best_rate"]) - number(&wanted["best_rate"])).abs() < 1e-3);
        for (policy, horizon) in [("never", 0), ("never", 1), ("floor", 0), ("floor", 1)] {
            let excess = &row(&found["policies"], "policy", policy)["excess_percent"][horizon];
            let wanted = number(&wanted["excess_percent"][policy][horizon]);
            assert!((number(excess) - wanted).abs() < 0.11, "{policy} in {found}");
        }
    }
}

#[test]
fn npi_and_the_refitted_weibull_learn_as_in_the_reference() {
    let result = Site::new("").json(&words(
        "--law lognormal:sigma=0.15,median=0.4,weight=3 \
         --law lognormal:sigma=0.15,median=1.3,weight=7 --runs 30 --trials 24",
    ));
    let reference = Value::from(reference());
    for policy in ["npi", "weibull_fit"] {
        let wanted = number(&row(&reference, "name", "two workloads")["excess_percent"][policy][0]);
        let found = row(&result["mean"], "policy", policy);
        let error = number(&found["standard_error"][0]);
        assert!(error < 5.0, "{found}");
        assert!((number(&found["excess_percent"][0]) - wanted).abs() < 3.0 * error, "{found}");
    }
}

#[test]
fn mean_schedules_are_within_2_percent_of_rinsaka_and_dohi_table_5() {
    let site = Site::new("");
    let paper = "--open-loop --estimator npi --robust-time 240 \
                 --failure-cost 0 --failure-cost-rate 100 --failure-downtime 0.5 \
                 --restart-cost 0 --restart-cost-rate 90 --restart-downtime 0.16";
    let table = [
        (1.5, [[2167.7, 2378.5], [1708.8, 1717.4], [1660.2, 1658.0]]),
        (2.0, [[1608.9, 1561.0], [1310.8, 1297.8], [1282.6, 1275.2]]),
        (4.0, [[1472.0, 1420.1], [1300.2, 1293.0], [1288.6, 1285.3]]),
    ];
    for (shape, rows) in table {
        for ((runs, trials), means) in
            [(10, 30_000), (100, 4000), (200, 2000)].into_iter().zip(rows)
        {
            let result = site.json(&words(&format!(
                "{paper} --law weibull:shape={shape},mean=2000 --runs {runs} --trials {trials}"
            )));
            for (name, wanted) in ["npi", "npi_optimistic"].into_iter().zip(means) {
                let found = number(&row(&result["schedules"], "estimator", name)["mean"]);
                println!("{shape} {runs} {name}: {found:.1} against {wanted}");
                assert!((found / wanted - 1.0).abs() < 0.02);
            }
        }
    }
}

#[test]
fn a_replay_starts_each_trial_afresh_and_hides_what_a_restart_hides() {
    let site = Site::new("");
    // Both trials differ only in how long the restarted fourth run would have lived.
    site.write("lives", "\u{feff}10\r\n11\r\n12\r\n10\r\n4\r\n\r\n10\n11\n12\n999\n4\n7\n");
    let output = site.run(&words("--replay lives --runs 5 --estimator npi"));
    let trial = json!([null, null, null, 10.0, 10.0]);
    let result: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(result, json!({"due": [trial, trial, [null]]}));
    assert!(stderr(&output).contains("only 1 of 5 runs"));
}

#[test]
fn a_replay_with_units_answers_in_seconds_and_obeys_the_limits() {
    let site = Site::new("");
    site.write("lives", "10h\n1d\n");
    let result = site.json(&words("--replay lives --runs 2 --estimator ttt --max-age 1h"));
    assert_eq!(result, json!({"due": [[3600.0, 3600.0]]}));
}

#[test]
fn a_time_unit_only_labels_the_answer() {
    let line = "--law weibull:shape=2,mean=9 --failure-downtime 1 --failure-cost-rate 5 --runs 1";
    let [bare, minutes] = ["", "--time-unit m"]
        .map(|more| Site::new("").json(&words(&format!("{line} {more}")))["scenarios"][0].clone());
    assert_eq!((&bare["time_unit"], &minutes["time_unit"]), (&Value::Null, &json!("s")));
    assert!((number(&minutes["best_age"]) / number(&bare["best_age"]) - 60.0).abs() < 1e-6);
}

#[test]
fn the_seed_decides_the_result_and_the_text_names_the_timer() {
    let site = Site::new("");
    let run = |more: &str| {
        let line = format!("--law gamma:shape=4,mean=24h --runs 10 --trials 3 {more}");
        let output = site.run(&words(&line));
        assert_eq!(stderr(&output), "", "no progress bar without a terminal");
        stdout(&output)
    };
    let first = run("--seed 5");
    assert_eq!(first, run("--seed 5"));
    assert_ne!(first.split_once('\n').unwrap().1, run("--seed 6").split_once('\n').unwrap().1);
    assert!(first.contains("fixed at 12h, half the mean lifetime"), "{first}");
    assert!(run("--initial-age 6h").contains("fixed at 6h  "));
}

#[test]
fn resampling_does_not_take_a_restart_for_a_crash() {
    let site = Site::new("");
    site.write("past.csv", &format!("time,failed\n{}", "5,0\n5,0\n5,0\n24,1\n".repeat(5)));
    let result = site.json(&words("past.csv --runs 10 --trials 2"));
    let scenario = &result["scenarios"][0];
    assert!((23.0..24.0).contains(&number(&scenario["best_age"])), "{scenario}");
    assert!((number(&scenario["fixed_age"]) - 12.0).abs() < 0.1);
}

#[test]
fn bad_input_names_its_cause() {
    let site = Site::new("");
    site.write("lives", "1\nsoon\n");
    site.write("mixed", "1\n2h\n");
    site.write("empty", "");
    site.write("calm.csv", "time,failed\n5,0\n");
    site.write("typo.toml", "[[scenario]]\nname = 'a'\nlifetme = 1\n");
    site.write("lawless.toml", "[[scenario]]\nname = 'a'\n");
    for (line, cause) in [
        ("", "give one source"),
        ("calm.csv --law exponential:mean=1", "give one source"),
        ("calm.csv", "takes a failure"),
        ("--law weibul:shape=2", "weibull"),
        ("--law weibull:shape=2", "either `mean` or `scale`"),
        ("--law weibull:shape=0,mean=1", "`shape` must be from"),
        ("--law exponential:mean=0", "above 0"),
        ("--law exponential:mean=1h --background-mean 3", "--time-unit"),
        ("--law exponential:mean=1h --initial-age 3", "--time-unit"),
        ("--law exponential:mean=1 --failure-cost 0", "a failure costs nothing"),
        ("--law exponential:mean=1 --runs 0", "--runs"),
        ("--replay lives", "lives, line 2: `soon`"),
        ("--replay mixed", "mixed, line 2"),
        ("--replay empty", "no lifetimes"),
        ("--scenarios empty", "[[scenario]]"),
        ("--scenarios typo.toml", "line 3, column 1: unknown key `lifetme`"),
        ("--scenarios lawless.toml", "scenario `a`"),
    ] {
        let output = site.run(&words(line));
        assert_eq!(output.status.code(), Some(2), "{line}");
        assert!(stderr(&output).contains(cause), "{line}: {}", stderr(&output));
    }
}
