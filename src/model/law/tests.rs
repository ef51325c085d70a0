use rand_pcg::Pcg64;
use rand_pcg::rand_core::SeedableRng;

use super::*;
use crate::model::{Costs, Run, Sample};

#[track_caller]
fn assert_near(found: f64, wanted: f64, tolerance: f64) {
    assert!((found / wanted - 1.0).abs() < tolerance, "{found} is not {wanted}");
}

/// Kaplan–Meier gives 3/4 from 10 on and 3/8 from 30 on; 100 hours hold 2 failures.
fn observed() -> Law {
    let runs = [Run::failed(10.0), Run::censored(20.0), Run::failed(30.0), Run::censored(40.0)];
    Family::Observed(KaplanMeier::of(&Sample::new(runs)).unwrap()).into()
}

fn laws_and_means() -> Vec<(Law, f64)> {
    let two = vec![(1.0, Family::exponential(1.0)), (3.0, Family::exponential(4.0))];
    vec![
        (Family::weibull_with_mean(0.3, 5.0).into(), 5.0),
        (Family::weibull_with_mean(40.0, 1e9).into(), 1e9),
        (Family::Lognormal { sigma: 0.5, median: 2.0 }.into(), 2.0 * 0.125_f64.exp()),
        (Family::Gamma { shape: 3.0, scale: 1e-3 }.into(), 3e-3),
        (Law::new(two, Some(4.0)), 0.25 * 0.8 + 0.75 * 2.0),
        (observed(), 0.25 * 9.95 + 0.375 * 29.85 + 0.375 * (40.0 + 50.0)),
    ]
}

#[test]
fn means_and_densities_follow_from_the_survival() {
    for (law, mean) in laws_and_means() {
        assert_near(law.mean(), mean, 1e-7);
        let step = mean * 1e-5;
        let (before, after) = (mean - step, mean + step);
        let fall = (law.survival(before) - law.survival(after)) / (2.0 * step);
        assert_near(law.density(mean), fall, 1e-4);
        let gain = (law.exposure(after) - law.exposure(before)) / (2.0 * step);
        assert_near(law.survival(mean), gain, 1e-4);
    }
    assert_near(Law::from(Family::Weibull { shape: 2.0, scale: 1.0 }).hazard(3.0), 6.0, 1e-9);
    assert_near(observed().survival(25.0), 0.75, 1e-12);
}

#[test]
fn draws_follow_the_survival() {
    let mut random = Pcg64::seed_from_u64(1);
    for (law, mean) in laws_and_means() {
        let draws: Vec<f64> = (0..4000).map(|_| law.draw(&mut random)).collect();
        for age in [0.3 * mean, mean, 2.0 * mean] {
            let share = draws.iter().filter(|draw| **draw >= age).count() as f64 / 4000.0;
            assert!((share - law.survival(age)).abs() < 0.03, "{share} at {age} of {mean}");
        }
    }
}

#[test]
fn the_best_age_is_that_of_rinsaka_and_dohi_table_4() {
    let mut costs = Costs::unavailability(0.5, 0.16);
    (costs.failure, costs.restart, costs.robust_time) = (50.0, 14.4, 240.0);
    for (shape, age, rate) in
        [(1.5, 1573.74, 0.020_310_8), (2.0, 1240.06, 0.017_333_2), (4.0, 1266.56, 0.012_203_7)]
    {
        let best = Law::from(Family::weibull_with_mean(shape, 2000.0)).best_age(&costs);
        assert_near(best.age.unwrap(), age, 1e-5);
        assert_near(best.rate, rate, 1e-5);
    }
}

#[test]
fn the_best_age_may_be_never_or_at_once() {
    let mut costs = Costs::per_event(10.0, 1.0);
    for shape in [0.5, 1.0] {
        assert_eq!(Law::from(Family::weibull_with_mean(shape, 1.0)).best_age(&costs).age, None);
    }
    costs.robust_time = 5.0;
    let best = Law::from(Family::exponential(1.0)).best_age(&costs);
    assert_eq!(best, Optimum { age: Some(0.0), rate: 0.2 });
}

#[test]
fn the_best_age_is_in_the_deeper_of_two_dips() {
    let mode = |median| Family::Lognormal { sigma: 0.1, median };
    let costs = Costs::per_event(10.0, 1.0);
    for (early_weight, range) in [(0.5, 0.5..1.0), (0.05, 2.0..4.0)] {
        let law = Law::new(vec![(early_weight, mode(1.0)), (1.0 - early_weight, mode(4.0))], None);
        let best = law.best_age(&costs);
        assert!(range.contains(&best.age.unwrap()), "{best:?}");
        assert!((1..600).all(|step| law.rate(Some(f64::from(step) / 100.0), &costs) >= best.rate));
    }
}

#[test]
fn the_fit_sees_through_censoring() {
    let law = Law::from(Family::Weibull { shape: 2.5, scale: 100.0 });
    let mut random = Pcg64::seed_from_u64(2);
    let lifetimes = (0..20_000).map(|_| law.draw(&mut random));
    let runs: Vec<_> =
        lifetimes.map(|age| Run { age: age.min(80.0), failed: age < 80.0 }).collect();
    let Some(Family::Weibull { shape, scale }) = fit_weibull(&runs) else { panic!("no fit") };
    assert_near(shape, 2.5, 0.03);
    assert_near(scale, 100.0, 0.03);
}

#[test]
fn the_fit_survives_degenerate_samples() {
    assert_eq!(fit_weibull(&[Run::censored(1.0), Run::failed(0.0)]), None);
    let wall = Law::from(fit_weibull(&[Run::failed(24.0); 3]).unwrap());
    assert!((23.0..24.0).contains(&wall.best_age(&Costs::per_event(10.0, 1.0)).age.unwrap()));
}
