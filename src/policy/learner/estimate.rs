//! From the evidence on one clock to a restart age.

use super::axis::Axis;
use super::belief::Belief;
use super::evidence::Evidence;
use super::exhaustion::reserve;
use super::explore::promised_age;
use super::reason::Explainer;
use crate::config::{Estimator, Explore, Rules};
use crate::events::{Answer, Decision, Reading};
use crate::model::learner::{Learned, Setting, learn};
use crate::model::{Auto, Costs, Npi, Sample, Ttt, Verdict, npi, ttt};

/// With fewer failures, no sign of aging is no sign that there is none.
const ENOUGH_FOR_NEVER: usize = 5;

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
    /// The age is that of a known limit, and the forecast is safer than the curve says.
    pub is_by_limit: bool,
    pub ttt: Ttt,
    pub npi: Npi,
}

/// An answer before `min_age` and `max_age` have had their say.
struct Choice {
    verdict: Verdict,
    age: Option<f64>,
    why: String,
}

pub fn estimate(axis: Axis, evidence: &Evidence, rules: &Rules) -> Assessment {
    let sample = Sample::new(evidence.runs.iter().copied());
    let costs = rules.costs(evidence.measured);
    let (ttt, npi) = (ttt(&sample, &costs), npi(&sample, &costs));
    // These two keys are uptime, and say nothing of an age on another clock.
    let is_uptime = axis == Axis::UPTIME;
    let setting = Setting {
        min_age: if is_uptime { rules.min_age } else { 0.0 },
        initial_age: rules.initial_age.filter(|_| is_uptime),
        hides_a_fix: !axis.clock.reading().is_some_and(Reading::is_limited),
    };
    let mut learned = learn(&evidence.timeline(), &costs, &setting);
    if rules.explore == Explore::Off {
        learned.play_safe();
    }
    let belief = Belief::new(evidence.grounds, &learned);
    let explainer = Explainer { axis, rules, evidence, costs: &costs };
    let choice = match rules.estimator {
        Estimator::Auto => {
            let choice = by_learner(&learned, &belief, &explainer);
            if is_uptime { as_promised(choice, &sample, &explainer) } else { choice }
        }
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
    let is_trial = rules.estimator == Estimator::Auto
        && learned.trial.is_some_and(|(age, _)| choice.age.is_some_and(|chosen| chosen <= age));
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
        aging_chance: (learned.sample.failures() > 0).then(|| belief.chance()),
        reason: explainer.sentence(choice.verdict, due, &choice.why),
    };
    Assessment {
        decision,
        axis,
        costs,
        current_failures: learned.sample.failures(),
        is_trial,
        is_by_limit: rules.estimator == Estimator::Auto && evidence.limit.is_some(),
        auto: learned.auto,
        ttt,
        npi,
    }
}

/// The learner's answer, or the longer run that it wants to try.
fn by_learner(learned: &Learned, belief: &Belief, explainer: &Explainer) -> Choice {
    let (auto, costs) = (&learned.auto, explainer.costs);
    let can_pay = costs.restart < costs.failure;
    // The forecast knows more than the levels of past failures do.
    if let Some(limit) = explainer.evidence.limit.filter(|_| can_pay)
        && let Some(reading) = explainer.axis.clock.reading()
    {
        let age = Some(explainer.axis.age((1.0 - reserve(reading)) * limit));
        return Choice { verdict: Verdict::Restart, age, why: explainer.at_limit(learned, limit) };
    }
    let cannot_tell = || learning(explainer.cannot_tell(learned, belief), explainer.rules);
    let why = explainer.learned(learned);
    match (auto.verdict, learned.trial) {
        (Verdict::Restart, _) if !belief.is_enough(costs) => cannot_tell(),
        (Verdict::Restart, Some((age, _))) => Choice { verdict: auto.verdict, age: Some(age), why },
        (_, Some((age, _))) => Choice { verdict: Verdict::Learning, age: Some(age), why },
        (Verdict::Learning, None) => learning(why, explainer.rules),
        (Verdict::Never, None) if can_pay && learned.sample.failures() < ENOUGH_FOR_NEVER => {
            cannot_tell()
        }
        (verdict, None) => Choice { verdict, age: auto.age, why },
    }
}

/// Holds the learner to `initial_age`.
fn as_promised(choice: Choice, sample: &Sample, explainer: &Explainer) -> Choice {
    let oldest_failure = sample.failure_span().map(|(_, oldest)| oldest);
    match promised_age(explainer.rules, oldest_failure, explainer.evidence.room) {
        Some(age) if choice.age.is_none_or(|chosen| chosen > age) => {
            Choice { age: Some(age), why: explainer.promise(age, sample), ..choice }
        }
        _ => choice,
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
