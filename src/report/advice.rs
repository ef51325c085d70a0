//! What `advise` says: the answer, what it saves, how sure it is, and how to act on it.

use serde::Serialize;

use super::{paste, table};
use crate::config::{Objective, Rules};
use crate::events::Clock;
use crate::history::Past;
use crate::model::{AutoPoint, Verdict};
use crate::policy::Assessment;
use crate::units::{TimeUnit, show_number};

pub struct Advice<'a> {
    pub past: &'a Past,
    pub rules: &'a Rules,
    pub assessment: &'a Assessment,
}

/// What to expect of one schedule in the long run, per unit of time.
#[derive(Clone, Copy, Serialize)]
pub struct Outlook {
    age: Option<f64>,
    failure_rate: f64,
    restart_rate: f64,
    cost_rate: f64,
}

#[derive(Serialize)]
pub struct Outlooks {
    advised: Outlook,
    never: Outlook,
    initial_age: Option<Outlook>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Sureness {
    Low,
    Medium,
    High,
}

impl Advice<'_> {
    pub fn text(&self) -> String {
        let mut parts = vec![self.answer()];
        parts.extend(self.outlooks().map(|outlooks| self.savings(&outlooks)));
        parts.push(self.how_sure());
        parts.push(self.toml());
        parts.extend((self.assessment.decision.failures > 0).then(|| self.estimators()));
        parts.iter().map(|part| part.trim_end()).collect::<Vec<_>>().join("\n\n")
    }

    pub fn toml(&self) -> String {
        paste::block(self.past, self.rules, self.age())
    }

    /// `None` before the first failure.
    pub fn outlooks(&self) -> Option<Outlooks> {
        Some(Outlooks {
            advised: self.outlook(self.age())?,
            never: self.outlook(None)?,
            initial_age: self
                .rules
                .initial_age
                .filter(|_| self.is_by_uptime())
                .and_then(|age| self.outlook(Some(age))),
        })
    }

    /// The weaker of two: how many failures there are, and how clearly they point one way.
    pub fn sureness(&self) -> Sureness {
        let Assessment { current_failures, auto, .. } = self.assessment;
        let by_count = match current_failures {
            0..5 => Sureness::Low,
            5..20 => Sureness::Medium,
            _ => Sureness::High,
        };
        let by_shape =
            match if self.age().is_some() { auto.aging_chance } else { 1.0 - auto.aging_chance } {
                0.95.. => Sureness::High,
                0.75.. => Sureness::Medium,
                // It may well age, and a restart still cost more than it saves.
                _ if auto.verdict == Verdict::Never && by_count == Sureness::High => {
                    Sureness::Medium
                }
                _ => Sureness::Low,
            };
        by_count.min(by_shape)
    }

    /// The restart age, along the assessment's axis.
    pub(super) fn age(&self) -> Option<f64> {
        // Any span gives the pace of the clock; a long one loses no digits.
        const SPAN: f64 = 1_048_576.0;
        let Assessment { decision, axis, .. } = self.assessment;
        let due = decision
            .due
            .filter(|due| (due.clock, due.after_onset) == (axis.clock, axis.after_onset))?;
        let zero = axis.value(0.0);
        Some((due.value - zero) * (SPAN / (axis.value(SPAN) - zero)))
    }

    /// A restart age, rounded as in the block to paste.
    pub(super) fn show(&self, age: f64) -> String {
        match self.is_by_uptime() {
            true => self.rules.unit.show_due(age),
            false => self.assessment.axis.due(age).show(),
        }
    }

    fn is_by_uptime(&self) -> bool {
        self.assessment.axis.clock == Clock::Uptime && !self.assessment.axis.after_onset
    }

