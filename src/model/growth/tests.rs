use std::f64::consts::TAU;

use super::*;

/// Megabytes over days.
type Graph = fn(f64) -> f64;

/// Each run has a length in days, and a sample every five minutes with a little noise.
fn growth(runs: &[(f64, Graph)]) -> Growth {
    let mut tracker = GrowthTracker::default();
    for (days, graph) in runs {
        for index in 0..=(days * 288.0) as u32 {
            let (day, noise) = (f64::from(index) / 288.0, f64::from(index).powi(2).sin());
            tracker.add(day * DAY, 1000.0 + graph(day) + 3.0 * noise);
        }
        tracker.end_run();
    }
    tracker.growth().unwrap()
}

fn shape(days: f64, graph: Graph) -> Shape {
    growth(&[(days, graph)]).shape
}

const SWINGS: [Graph; 6] = [
    |_| 0.0,
    |day| 300.0 * (day * 31.7).fract(),
    |day| 200.0 * (day * 1.3).fract(),
    |day| 150.0 * (TAU * day).sin(),
    |day| (100.0 + 30.0 * day.floor().sin()) * (TAU * day).cos(),
    |day| if (day * 2.3).fract() < 0.01 { 900.0 } else { 0.0 },
];

#[test]
fn collections_daily_load_and_spikes_are_no_leak() {
    for (index, swing) in SWINGS.into_iter().enumerate() {
        for days in [3.0, 7.3, 40.0] {
            assert_eq!(shape(days, swing), Shape::Flat, "{index} over {days}");
        }
    }
}

#[test]
fn a_leak_is_measured_under_each_of_those_on_stairs_and_after_a_jump() {
    let leaks: [Graph; 7] = [
        |day| 100.0 * day + SWINGS[1](day),
        |day| 100.0 * day + SWINGS[2](day),
        |day| 100.0 * day + SWINGS[3](day),
        |day| 100.0 * day + SWINGS[4](day),
        |day| 100.0 * day + SWINGS[5](day),
        |day| 100.0 * day.floor(),
        |day| 100.0 * day - 900.0 * (-50.0 * day).exp(),
    ];
    for (index, leak) in leaks.into_iter().enumerate() {
        let shape = shape(7.3, leak);
        let is_right = matches!(shape, Shape::Leak { rate } if (rate * DAY - 100.0).abs() < 8.0);
        assert!(is_right, "{index}: {shape:?}");
    }
}

#[test]
fn a_step_a_full_cache_and_a_leak_that_stopped_have_levelled_off() {
    let graphs: [Graph; 3] = [
        |day| if day < 6.0 { 0.0 } else { 400.0 },
        |day| 300.0 * day.min(2.0) + SWINGS[1](day),
        |day| 200.0 * day.clamp(2.0, 7.0),
    ];
    for (graph, flat_for) in graphs.into_iter().zip([4.0, 8.0, 3.0]) {
        let shape = shape(10.0, graph);
        let is_right = |lasted: f64| (lasted / DAY - flat_for).abs() < 0.6;
        assert!(matches!(shape, Shape::Levelled { lasted, .. } if is_right(lasted)), "{shape:?}");
    }
}

#[test]
fn the_pace_is_that_of_the_end_where_it_has_changed() {
    let creep = shape(14.0, |day| 20.0 * day + 4000.0 * (1.0 - (-3.0 * day).exp()));
    assert!(
        matches!(creep, Shape::Slowing { rate } if (rate * DAY - 20.0).abs() < 2.0),
        "{creep:?}"
    );
    let late = shape(10.0, |day| 900.0 * (day - 9.3).max(0.0));
    assert!(matches!(late, Shape::Surge { rate } if (rate * DAY - 900.0).abs() < 50.0), "{late:?}");
}

#[test]
fn a_few_samples_or_one_morning_tell_nothing_but_several_runs_do() {
    let morning: Graph = |day| 400.0 * day;
    assert_eq!(shape(0.015, morning), Shape::TooShort);
    assert_eq!(shape(0.035, |_| 0.0), Shape::TooShort);
    assert!(matches!(shape(0.25, morning), Shape::Rising { .. }));
    assert!(matches!(growth(&[(0.25, morning); 4]).shape, Shape::Leak { .. }));
    assert_eq!(GrowthTracker::default().growth(), None);
}

#[test]
fn a_long_flat_run_outweighs_the_leaks_before_it_and_a_short_one_does_not() {
    let leak: (f64, Graph) = (2.0, |day| 500.0 * day);
    assert_eq!(growth(&[leak, leak, leak, (6.0, |_| 0.0)]).shape, Shape::Flat);
    assert!(matches!(growth(&[leak, leak, (0.2, |_| 0.0)]).shape, Shape::Leak { .. }));
}

#[test]
fn a_new_leak_counts_however_long_all_was_well() {
    let (calm, leak): ((f64, Graph), (f64, Graph)) = ((20.0, |_| 0.0), (0.3, |day| 900.0 * day));
    assert!(growth(&[calm, calm, leak, leak, leak]).shape.is_leak());
    assert_eq!(growth(&[calm, calm, leak]).shape, Shape::Flat);
}

#[test]
fn a_late_leak_is_foreseen_only_once_it_has_begun() {
    let late: Graph = |day| 1000.0 * (day - 4.0).max(0.0);
    let left = |days| growth(&[(5.0, late), (5.0, late), (days, late)]).time_left(2000.0);
    assert_eq!(left(2.0), None);
    assert!((left(4.5).unwrap() / DAY - 0.5).abs() < 0.06);
}
