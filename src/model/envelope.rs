//! A curve of any length in a few points: the lowest and the highest of each slice of time.
//!
//! Unlike an `Outline`, it is nothing but its points. So it can be stored, and added to later.

/// A time in seconds, and a value.
pub type Point = (f32, f32);

/// Adds a point to a curve that keeps at most `most` of them, which is 20 or more.
///
/// The first and the latest point are always kept. One that goes back in time is passed over.
pub fn add(points: &mut Vec<Point>, new: Point, most: usize) {
    if !(new.0.is_finite() && new.1.is_finite()) || points.last().is_some_and(|it| it.0 > new.0) {
        return;
    }
    if let [.., before, last] = &mut points[..]
        && [before.1, last.1] == [new.1; 2]
    {
        return *last = new;
    }
    if points.len() >= most {
        thin(points, most * 2 / 5);
    }
    // Doubling would take more room than the curve may ever have, and a level needs two points.
    if points.len() == points.capacity() {
        points.reserve_exact(if points.is_empty() { 2 } else { 8 });
    }
    points.push(new);
}

fn thin(points: &mut Vec<Point>, slices: usize) {
    let [first, ref inner @ .., last] = points[..] else { return };
    // With widths that only double, a slice of today lies within one of tomorrow.
    let width = ((last.0 - first.0) / slices as f32).max(f32::MIN_POSITIVE).log2().ceil().exp2();
    let slice = |point: &Point| ((point.0 - first.0) / width) as usize;
    let mut kept = Vec::with_capacity(points.len());
    kept.push(first);
    for points in inner.chunk_by(|a, b| slice(a) == slice(b)) {
        let by_value = |a: &usize, b: &usize| points[*a].1.total_cmp(&points[*b].1);
        let all = || 0..points.len();
        let extremes = [all().min_by(by_value), all().max_by(by_value)];
        kept.extend(all().filter(|at| extremes.contains(&Some(*at))).map(|at| points[at]));
    }
    kept.push(last);
    *points = kept;
}

/// The curve at `time`, between its first and its last point.
pub fn value_at<N: Copy + Into<f64>>(points: &[(N, N)], time: f64) -> Option<f64> {
    let point = |at: usize| points.get(at).map(|point| (point.0.into(), point.1.into()));
    let next = points.partition_point(|point| point.0.into() < time);
    let after: (f64, f64) = point(next)?;
    if after.0 == time {
        return Some(after.1);
    }
    let before = point(next.checked_sub(1)?)?;
    Some(before.1 + (after.1 - before.1) * (time - before.0) / (after.0 - before.0))
}

/// Its highest value after `from` and up to `to`, if it has any there.
pub fn peak_within<N: Copy + Into<f64>>(points: &[(N, N)], from: f64, to: f64) -> Option<f64> {
    let later = &points[points.partition_point(|point| point.0.into() <= from)..];
    let within = later.iter().take_while(|point| point.0.into() <= to);
    within.map(|point| point.1.into()).chain(value_at(points, to)).reduce(f64::max)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn curve(samples: impl IntoIterator<Item = Point>) -> Vec<Point> {
        let mut points = Vec::new();
        for sample in samples {
            add(&mut points, sample, 80);
            assert!(points.len() <= 80 && points.capacity() <= 88);
        }
        points
    }

    #[test]
    fn a_month_of_samples_keeps_its_slope_and_each_weekly_spike() {
        let times = (0..260_000).map(|sample| sample as f32 * 10.0);
        let is_spike = |time: f32| time % 604_800.0 == 300_000.0;
        let points = curve(times.map(|time| (time, if is_spike(time) { 9e6 } else { time })));
        assert_eq!(points.iter().filter(|point| point.1 == 9e6).count(), 4);
        assert!((value_at(&points, 1.2e6).unwrap() - 1.2e6).abs() < 1.0);
        assert_eq!((value_at(&points, -1.0), value_at(&points, 3e6)), (None, None));
    }

    #[test]
    fn a_level_takes_two_points() {
        assert_eq!(curve((0..1000).map(|time| (time as f32, 7.0))), [(0.0, 7.0), (999.0, 7.0)]);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 64,
            rng_seed: RngSeed::Fixed(16),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn the_ends_and_the_extremes_are_kept(
            steps in prop::collection::vec((0_u8..50, 0_u16..9000), 1..900)
        ) {
            let mut time = 0.0;
            let samples = Vec::from_iter(steps.iter().map(|(gap, value)| {
                time += f32::from(*gap).powi(3);
                (time, f32::from(*value))
            }));
            let facts = |points: &[Point]| {
                let values = || points.iter().map(|point| point.1);
                let ends = (points[0], points[points.len() - 1]);
                (ends, values().reduce(f32::min), values().reduce(f32::max))
            };
            let points = curve(samples.clone());
            prop_assert_eq!(facts(&points), facts(&samples));
            prop_assert!(points.is_sorted_by_key(|point| point.0));
        }
    }
}