    fn outlook(&self, age: Option<f64>) -> Option<Outlook> {
        let Assessment { auto, costs, .. } = self.assessment;
        let AutoPoint { survival, exposure, .. } = age.map_or(auto.never, |age| auto.at(age))?;
        let (survival, exposure) = age.map_or((0.0, exposure), |age| (survival, exposure.min(age)));
        let cycle = costs.cycle_length(survival, exposure);
        (cycle > 0.0).then(|| Outlook {
            age,
            failure_rate: (1.0 - survival) / cycle,
            restart_rate: survival / cycle,
            cost_rate: costs.rate(survival, exposure),
        })
    }

    pub(super) fn answer(&self) -> String {
        let decision = &self.assessment.decision;
        let lead = match (self.age(), decision.verdict) {
            (Some(age), _) if self.rules.unit == TimeUnit::Bare => {
                format!("Restart every {} (in the unit of your data).", show_number(age))
            }
            (Some(age), _) => format!("Restart every {}.", self.show(age)),
            (None, Verdict::Learning) => "Do not restart yet.".into(),
            (None, _) => "Do not restart.".into(),
        };
        let why = decision.reason.split_once(": ").map_or(&*decision.reason, |(_, why)| why);
        format!("{lead}\nWhy: {why}.")
    }

    fn savings(&self, outlooks: &Outlooks) -> String {
        let (text, rows) = self.comparison(outlooks);
        let gap = if text.is_empty() { "" } else { "\n" };
        format!("{text}{gap}{}{}", table(&rows), self.prices())
    }

    /// The advised schedule against the others: a sentence for each, and a table.
    pub(super) fn comparison(&self, outlooks: &Outlooks) -> (String, Vec<[String; 4]>) {
        let Outlooks { advised, never, initial_age } = *outlooks;
        let schedule = |outlook: Outlook| {
            let word = if self.is_by_uptime() { "every " } else { "restart: " };
            outlook.age.map_or("no restarts".into(), |age| format!("{word}{}", self.show(age)))
        };
        let is_cost = self.rules.objective == Objective::Cost;
        let (period, period_name) = self.period(never.failure_rate);
        let row = |outlook: Outlook, label: &str| {
            let cost = if is_cost {
                rough(outlook.cost_rate * period)
            } else {
                format!("{}%", rough(outlook.cost_rate * 100.0))
            };
            let (crashes, restarts) =
                (outlook.failure_rate * period, outlook.restart_rate * period);
            [schedule(outlook) + label, rough(crashes), rough(restarts), cost]
        };
        let (title, noun) = if is_cost { ("COST", "cost") } else { ("DOWN", "downtime") };
        let heading = format!("IN {}", period_name.to_uppercase());
        let mut rows = vec![[&heading, "CRASHES", "RESTARTS", title].map(String::from)];
        rows.push(row(advised, " (advised)"));
        let mut text = String::new();
        for (other, label) in [(Some(never), ""), (initial_age, " (today)")] {
            let Some(other) = other.filter(|other| other.age != advised.age) else { continue };
            rows.push(row(other, label));
            text += &format!(
                "Against {}{label}: {} crashes and {} {noun}.\n",
                schedule(other),
                change(advised.failure_rate, other.failure_rate, "fewer"),
                change(advised.cost_rate, other.cost_rate, "less"),
            );
        }
        (text, rows)
    }

    pub(super) fn prices(&self) -> String {
        let kind = if self.rules.objective == Objective::Cost { "cost" } else { "downtime" };
        format!("{}: set yours with --failure-{kind} and --restart-{kind}.", self.price_list())
    }

    pub(super) fn price_list(&self) -> String {
        let costs = &self.assessment.costs;
        let (failure, restart) = (costs.failure, costs.restart);
        match self.rules.objective {
            Objective::Cost => format!(
                "A crash costs {} here and a restart {}",
                show_number(failure),
                show_number(restart)
            ),
            Objective::Availability => format!(
                "A crash takes {} here and a restart {}",
                self.rules.unit.show(failure),
                self.rules.unit.show(restart)
            ),
        }
    }

