//! The sentence that says why.

use super::axis::Axis;
use super::belief::{Belief, Grounds};
use super::evidence::Evidence;
use crate::config::{Explore, Rules};
use crate::events::{Clock, Due, EndKind};
use crate::model::learner::{Learned, Trial};
use crate::model::{Costs, Sample, Verdict};
use crate::text::count;

/// An age this far past the cheapest is worth a word.
const NOTABLY_LONGER: f64 = 1.1;

pub struct Explainer<'a> {
    pub axis: Axis,
    pub rules: &'a Rules,
    pub evidence: &'a Evidence,
    pub costs: &'a Costs,
}

impl Explainer<'_> {
    pub fn sentence(&self, verdict: Verdict, due: Option<Due>, why: &str) -> String {
        let lead = match (due, verdict) {
            (Some(due), _) if due.after_onset => format!("restart {}", due.show()),
            (Some(due), _) if due.clock.reading().is_some() => format!("restart at {}", due.show()),
            (Some(due), _) => format!("restart at {}", self.rules.unit.show_due(due.value)),
            (None, _) => self.evidence.other_causes.lead(verdict),
        };
        let aside = self.evidence.early_failure.map_or(String::new(), |age| {
            let (age, min_age) = (self.rules.unit.show(age), self.rules.unit.show(self.rules.min_age));
            format!("; the last failure came at {age}, before min_age ({min_age}), so it is not learned from")
        });
        format!("{lead}: {why}{aside}")
    }

    pub fn learned(&self, learned: &Learned) -> String {
        let auto = &learned.auto;
        let record = self.current_record(learned);
        if let Some((_, trial)) = learned.trial {
            let grounds = match trial {
                Trial::Deploy => "a new version may have fixed it".into(),
                Trial::Outage => "failures so young may have had another cause than age".into(),
                Trial::Quiet(runs) => format!("the last {runs} did not fail"),
                Trial::Unproven => "nothing shows yet that restarts are needed".into(),
            };
            return format!("trying a longer run, as {grounds}; {record}");
        }
        match (auto.verdict, auto.age.zip(auto.cheapest_age)) {
            // On another clock there is enough to say already.
            (_, Some((age, cheapest)))
                if age > cheapest * NOTABLY_LONGER && self.axis == Axis::UPTIME =>
            {
                format!(
                    "{record}; {} may be safer, but a longer run is tried to learn more",
                    self.show(cheapest)
                )
            }
            (Verdict::Restart | Verdict::Learning, _) => record,
            _ if auto.aging_chance < 0.5 => {
                self.never(record, "failures do not grow likelier with age")
            }
            _ => self.never(record, "restarts would cost about as much as they save"),
        }
    }

    pub fn cannot_tell(&self, learned: &Learned, belief: &Belief) -> String {
        let record = self.current_record(learned);
        let doubt = match belief.grounds {
            Grounds::Unexplained { climbing: Some(reading), .. } => {
                &format!("that may be chance, as {reading} also rises in a warm-up")
            }
            Grounds::Unexplained { kind: EndKind::Oom, .. } => {
                "memory had not been climbing, so a restart might not have helped"
            }
            Grounds::Unexplained { kind: EndKind::Killed, .. } => {
                "the last was killed from outside, with no sign that anything had run out"
            }
            Grounds::Unexplained { .. } if learned.may_be_outage => "that may have been an outage",
            Grounds::Unexplained { .. } => "that may be chance, as no reading shows a cause",
            _ => "that may be chance",
        };
        format!("cannot tell yet whether it ages; {record}, but {doubt}")
    }

    pub fn at_limit(&self, learned: &Learned, limit: f64) -> String {
        let why = match self.axis.clock {
            Clock::Heap => "that leaves the collector room to work".into(),
            clock => format!("that is just under its limit of {}", clock.show(limit)),
        };
        format!("{why}; {}", self.record(&learned.sample))
    }

    /// Why a run gets no older than `age`, although the learner would let it.
    pub fn promise(&self, age: f64, sample: &Sample) -> String {
        let why = match self.rules.explore {
            _ if Some(age) > self.rules.initial_age => {
                "trying a run past initial_age, as far as the readings show room"
            }
            Explore::Off => "that is initial_age, kept as explore is off",
            _ => "that is initial_age, kept as no reading shows room for longer runs",
        };
        format!("{why}; {}", self.record(sample))
    }

    pub fn never(&self, record: String, because: &str) -> String {
        if self.costs.restart >= self.costs.failure {
            return "a restart costs as much as a failure or more".into();
        }
        format!("{record}, and {because}")
    }

    pub fn too_few(&self, sample: &Sample) -> String {
        let (estimator, wanted) = (self.rules.estimator, self.rules.min_failures);
        format!(
            "{} so far, and {estimator} waits for {wanted}",
            count(sample.failures(), "failure")
        )
    }

    /// "4 of 6 runs failed between 23h and 31h".
    pub fn record(&self, sample: &Sample) -> String {
        let runs = count(sample.runs(), "run");
        let Some((first, last)) = sample.failure_span() else {
            return match sample.runs() {
                0 if self.evidence.left_out > 0 => {
                    "no run has lasted long enough to learn from".into()
                }
                0 => "there is no run to learn from".into(),
                _ => format!("no failure in {runs}"),
            };
        };
        let (first, last) = (self.show(first), self.show(last));
        let when = if first == last {
            format!("at {first}")
        } else {
            format!("between {first} and {last}")
        };
        let record = format!("{} of {runs} failed {when}", sample.failures());
        match (self.axis.clock.reading(), self.evidence.failure_uptimes) {
            (Some(reading), Some((first, last))) => {
                let (first, last) = (self.rules.unit.show(first), self.rules.unit.show(last));
                let after = if first == last { first } else { format!("{first} to {last}") };
                let climb = if sample.failures() == 1 {
                    format!(" in which {reading} kept rising")
                } else {
                    String::new()
                };
                format!("{record}, after {after}{climb}")
            }
            _ if self.axis.after_onset => format!("{record} after the onset"),
            _ => record,
        }
    }

    /// The record of the runs that were learned from, and which were not.
    fn current_record(&self, learned: &Learned) -> String {
        self.record(&learned.sample) + &set_aside(learned)
    }

    fn show(&self, age: f64) -> String {
        match self.axis.clock.reading() {
            Some(reading) => reading.show(self.axis.value(age)),
            None => self.rules.unit.show(age),
        }
    }
}

fn set_aside(learned: &Learned) -> String {
    let kinds =
        [(learned.outdated, "from before a change"), (learned.in_crash_loops, "in a crash loop")];
    let parts = kinds.iter().filter(|(runs, _)| *runs > 0);
    let parts: Vec<_> =
        parts.map(|(runs, kind)| format!("{} {kind}", count(*runs, "run"))).collect();
    if parts.is_empty() { String::new() } else { format!(" (leaving out {})", parts.join(" and ")) }
}
