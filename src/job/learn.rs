//! Plans a job's points from its past attempts.

use super::Options;
use crate::events::{JobAttempt, JobOutcome};
use crate::model::job::{Count, Detection, Job, Observation, Recovery, fit_observations};
use crate::model::{Family, Law};
use crate::text::count;
use crate::units::show_seconds;

const MIN_FAILURES: usize = 3;
/// The laws are rough, so points that gain little are left out.
const POINTS: Count = Count::Best { most: 40, slack: 0.005 };
/// No point is free: it takes at least this share of the mean lifetime.
const LEAST_DOWNTIME: f64 = 0.002;
/// Until an attempt finishes, the job is taken to be this many times as long as the longest one.
const UNSEEN_LENGTH: f64 = 3.0;

/// Each stretch between rejuvenations is a lifetime, and all but a failed one are cut short.
fn lifetimes(attempt: &JobAttempt) -> Vec<Observation> {
    let mut start = 0.0;
    let spans = attempt.rejuvenated_s.iter().map(|&end| end - std::mem::replace(&mut start, end));
    let mut seen: Vec<_> = spans.map(Observation::After).collect();
    let last = attempt.worked_s - start;
    seen.push(match attempt.outcome {
        JobOutcome::Failed => Observation::At(last),
        JobOutcome::CheckFailed => Observation::Before(last),
        _ => Observation::After(last),
    });
    seen
}

fn length(attempt: &JobAttempt) -> Observation {
    match attempt.outcome {
        JobOutcome::Finished => Observation::At(attempt.worked_s),
        _ => Observation::After(attempt.worked_s),
    }
}

/// The points, and why.
pub fn plan(past: &[JobAttempt], options: &Options) -> (Vec<f64>, String) {
    let ended = |outcome| past.iter().filter(|attempt| attempt.outcome == outcome).count();
    let (seen_at_once, seen_late) = (ended(JobOutcome::Failed), ended(JobOutcome::CheckFailed));
    let failures = seen_at_once + seen_late;
    let evidence = format!("{} in {}", count(failures, "failure"), count(past.len(), "attempt"));
    let stretches: Vec<_> = past.iter().flat_map(lifetimes).collect();
    let Some(lifetime) = fit_observations(&stretches).filter(|_| failures >= MIN_FAILURES) else {
        let reason = format!(
            "no points yet: a plan needs {MIN_FAILURES} failures, and the log has {evidence}"
        );
        return (Vec::new(), reason);
    };
    let lifetime = Law::from(lifetime);
    let fitted = fit_observations(&past.iter().map(length).collect::<Vec<_>>());
    let guess = if fitted.is_none() { " (a guess, as no attempt has finished)" } else { "" };
    let longest = past.iter().map(|attempt| attempt.worked_s).fold(0.0, f64::max);
    let length = fitted.unwrap_or(Family::weibull_with_mean(2.0, UNSEEN_LENGTH * longest));
    let points: usize = past.iter().map(|attempt| attempt.rejuvenated_s.len()).sum();
    let measured = past.iter().map(|attempt| attempt.paused_s).sum::<f64>() / points.max(1) as f64;
    let is_late = options.check.is_some() && seen_late >= seen_at_once;
    let job = Job {
        length: length.into(),
        deadline: options.deadline,
        downtime: measured.max(options.downtime).max(LEAST_DOWNTIME * lifetime.mean()),
        lifetime,
        recovery: Recovery { fixed: options.retry_delay.as_secs_f64(), per_time: 0.0 },
        detection: if is_late { Detection::AtPoints } else { Detection::Immediate },
    };
    let grounds = format!(
        "by {evidence}, it needs about {}{guess} and fails after about {}",
        show_seconds(job.length.mean()),
        show_seconds(job.lifetime.mean())
    );
    let (best, without) = (job.best(POINTS), job.follow(Vec::new()));
    if best.points.is_empty() {
        return (Vec::new(), format!("no points, as they would not help: {grounds}"));
    }
    let mut times: Vec<_> = best.points.iter().take(5).map(|point| show_seconds(*point)).collect();
    times.extend((best.points.len() > times.len()).then(|| "…".into()));
    let reason = format!(
        "planned {} ({}): {grounds}; {:.0}% of attempts should now finish, against {:.0}%",
        count(best.points.len(), "point"),
        times.join(", "),
        100.0 * best.success,
        100.0 * without.success,
    );
    (best.points, reason)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_last_stretch_of_a_failed_attempt_is_a_failure() {
        let last_of = [
            (JobOutcome::Failed, Observation::At(4.0)),
            (JobOutcome::CheckFailed, Observation::Before(4.0)),
            (JobOutcome::Deadline, Observation::After(4.0)),
            (JobOutcome::Stopped, Observation::After(4.0)),
        ];
        for (outcome, last) in last_of {
            let (cause, rejuvenated_s) = (String::new(), vec![2.0, 5.0]);
            let attempt = JobAttempt {
                attempt: 1,
                outcome,
                cause,
                worked_s: 9.0,
                rejuvenated_s,
                paused_s: 0.0,
            };
            assert_eq!(
                lifetimes(&attempt),
                [Observation::After(2.0), Observation::After(3.0), last]
            );
            assert_eq!(length(&attempt), Observation::After(9.0));
        }
    }
}