    /// A span in which several crashes are expected with no restarts.
    fn period(&self, failure_rate: f64) -> (f64, String) {
        const DAY: f64 = 86_400.0;
        let needed = 3.0 / failure_rate;
        if self.rules.unit == TimeUnit::Bare {
            let span = 10_f64.powf(needed.log10().ceil());
            return (span, format!("a time of {}", show_number(span)));
        }
        let spans = [(3_600.0, "an hour"), (DAY, "a day"), (30.0 * DAY, "30 days")];
        let (span, name) =
            spans.into_iter().find(|(span, _)| *span >= needed).unwrap_or((365.0 * DAY, "a year"));
        (span, name.into())
    }

    pub(super) fn how_sure(&self) -> String {
        let Assessment { current_failures, auto, .. } = self.assessment;
        let basis = match current_failures {
            0 => {
                return "How sure: with no crash on record, there is nothing to learn from yet."
                    .into();
            }
            1 => "one crash".into(),
            many => format!("{many} crashes"),
        };
        let (word, caution) = match self.sureness() {
            Sureness::Low => {
                ("not very", "\nTake it as a first guess: the next crash may change it.")
            }
            Sureness::Medium => ("fairly", "\nMore runs may still move the answer."),
            Sureness::High => ("very", ""),
        };
        let chance = match auto.aging_chance * 100.0 {
            99.0.. => "over 99%".into(),
            ..1.0 => "under 1%".into(),
            percent => format!("about {percent:.0}%"),
        };
        let mut text = format!(
            "How sure: {word}. From {basis}, the chance that the risk rises with age is {chance}.{caution}"
        );
        // Restarts and stops hide what would have come after them.
        let longest = self.past.runs.iter().max_by(|a, b| a.age.total_cmp(&b.age));
        if let Some(run) = longest.filter(|run| !run.failed && self.is_by_uptime()) {
            let age = self.rules.unit.show(run.age);
            text += &format!("\nNo run was seen past {age}, so what happens later is an estimate.");
        }
        text
    }

    fn estimators(&self) -> String {
        let Assessment { auto, ttt, npi, .. } = self.assessment;
        let row = |name: &str, verdict, age: Option<f64>, rate: Option<f64>| {
            let none = if verdict == Verdict::Learning { "too few runs" } else { "never" };
            let scale = match self.rules.objective {
                Objective::Cost => self.rules.unit.rate_period(),
                Objective::Availability => 1.0,
            };
            let rate = rate.map_or("-".into(), |rate| show_number(rate * scale));
            [name.into(), age.map_or(none.into(), |age| self.show(age)), rate]
        };
        let rate = match (self.rules.objective, self.rules.unit) {
            (Objective::Availability, _) => "SHARE DOWN",
            (Objective::Cost, TimeUnit::Seconds) => "COST AN HOUR",
            (Objective::Cost, TimeUnit::Bare) => "COST RATE",
        };
        table(&[
            ["ESTIMATOR", "RESTART AT", rate].map(String::from),
            row("auto", auto.verdict, auto.age, auto.rate),
            row("TTT", ttt.verdict, ttt.age, ttt.rate),
            row("NPI", npi.verdict, npi.age, npi.rate),
            row("NPI, optimistic", npi.verdict, npi.optimistic_age, None),
        ])
    }
}

/// An estimate, with no more digits than it deserves.
fn rough(number: f64) -> String {
    match number {
        0.0 => "0".into(),
        9.95.. => show_number(number.round()),
        0.095.. => format!("{number:.1}"),
        _ => show_number(format!("{number:.1e}").parse().unwrap_or(number)),
    }
}

/// "40% fewer", "12% more".
fn change(new: f64, old: f64, less: &str) -> String {
    match (new / old - 1.0) * 100.0 {
        ..-99.0 => format!("over 99% {less}"),
        percent @ ..-0.5 => format!("{:.0}% {less}", -percent),
        900.0.. => "far more".into(),
        percent @ 0.5.. => format!("{percent:.0}% more"),
        _ => "about the same".into(),
    }
}
