//! From evidence to a restart age, on the clock that suits it.

use super::axis::{Axis, OtherClock, other_clock};
use super::evidence::Evidence;
use super::reason::Explainer;
use crate::config::{Estimator, Policy, Rules};
use crate::events::{Answer, Decision, History};
use crate::model::learner::{Learned, learn};
use crate::model::{Auto, Costs, Npi, Sample, Ttt, Verdict, npi, ttt};

/// While another clock rests on one failure, a run may outlive the uptime answer by this factor.
const LEASH: f64 = 1.35;

/// A decision, with the working behind it. The ages of the curves are along `axis`.
pub struct Assessment {
    pub decision: Decision,
    pub axis: Axis,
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

/// What the daemon decides from a history.
pub fn assess_history(history: &History, policy: &Policy) -> Assessment {
    let rules = &policy.rules;
    let by_uptime = assess(&Evidence::of_history(history, rules), rules);
    let other = (rules.estimator != Estimator::Fixed)
        .then(|| other_clock(history, rules, &policy.monitoring));
    let Some(OtherClock { axis, evidence, is_forced }) = other.flatten() else { return by_uptime };
    let mut assessment = assess_along(axis, &evidence, rules);
    match assessment.decision.verdict {
        Verdict::Restart if assessment.decision.due.is_some() => {
            let decision = &mut assessment.decision;
            decision.fallback = by_uptime.decision.due.map(|due| due.value);
            let is_tentative = !is_forced && decision.failures == 1 && !assessment.is_trial;
            decision.latest = decision.fallback.filter(|_| is_tentative).map(|age| age * LEASH);
            if let Some(age) = decision.latest {
                decision.reason += &format!(
                    "; one failure proves little, so at {} at the latest",
                    rules.unit.show_due(age)
                );
            }
            assessment
        }
        Verdict::Never if is_forced => assessment,
        _ => by_uptime,
    }
}

/// The decision when age is uptime.
pub fn assess(evidence: &Evidence, rules: &Rules) -> Assessment {
    assess_along(Axis::UPTIME, evidence, rules)
}

fn assess_along(axis: Axis, evidence: &Evidence, rules: &Rules) -> Assessment {
    let sample = Sample::new(evidence.runs.iter().copied());
    let costs = rules.costs(evidence.measured);
    let (ttt, npi) = (ttt(&sample, &costs), npi(&sample, &costs));
    // These two keys are uptime, and say nothing of an age on another clock.
    let (min_age, initial_age) =
        if axis == Axis::UPTIME { (rules.min_age, rules.initial_age) } else { (0.0, None) };
    let learned = learn(&evidence.timeline(), &costs, min_age, initial_age);
    let explainer = Explainer { axis, rules, evidence, costs: &costs };
    let choice = match rules.estimator {
        Estimator::Auto => by_learner(&learned, &explainer),
        Estimator::Fixed => Choice {
            verdict: Verdict::Restart,
            age: rules.initial_age,
            why: "the schedule is fixed at initial_age".into(),
        },
        Estimator::Ttt => published(ttt.verdict, ttt.age, &sample, &explainer),
        Estimator::Npi => published(npi.verdict, npi.age, &sample, &explainer),
    };
    // A run on another clock is held to the limits as it goes.
    let due_axis = if choice.age.is_some() { axis } else { Axis::UPTIME };
    let choice = if due_axis == Axis::UPTIME { within_limits(choice, rules) } else { choice };
    let due = choice.age.map(|age| due_axis.due(age));
    let answer = |verdict, age: Option<f64>, rate| Answer {
        verdict,
        age: age.map(|age| axis.value(age)),
        rate,
    };
    let decision = Decision {
        verdict: choice.verdict,
        due,
        fallback: None,
        latest: None,
        estimator: rules.estimator.to_string(),
        ttt: answer(ttt.verdict, ttt.age, ttt.rate),
        npi: answer(npi.verdict, npi.age, npi.rate),
        runs: sample.runs(),
        failures: sample.failures(),
        reason: explainer.sentence(choice.verdict, due, &choice.why),
    };
    Assessment {
        decision,
        axis,
        costs,
        current_failures: learned.sample.failures(),
        is_trial: learned.trial.is_some() && rules.estimator == Estimator::Auto,
        auto: learned.auto,
        ttt,
        npi,
    }
}

/// The learner's answer, or the longer run that it wants to try.
fn by_learner(learned: &Learned, explainer: &Explainer) -> Choice {
    let (auto, why) = (&learned.auto, explainer.learned(learned));
    match learned.trial {
        Some((age, _)) => {
            let verdict = if auto.age.is_some() { Verdict::Restart } else { Verdict::Learning };
            Choice { verdict, age: Some(age), why }
        }
        None if auto.verdict == Verdict::Learning => learning(why, explainer.rules),
        None => Choice { verdict: auto.verdict, age: auto.age, why },
    }
}

/// TTT's or NPI's own answer, once there are enough failures for it.
fn published(verdict: Verdict, age: Option<f64>, sample: &Sample, explainer: &Explainer) -> Choice {
    let (rules, costs) = (explainer.rules, explainer.costs);
    if sample.failures() < rules.min_failures || verdict == Verdict::Learning {
        return learning(explainer.too_few(sample), rules);
    }
    match age.filter(|_| costs.restart < costs.failure || costs.aged_rate > 0.0) {
        Some(age) => {
            Choice { verdict: Verdict::Restart, age: Some(age), why: explainer.record(sample) }
        }
        None => {
            let why = explainer
                .never(explainer.record(sample), "no restart age costs less than letting it run");
            Choice { verdict: Verdict::Never, age: None, why }
        }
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
