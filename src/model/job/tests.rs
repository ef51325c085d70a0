use rand_pcg::Pcg64;

use super::*;
use crate::model::Family;

fn job(length: Family, lifetime: Family, detection: Detection) -> Job {
    let recovery = Recovery { fixed: 1.0, per_time: 0.1 };
    let (length, lifetime) = (length.into(), lifetime.into());
    Job { length, lifetime, deadline: Some(18.0), downtime: 0.2, recovery, detection }
}

fn jobs() -> impl Iterator<Item = Job> {
    let weibull = Family::weibull_with_mean;
    [Detection::Immediate, Detection::AtPoints].into_iter().flat_map(move |detection| {
        [
            job(weibull(2.0, 10.0), weibull(2.0, 5.0), detection),
            job(weibull(0.5, 6.0), weibull(0.6, 9.0), detection),
            job(Family::Lognormal { sigma: 0.01, median: 10.0 }, weibull(12.0, 4.0), detection),
        ]
    })
}

/// Plays attempts out until one finishes, and returns the time that they took.
fn play(job: &Job, points: &[f64], random: &mut Pcg64) -> f64 {
    let mut clock = 0.0;
    loop {
        let (length, mut worked) = (job.length.draw(random), 0.0);
        for stop in points.iter().copied().chain(job.deadline) {
            let (failure, until) = (worked + job.lifetime.draw(random), length.min(stop));
            let failed = failure < until;
            worked = if failed && job.detection == Detection::Immediate { failure } else { until };
            if failed || Some(until) == job.deadline {
                break;
            } else if length <= stop {
                return clock + length;
            }
            clock += job.downtime;
        }
        clock += worked + job.recovery.fixed + job.recovery.per_time * worked;
    }
}

#[test]
fn completion_times_agree_with_played_out_jobs() {
    let mut random = Pcg64::new(6, 1);
    for job in jobs() {
        for plan in [job.best(Count::Exactly(3)), job.best_periodic(Count::Exactly(2))] {
            let times: Vec<f64> =
                (0..40_000).map(|_| play(&job, &plan.points, &mut random)).collect();
            let runs = times.len() as f64;
            let mean = times.iter().sum::<f64>() / runs;
            let error = times.iter().map(|time| (time - mean).powi(2)).sum::<f64>().sqrt() / runs;
            assert!((mean - plan.completion).abs() < 4.0 * error, "{mean} ± {error}: {plan:?}");
        }
    }
}

#[test]
fn more_freedom_never_does_worse() {
    for job in jobs() {
        let count = Count::Best { most: 12, slack: 1e-5 };
        let best = job.best(count).completion;
        assert!(best <= job.best_periodic(count).completion * 1.0002);
        for points in [1, 4] {
            let free = job.best(Count::Exactly(points));
            assert!(free.points.is_sorted() && free.points.len() == points);
            assert!(best <= free.completion * 1.0002, "{best}: {free:?}");
            let periodic = job.best_periodic(Count::Exactly(points));
            assert!(free.completion <= periodic.completion * 1.0002, "{free:?} {periodic:?}");
        }
    }
}

#[test]
fn a_job_that_does_not_age_needs_points_only_to_see_its_failures() {
    let points = |detection| {
        let job = job(Family::weibull_with_mean(2.0, 10.0), Family::exponential(8.0), detection);
        job.best(Count::Best { most: 20, slack: 1e-5 }).points.len()
    };
    assert_eq!(points(Detection::Immediate), 0);
    assert!(points(Detection::AtPoints) > 0);
}

#[test]
fn the_fit_sees_through_either_kind_of_censoring() {
    let law = Law::from(Family::Weibull { shape: 3.0, scale: 10.0 });
    let mut random = Pcg64::new(6, 2);
    for by_check in [false, true] {
        let seen = |index: u32| match (law.draw(&mut random), f64::from(4 + index % 9)) {
            (life, point) if life > point => Observation::After(point),
            (_, point) if by_check => Observation::Before(point),
            (life, _) => Observation::At(life),
        };
        let fit = fit_observations(&(0..2000).map(seen).collect::<Vec<_>>());
        let Some(Family::Weibull { shape, scale }) = fit else { panic!("{fit:?}") };
        assert!((shape - 3.0).abs() < 0.4 && (scale - 10.0).abs() < 0.4, "{fit:?}");
    }
    assert_eq!(fit_observations(&[Observation::After(1.0)]), None);
}
