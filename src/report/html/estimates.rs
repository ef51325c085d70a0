//! Plots of what the estimators make of the runs, along the clock that they used.

use super::chart::{Chart, Point, Series, Shape};
use super::page::capitalized;
use super::scale::{Scale, Unit};
use crate::config::{Estimator, Objective};
use crate::events::Clock;
use crate::model::{Costs, TttPoint};
use crate::report::Advice;
use crate::units::TimeUnit;

/// With fewer, the TTT plot is little more than its diagonal, whatever the service does.
const TELLING_FAILURES: usize = 3;

/// None before the first failure.
pub fn charts(advice: &Advice) -> Vec<Chart> {
    [cost(advice), survival(advice), total_time(advice)].into_iter().flatten().collect()
}

/// What an age is counted in, and its unit.
pub fn clock_axis(clock: Clock, after_onset: bool, unit: TimeUnit) -> (String, Unit) {
    match clock.reading() {
        Some(reading) => (capitalized(&reading.to_string()), Unit::of_reading(reading)),
        None if after_onset => ("Time since aging began".into(), Unit::Seconds),
        None if unit == TimeUnit::Bare => ("Uptime, in the unit of your data".into(), Unit::Number),
        None => ("Uptime".into(), Unit::Seconds),
    }
}

/// Up to `beyond` times the longest run or the restart age.
fn age_scale(advice: &Advice, beyond: f64) -> Option<Scale> {
    let axis = advice.assessment.axis;
    let longest = advice.assessment.npi.points.last()?.age.max(advice.age().unwrap_or(0.0));
    let (label, unit) = clock_axis(axis.clock, axis.after_onset, advice.rules.unit);
    Some(Scale::new(label, unit, axis.value(0.0), axis.value(longest * beyond)))
}

fn restart_line(advice: &Advice, top: f64) -> Option<Series> {
    let age = advice.age()?;
    let at = advice.assessment.axis.value(age);
    let name = format!("Restart: {}", advice.show(age));
    Some(Series::new(name, Shape::Line, "ink dotted", [(at, 0.0), (at, top)]))
}

fn cost(advice: &Advice) -> Option<Chart> {
    let (it, rules) = (advice.assessment, advice.rules);
    let (label, unit, factor) = match (rules.objective, rules.unit) {
        (Objective::Availability, _) => ("Share of the time down", Unit::Share, 1.0),
        (_, TimeUnit::Seconds) => ("Cost an hour", Unit::Number, rules.unit.rate_period()),
        (_, TimeUnit::Bare) => ("Cost for each unit of time", Unit::Number, 1.0),
    };
    let curve: Vec<Point> = match rules.estimator {
        Estimator::Ttt => it.ttt.points.iter().map(|at| (at.age, at.rate)).collect(),
        Estimator::Npi => it.npi.points.iter().map(|at| (at.age, at.upper)).collect(),
        _ => it.auto.points.iter().map(|at| (at.age, at.rate)).collect(),
    };
    let chosen = advice.age().and_then(|age| match rules.estimator {
        Estimator::Ttt | Estimator::Npi => point_at(&curve, age),
        _ => Some((age, it.auto.at(age)?.rate)),
    });
    let place = |(age, rate): Point| (it.axis.value(age), rate * factor);
    let (x, never) = (age_scale(advice, 1.3)?, it.auto.never?.rate * factor);
    // The cost of very early restarts has no bound, and would flatten the rest.
    let y = Scale::new(label, unit, 0.0, 1.8 * chosen.map_or(never, |at| place(at).1.max(never)));
    let mut series = vec![
        Series::new("With restarts", Shape::Line, "blue", curve.into_iter().map(place)),
        Series::new("With none", Shape::Line, "red dashed", [(x.low, never), (x.high, never)]),
    ];
    series.extend(restart_line(advice, y.high));
    series.push(Series::new("The choice", Shape::Choice, "ink", chosen.map(place)));
    Some(Chart {
        title: "Estimated cost of each restart age".into(),
        caption: "Lower is better: restarts pay only where the solid line dips well below the \
                  dashed one."
            .into(),
        x,
        y,
        series,
    })
}

/// On another clock than uptime, `age` has been converted there and back, and is not exact.
fn point_at(curve: &[Point], age: f64) -> Option<Point> {
    curve.iter().copied().find(|at| (at.0 - age).abs() <= 1e-9 * age)
}

/// A staircase from `start`, which takes each height at its place.
fn steps(start: Point, points: impl Iterator<Item = Point>) -> Vec<Point> {
    let mut height = start.1;
    let corners = points.flat_map(|(x, y)| [(x, std::mem::replace(&mut height, y)), (x, y)]);
    std::iter::once(start).chain(corners).collect()
}

