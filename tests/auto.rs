//! What `auto` promises on a given sample. Its closed loop is tested in `policy` and `simulate`.

use proptest::prelude::*;
use proptest::test_runner::{RngAlgorithm, RngSeed, TestRng};
use rejuvd::model::{Costs, Run, Sample, Verdict, auto, ttt};

/// The cost rate of an age on complete lifetimes.
fn rate_on(lifetimes: &[f64], age: Option<f64>, costs: &Costs) -> f64 {
    let (age, runs) = (age.unwrap_or(f64::INFINITY), lifetimes.len() as f64);
    let survivors = lifetimes.iter().filter(|lifetime| **lifetime >= age).count() as f64;
    costs.rate(survivors / runs, lifetimes.iter().map(|time| time.min(age)).sum::<f64>() / runs)
}

/// Turns two uniform numbers into a lifetime.
type Shape = fn(f64, f64) -> f64;

/// Several are unlike anything that `auto` knows.
const SHAPES: [(&str, Shape); 10] = [
    ("exponential", |u, _| -u.ln()),
    ("falling hazard", |u, _| (-u.ln()).powi(2)),
    ("wear", |u, _| (-u.ln()).powf(0.4)),
    ("uniform", |u, _| u),
    ("threshold, then random", |u, _| 1.0 - u.ln()),
    ("heavy tail", |u, _| u.powf(-0.7)),
    ("wall", |u, _| (-2.0 * u.ln()).min(1.0)),
    ("three workloads", |u, v| [1.0, 3.0, 9.0][(v * 3.0) as usize] * (1.0 + 0.1 * u)),
    ("bathtub", |u, v| if v < 0.3 { u * 0.01 } else { 1.0 + 0.3 * u }),
    ("whole days", |u, _| (5.0 * (-u.ln()).powf(0.3)).ceil()),
];

#[test]
fn on_500_complete_runs_it_costs_within_2_percent_of_ttt() {
    let mut random = TestRng::from_seed(RngAlgorithm::ChaCha, &[3; 32]);
    for (name, shape) in SHAPES {
        let mut draw = |count| -> Vec<f64> {
            let mut uniform = || random.random_range(1e-12..1.0);
            (0..count).map(|_| shape(uniform(), uniform())).collect()
        };
        // Ages are priced by the true law, which this stands for. TTT flatters itself on its own sample.
        let truth = draw(40_000);
        for failure_cost in [3.0, 10.0, 50.0] {
            let costs = Costs::per_event(failure_cost, 1.0);
            let mut ratios = Vec::new();
            for _ in 0..8 {
                let lifetimes = draw(500);
                let sample = Sample::new(lifetimes.iter().copied().map(Run::failed));
                let (ours, theirs) = (auto(&sample, &costs).age, ttt(&sample, &costs).age);
                // TTT's age is a failure time, and counts that failure.
                let theirs = theirs.map(f64::next_up);
                ratios.push(rate_on(&truth, ours, &costs) / rate_on(&truth, theirs, &costs));
            }
            let mean = ratios.iter().sum::<f64>() / ratios.len() as f64;
            assert!(mean <= 1.02, "{name} at {failure_cost}: {ratios:?}");
        }
    }
}

#[test]
fn it_acts_from_the_first_failure_and_not_before() {
    let costs = Costs::per_event(10.0, 1.0);
    assert_eq!(auto(&Sample::new([Run::censored(5.0)]), &costs).verdict, Verdict::Learning);
    let age = auto(&Sample::new([Run::failed(100.0)]), &costs).age.unwrap();
    assert!((40.0..90.0).contains(&age), "{age}");
}

#[test]
fn it_never_restarts_when_a_restart_costs_as_much_as_a_failure() {
    let sample = Sample::new([99.0, 100.0, 101.0].map(Run::failed));
    assert_eq!(auto(&sample, &Costs::per_event(1.0, 1.0)).verdict, Verdict::Never);
}

fn runs(ages: impl Strategy<Value = f64>) -> impl Strategy<Value = Vec<Run>> {
    let run = (ages, any::<bool>()).prop_map(|(age, failed)| Run { age, failed });
    prop::collection::vec(run, 0..40)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_time_unit_does_not_matter(runs in runs(20.0..100.0), unit in 1e-6..1e9_f64) {
        let costs = Costs::per_event(10.0, 1.0);
        let scaled = runs.iter().map(|run| Run { age: run.age * unit, ..*run });
        let (plain, scaled) =
            (auto(&Sample::new(runs.clone()), &costs), auto(&Sample::new(scaled), &costs));
        prop_assert_eq!(plain.verdict, scaled.verdict);
        if let Some((plain, scaled)) = plain.age.zip(scaled.age) {
            prop_assert!((scaled / unit / plain - 1.0).abs() < 1e-4);
        }
    }

    #[test]
    fn any_numbers_give_a_positive_age_or_none(runs in runs(any::<f64>())) {
        let answer = auto(&Sample::new(runs), &Costs::per_event(10.0, 1.0));
        prop_assert_eq!(answer.age.is_some(), answer.verdict == Verdict::Restart);
        prop_assert!(answer.age.is_none_or(|age| age > 0.0 && age.is_finite()));
    }
}
