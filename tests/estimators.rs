//! TTT and NPI against independently computed answers, and against their own laws.

#![allow(clippy::unwrap_used)]

mod common;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rejuvd::model::{Costs, Run, Sample, Verdict, npi, ttt};
use serde_json::Value;

#[test]
fn advise_reproduces_the_reference_answers() {
    let reference: Value = serde_json::from_str(include_str!("fixtures/estimators.json")).unwrap();
    let site = common::Site::new("");
    for case in reference["cases"].as_array().unwrap() {
        let rows =
            case["runs"].as_array().unwrap().iter().map(|run| format!("{},{}\n", run[0], run[1]));
        site.write("runs.csv", &format!("time,failed\n{}", rows.collect::<String>()));
        let flags = case["flags"].as_str().unwrap().split(' ');
        let advice =
            site.json(&["advise", "runs.csv"].into_iter().chain(flags).collect::<Vec<_>>());
        assert_contains(&advice, &case["expect"], case["name"].as_str().unwrap());
    }
}

fn assert_contains(actual: &Value, expected: &Value, place: &str) {
    match expected {
        Value::Object(fields) => {
            fields.iter().for_each(|(key, value)| {
                assert_contains(&actual[key], value, &format!("{place}.{key}"))
            });
        }
        Value::Array(items) => {
            assert_eq!(actual.as_array().unwrap().len(), items.len(), "{place}");
            items
                .iter()
                .enumerate()
                .for_each(|(at, item)| assert_contains(&actual[at], item, place));
        }
        Value::Number(number) => {
            let ratio = actual.as_f64().unwrap_or(f64::NAN) / number.as_f64().unwrap();
            assert!((ratio - 1.0).abs() < 1e-6, "{place}: {actual} is not {expected}");
        }
        _ => assert_eq!(actual, expected, "{place}"),
    }
}

#[test]
fn the_edges_are_reported_as_published() {
    let costs = Costs::per_event(10.0, 1.0);
    let healthy = Sample::new([Run::censored(5.0)]);
    assert_eq!(
        [ttt(&healthy, &costs).verdict, npi(&healthy, &costs).verdict],
        [Verdict::Learning; 2]
    );

    let wall = Sample::new([Run::failed(5.0); 4]);
    assert_eq!((ttt(&wall, &costs).verdict, npi(&wall, &costs).age), (Verdict::Never, Some(5.0)));

    let with_zero = Sample::new([0.0, 2.0].map(Run::failed));
    assert_eq!(ttt(&with_zero, &costs).points.len(), 1);
    let mut robust = costs;
    robust.robust_time = 100.0;
    assert_eq!(ttt(&with_zero, &robust).age, Some(0.0));
}

/// Whole ages, so that ties are common.
fn runs() -> impl Strategy<Value = Vec<Run>> {
    let run = (0..40u32, any::<bool>()).prop_map(|(age, failed)| Run { age: age.into(), failed });
    prop::collection::vec(run, 0..50)
}

fn costs() -> impl Strategy<Value = Costs> {
    (1.1..50.0, 0.0..2.0, 0.0..1.0, 0.0..5.0).prop_map(|(failure, down, share, robust)| {
        let mut costs = Costs::per_event(failure, 1.0);
        (costs.failure_downtime, costs.restart_downtime, costs.robust_time) =
            (down, down * share, robust);
        costs
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn order_does_not_matter(
        (runs, shuffled) in runs().prop_flat_map(|runs| (Just(runs.clone()), Just(runs).prop_shuffle())),
        costs in costs(),
    ) {
        let (one, other) = (Sample::new(runs), Sample::new(shuffled));
        prop_assert_eq!(ttt(&one, &costs), ttt(&other, &costs));
        prop_assert_eq!(npi(&one, &costs), npi(&other, &costs));
    }

    #[test]
    fn the_time_unit_does_not_matter(runs in runs(), costs in costs(), unit in 1e-3..1e5) {
        let scaled = Sample::new(runs.iter().map(|run| Run { age: run.age * unit, ..*run }));
        let mut slow = costs;
        slow.failure_downtime *= unit;
        slow.restart_downtime *= unit;
        slow.robust_time *= unit;
        let sample = Sample::new(runs);
        prop_assert_eq!(ttt(&scaled, &slow).age, ttt(&sample, &costs).age.map(|age| age * unit));
        prop_assert_eq!(npi(&scaled, &slow).age, npi(&sample, &costs).age.map(|age| age * unit));
    }

    #[test]
    fn the_bounds_enclose_each_other_and_the_observed_curve(runs in runs(), costs in costs()) {
        let sample = Sample::new(runs);
        let bounds = npi(&sample, &costs).points;
        for point in &bounds {
            prop_assert!(point.lower <= point.upper && point.lower_survival < point.upper_survival);
        }
        for observed in ttt(&sample, &costs).points {
            if let Some(next) = bounds.iter().find(|point| point.age > observed.age) {
                prop_assert!((next.lower_survival - 1e-12..=next.upper_survival + 1e-12).contains(&observed.survival));
            }
        }
    }

    #[test]
    fn the_rate_formula_agrees_with_the_ttt_tangent(
        mut ages in prop::collection::vec(0.1..100.0f64, 1..40),
        costs in costs(),
    ) {
        ages.sort_by(f64::total_cmp);
        let (n, total) = (ages.len() as f64, ages.iter().sum::<f64>());
        let beta = costs.restart / (costs.failure - costs.restart);
        let shift = costs.robust_time + costs.restart_downtime - beta * (costs.failure_downtime - costs.restart_downtime);
        let slope = |index: usize| {
            let on_test: f64 = ages.iter().map(|age| age.min(ages[index])).sum();
            (on_test / total + shift / (total / n)) / ((index + 1) as f64 / n + beta)
        };
        let touch = (0..ages.len()).max_by(|a, b| slope(*a).total_cmp(&slope(*b))).unwrap();
        let answer = ttt(&Sample::new(ages.iter().copied().map(Run::failed)), &costs);
        prop_assert_eq!(answer.age, (touch + 1 < ages.len()).then_some(ages[touch]));
    }
}