fn survival(advice: &Advice) -> Option<Chart> {
    let it = advice.assessment;
    let (x, mut from) = (age_scale(advice, 1.05)?, it.axis.value(0.0));
    let (mut upper, mut lower) = (Vec::new(), Vec::new());
    for point in &it.npi.points {
        let to = it.axis.value(point.age);
        upper.extend([(from, point.upper_survival), (to, point.upper_survival)]);
        lower.extend([(from, point.lower_survival), (to, point.lower_survival)]);
        from = to;
    }
    let seen = it.ttt.points.iter().map(|point| (it.axis.value(point.age), point.survival));
    let band = upper.into_iter().chain(lower.into_iter().rev());
    let mut series = vec![
        Series::new("Past runs", Shape::Line, "blue", steps((x.low, 1.0), seen)),
        Series::new("The next run (NPI band)", Shape::Band, "blue", band),
    ];
    series.extend(restart_line(advice, 1.05));
    Some(Chart {
        title: "How long a run survives".into(),
        caption: "The line drops where runs crashed, and the band, which narrows as runs add up, \
                  is the range of the next run's chance to get that far."
            .into(),
        x,
        y: Scale::new("Chance of no crash yet", Unit::Share, 0.0, 1.05),
        series,
    })
}

/// The exposure at which a share `failed` costs `rate`. It is a straight line, and at the least
/// rate it is the tangent.
fn exposure_at_rate(costs: &Costs, rate: f64, failed: f64) -> f64 {
    let survival = 1.0 - failed;
    (costs.cycle_cost(survival, 0.0) - rate * costs.cycle_length(survival, 0.0))
        / (rate - costs.aged_rate)
}

fn total_time(advice: &Advice) -> Option<Chart> {
    let (ttt, costs) = (&advice.assessment.ttt, &advice.assessment.costs);
    let (last, rate) = (ttt.points.last().filter(|last| last.exposure > 0.0)?, ttt.rate?);
    let place = |point: &TttPoint| (1.0 - point.survival, point.exposure / last.exposure);
    let tangent = |failed| (failed, exposure_at_rate(costs, rate, failed) / last.exposure);
    let (end, at_zero, at_one) = (place(last).0, tangent(0.0).1, tangent(1.0).1);
    let foot = (at_zero / (at_zero - at_one)).max(-end / 2.0).min(0.0);
    let curve = std::iter::once((0.0, 0.0)).chain(ttt.points.iter().map(place));
    let best = ttt.points.iter().find(|point| point.rate == rate).map(place);
    let verdict = ttt.age.map_or("no restarts".into(), |age| advice.show(age));
    let (caption, touch) = if advice.assessment.decision.failures < TELLING_FAILURES {
        let caption = "With so few crashes this plot cannot tell yet; with more, a curve that bulges \
                       above the diagonal means that crashes come with age.";
        (caption, "Where it touches".into())
    } else {
        let caption = "A curve that bulges above the diagonal means that crashes come with age, and the \
                       tangent touches it at the restart age that would have been best in hindsight.";
        (caption, format!("Best in hindsight: {verdict}"))
    };
    Some(Chart {
        title: "Does it age? (scaled TTT plot)".into(),
        caption: caption.into(),
        x: Scale::new("Share of runs that have crashed", Unit::Share, foot, end),
        y: Scale::new("Share of all running time", Unit::Share, 0.0, 1.05),
        series: vec![
            Series::new("No aging", Shape::Line, "grey dotted", [(0.0, 0.0), (end, 1.0)]),
            Series::new("Past runs", Shape::Line, "blue", curve),
            Series::new("Tangent", Shape::Line, "red dashed", [foot, end].map(tangent)),
            Series::new(touch, Shape::Choice, "ink", best),
        ],
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Run, Sample, ttt};

    #[test]
    fn the_choice_is_found_despite_rounding() {
        let curve = [(0.2, 9.0), (0.3, 5.0)];
        assert_eq!([0.1 + 0.2, 0.25].map(|age| point_at(&curve, age)), [Some((0.3, 5.0)), None]);
    }

    #[test]
    fn the_tangent_touches_the_best_point_and_passes_over_the_rest() {
        let sample = Sample::new([9.0, 23.0, 24.0, 26.0, 27.0, 31.0].map(Run::failed));
        let slow = Costs { robust_time: 5.0, ..Costs::unavailability(2.0, 0.5) };
        for costs in [Costs::per_event(10.0, 1.0), slow] {
            let answer = ttt(&sample, &costs);
            for point in &answer.points {
                let line = exposure_at_rate(&costs, answer.rate.unwrap(), 1.0 - point.survival);
                let gap = line - point.exposure;
                assert!(gap > -1e-9 && (gap < 1e-9) == (Some(point.rate) == answer.rate));
            }
        }
    }
}
