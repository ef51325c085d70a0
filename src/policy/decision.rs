//! From evidence to a restart age, and the sentence that says why.

use super::Evidence;
use crate::config::{Estimator, Rules};
use crate::events::{Answer, Clock, Decision, Due};
use crate::model::course::{Lesson, Trial, learn};
use crate::model::{Auto, Costs, Npi, Sample, Ttt, Verdict, npi, ttt};
use crate::text::count;

const RESTART_IS_DEARER: &str = "a restart costs as much as a failure or more";
/// An age this far past the cheapest is worth a word.
const NOTABLY_LONGER: f64 = 1.1;

/// A decision, with the working behind it.
pub struct Assessment {
    pub decision: Decision,
    pub costs: Costs,
    pub auto: Auto,
    /// The failures that `auto` learned from.
    pub current_failures: usize,
    /// The due age is longer than `auto`'s on purpose.
    pub is_trial: bool,
    pub ttt: Ttt,
    pub npi: Npi,
}

/// An answer before `min_age` and `max_age` have had their say.
struct Choice {
    verdict: Verdict,
    age: Option<f64>,
    why: String,
}

pub fn assess(evidence: &Evidence, rules: &Rules) -> Assessment {
    let sample = Sample::new(evidence.runs.iter().copied());
    let costs = rules.costs(evidence.measured);
    let (ttt, npi) = (ttt(&sample, &costs), npi(&sample, &costs));
    let ttt_answer = Answer { verdict: ttt.verdict, age: ttt.age, rate: ttt.rate };
    let npi_answer = Answer { verdict: npi.verdict, age: npi.age, rate: npi.rate };
    let lesson = learn(&evidence.course(), &costs, rules.min_age, rules.initial_age);
    let choice = match rules.estimator {
        Estimator::Auto => learned(&lesson, &costs, rules),
        Estimator::Fixed => Choice {
            verdict: Verdict::Restart,
            age: rules.initial_age,
            why: "the schedule is fixed at initial_age".into(),
        },
        Estimator::Ttt => published(ttt_answer, &sample, &costs, rules),
        Estimator::Npi => published(npi_answer, &sample, &costs, rules),
    };
    let choice = within_limits(choice, rules);
    let decision = Decision {
        verdict: choice.verdict,
        due: choice.age.map(|value| Due { clock: Clock::Uptime, value }),
        estimator: rules.estimator.to_string(),
        ttt: ttt_answer,
        npi: npi_answer,
        runs: sample.runs(),
        failures: sample.failures(),
        reason: sentence(&choice, evidence, rules),
    };
    Assessment {
        decision,
        costs,
        current_failures: lesson.sample.failures(),
        is_trial: lesson.trial.is_some() && rules.estimator == Estimator::Auto,
        auto: lesson.auto,
        ttt,
        npi,
    }
}

/// The learner's answer, or the longer run that it wants to try.
fn learned(lesson: &Lesson, costs: &Costs, rules: &Rules) -> Choice {
    let Lesson { auto, sample, .. } = lesson;
    let record = format!("{}{}", failure_record(sample, rules), set_aside(lesson));
    let show = |age| rules.unit.show(age);
    if let Some((age, trial)) = lesson.trial {
        let grounds = match trial {
            Trial::Deploy => "a new version may have mended it".into(),
            Trial::Outage => "failures so young may have had another cause than age".into(),
            Trial::Quiet(runs) => format!("the last {runs} did not fail"),
            Trial::Unproven => "nothing shows yet that restarts are needed".into(),
        };
        let verdict = if auto.age.is_some() { Verdict::Restart } else { Verdict::Learning };
        let why = format!("trying a longer run, as {grounds}; {record}");
        return Choice { verdict, age: Some(age), why };
    }
    let why = match (auto.verdict, auto.age.zip(auto.cheapest_age)) {
        (Verdict::Learning, _) => return learning(record, rules),
        (_, Some((age, cheapest))) if age > cheapest * NOTABLY_LONGER => {
            format!(
                "{record}; {} may be safer, but a longer run is tried to learn more",
                show(cheapest)
            )
        }
        (Verdict::Restart, _) => record,
        _ if costs.restart >= costs.failure => RESTART_IS_DEARER.into(),
        _ if auto.wears < 0.5 => format!("{record}, and failures do not grow likelier with age"),
        _ => format!("{record}, and restarts would cost about as much as they save"),
    };
    Choice { verdict: auto.verdict, age: auto.age, why }
}

