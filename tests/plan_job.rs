//! `rejuvd plan` on `[job]` tables.

#![allow(clippy::unwrap_used)]

mod common;

use common::{Site, stderr, stdout};
use serde_json::Value;

const EXAMPLE: &str = include_str!("../config/plans/job.toml");

fn solve(plan: &str) -> Value {
    let site = Site::new("");
    site.write("plan.toml", plan);
    site.json(&["plan", "plan.toml"])
}

fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(|number| number.as_f64().unwrap()).collect()
}

#[test]
fn the_reference_cases_are_reproduced() {
    let reference: Value = serde_json::from_str(include_str!("fixtures/plans.json")).unwrap();
    let cases = reference["cases"].as_array().unwrap().iter();
    let cases: Vec<_> =
        cases.filter(|case| case["plan"].as_str().unwrap().starts_with("[job]")).collect();
    assert_eq!(cases.len(), 13);
    for case in cases {
        let answer = solve(case["plan"].as_str().unwrap());
        let [found, expected] =
            [&answer, &case["expect"]].map(|it| it["completion"].as_f64().unwrap());
        assert!((found / expected - 1.0).abs() < 1e-5, "{}: {found}", case["name"]);
        let [found, expected] = [&answer, &case["about"]].map(|it| numbers(&it["points"]));
        assert_eq!(found.len(), expected.len());
        assert!(found.iter().zip(expected).all(|(a, b)| (a / b - 1.0).abs() < 0.01), "{answer}");
    }
}

#[test]
fn periodic_points_are_evenly_spaced_and_a_little_worse() {
    let five = EXAMPLE.replace("points = \"best\"", "points = 5");
    let (free, even) = (solve(&five), solve(&five.replace("periodic = false", "periodic = true")));
    let spacing = even["spacing"].as_f64().unwrap();
    assert_eq!(numbers(&even["points"]), [1.0, 2.0, 3.0, 4.0, 5.0].map(|index| index * spacing));
    let ratio = even["completion"].as_f64().unwrap() / free["completion"].as_f64().unwrap();
    assert!(1.0 < ratio && ratio < 1.01, "{ratio}");
}

#[test]
fn the_number_of_points_may_be_in_quotes_like_any_other() {
    let answer = solve(&EXAMPLE.replace("points = \"best\"", "points = \"2\""));
    assert_eq!(numbers(&answer["points"]).len(), 2);
}

#[test]
fn the_example_ends_with_a_command_line_that_runs() {
    let site = Site::new("");
    site.write("plan.toml", EXAMPLE);
    let text = stdout(&site.run(&["plan", "plan.toml"]));
    let line =
        text.lines().last().unwrap().replace("SIGNAL", "USR1").replace("COMMAND", "echo ran");
    let output = site.run(&line.strip_prefix("rejuvd ").unwrap().split(' ').collect::<Vec<_>>());
    assert_eq!((&*stdout(&output), &*stderr(&output)), ("ran\n", ""));
}

#[test]
fn mistakes_name_the_remedy() {
    let site = Site::new("");
    for (good, bad, remedy) in [
        ("points = \"best\"", "points = -1", "a whole number"),
        ("points = \"best\"", "points = 2.5", "a whole number"),
        ("detection = \"immediate\"", "detection = \"late\"", "at-points"),
        ("deadline = \"40h\"", "deadline = 40", "give it a unit"),
        ("deadline = \"40h\"", "deadline = \"1ms\"", "raise `deadline`"),
    ] {
        site.write("plan.toml", &EXAMPLE.replace(good, bad));
        let output = site.run(&["plan", "plan.toml"]);
        assert_eq!(output.status.code(), Some(2), "{bad}");
        assert!(stderr(&output).contains(remedy), "{}", stderr(&output));
    }
}
