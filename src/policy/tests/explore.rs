//! When a run is let past the age that is known to be safe. Times are in hours.

use super::service::{GIB, Service};
use crate::events::Reading::Memory;

/// The ages of twelve runs under a daily timer, where memory grows by `rate` GiB an hour.
fn ages(explore: &str, limit: Option<f64>, rate: f64) -> Vec<f64> {
    let mut service = Service::new(30, &format!("initial_age = '1d'\nexplore = '{explore}'"));
    service.memory_limit = limit.map(|limit| limit * GIB);
    Vec::from_iter((0..12).map(|_| service.live(1e4, Memory, |age| GIB * (0.3 + rate * age))))
}

#[test]
fn initial_age_holds_unless_the_readings_show_room() {
    for (explore, limit, rate) in [
        ("auto", Some(2.0), 0.0),
        ("auto", None, 0.01),
        ("auto", Some(2.0), 0.06),
        ("off", Some(2.0), 0.01),
    ] {
        let ages = ages(explore, limit, rate);
        assert!(ages.iter().all(|age| (age - 24.0).abs() < 0.01), "{explore} {rate}: {ages:?}");
    }
}

#[test]
fn with_room_runs_lengthen_as_far_as_it_goes() {
    let ages = ages("auto", Some(2.0), 0.01);
    assert!((ages[1] - 30.0).abs() < 0.1, "{ages:?}");
    // Memory is at 80% of its limit after 130 hours.
    assert!(ages[9..].iter().all(|age| (age - 130.0).abs() < 1.0), "{ages:?}");
}

#[test]
fn a_failure_under_initial_age_still_shortens_the_runs() {
    let mut service = Service::new(30, "initial_age = '1d'");
    (0..10).for_each(|_| _ = service.live(15.0, Memory, |_| GIB));
    assert!(service.failures <= 3, "{}", service.decision().reason);
}

#[test]
fn with_explore_off_a_deploy_starts_no_trial() {
    let [auto, off] = ["auto", "off"].map(|explore| {
        let mut service = Service::new(30, &format!("explore = '{explore}'"));
        for run in 0..20 {
            service.bench.version("a", if run < 10 { "old" } else { "new" });
            service.live(24.0, Memory, |_| GIB);
        }
        service.failures
    });
    assert_eq!((auto, off), (3, 2));
}