fn set_aside(lesson: &Lesson) -> String {
    let kinds =
        [(lesson.outdated, "from before a change"), (lesson.in_crash_loops, "in a crash loop")];
    let parts = kinds.iter().filter(|(runs, _)| *runs > 0);
    let parts: Vec<_> =
        parts.map(|(runs, kind)| format!("{} {kind}", count(*runs, "run"))).collect();
    if parts.is_empty() { String::new() } else { format!(" (leaving out {})", parts.join(" and ")) }
}

/// TTT's or NPI's own answer, once there are enough failures for it.
fn published(answer: Answer, sample: &Sample, costs: &Costs, rules: &Rules) -> Choice {
    if sample.failures() < rules.min_failures || answer.verdict == Verdict::Learning {
        let seen = count(sample.failures(), "failure");
        let (estimator, wanted) = (rules.estimator, rules.min_failures);
        return learning(format!("{seen} so far, and {estimator} waits for {wanted}"), rules);
    }
    let record = failure_record(sample, rules);
    match answer.age {
        Some(_) if costs.restart >= costs.failure && costs.aged_rate == 0.0 => {
            Choice { verdict: Verdict::Never, age: None, why: RESTART_IS_DEARER.into() }
        }
        Some(_) => Choice { verdict: Verdict::Restart, age: answer.age, why: record },
        None => Choice {
            verdict: Verdict::Never,
            age: None,
            why: format!("{record}, and no restart age costs less than letting it run"),
        },
    }
}

fn learning(why: String, rules: &Rules) -> Choice {
    let why = match rules.initial_age {
        Some(_) => format!("that is initial_age, kept while learning; {why}"),
        None => why,
    };
    Choice { verdict: Verdict::Learning, age: rules.initial_age, why }
}

fn within_limits(choice: Choice, rules: &Rules) -> Choice {
    let Choice { verdict, age, why } = choice;
    match (age, rules.max_age) {
        (_, Some(max_age)) if age.is_none_or(|age| age > max_age) => {
            Choice { verdict, age: Some(max_age), why: format!("that is max_age; {why}") }
        }
        (Some(age), _) if age < rules.min_age => {
            Choice { verdict, age: Some(rules.min_age), why: format!("that is min_age; {why}") }
        }
        _ => Choice { verdict, age, why },
    }
}

fn sentence(choice: &Choice, evidence: &Evidence, rules: &Rules) -> String {
    let lead = match (choice.age, choice.verdict) {
        (Some(age), _) => format!("restart at {}", rules.unit.show(age)),
        (None, Verdict::Learning) => "no restart yet".into(),
        (None, _) => "do not restart".into(),
    };
    let aside = evidence.early_failure.map_or(String::new(), |age| {
        let (age, min_age) = (rules.unit.show(age), rules.unit.show(rules.min_age));
        format!("; the last failure came at {age}, before min_age ({min_age}), so it is not learned from")
    });
    format!("{lead}: {}{aside}", choice.why)
}

/// "4 of 6 runs failed between 23h and 31h".
fn failure_record(sample: &Sample, rules: &Rules) -> String {
    let runs = count(sample.runs(), "run");
    let Some((first, last)) = sample.failure_span() else { return format!("no failure in {runs}") };
    let (first, last) = (rules.unit.show(first), rules.unit.show(last));
    let when =
        if first == last { format!("at {first}") } else { format!("between {first} and {last}") };
    format!("{} of {runs} failed {when}", sample.failures())
}
