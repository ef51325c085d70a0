//! What to expect of the advised schedule, against no restarts and against today's.

use serde::Serialize;

use super::Advice;
use crate::config::Objective;
use crate::model::AutoPoint;
use crate::policy::Assessment;
use crate::report::shared::{price_list, prices};
use crate::report::table;
use crate::units::{DAY, TimeUnit, round_to_digits, show_number};

/// What to expect of one schedule in the long run, per unit of time.
#[derive(Clone, Copy, Serialize)]
pub struct Expectation {
    age: Option<f64>,
    failure_rate: f64,
    restart_rate: f64,
    cost_rate: f64,
}

#[derive(Serialize)]
pub struct Expectations {
    advised: Expectation,
    never: Expectation,
    initial_age: Option<Expectation>,
}

impl Expectations {
    /// From one crash to the next, with no restarts.
    pub fn mean_life(&self) -> f64 {
        self.never.failure_rate.recip()
    }
}

impl Advice<'_> {
    /// `None` before the first failure, and where only a backtest can tell.
    pub fn expectations(&self) -> Option<Expectations> {
        if self.assessment.is_by_limit {
            return None;
        }
        Some(Expectations {
            advised: self.expectation(self.age())?,
            never: self.expectation(None)?,
            initial_age: self
                .rules
                .initial_age
                .filter(|_| self.is_by_uptime())
                .and_then(|age| self.expectation(Some(age))),
        })
    }

    fn expectation(&self, age: Option<f64>) -> Option<Expectation> {
        let Assessment { auto, costs, .. } = self.assessment;
        let AutoPoint { survival, exposure, .. } = age.map_or(auto.never, |age| auto.at(age))?;
        let (survival, exposure) = age.map_or((0.0, exposure), |age| (survival, exposure.min(age)));
        let cycle = costs.cycle_length(survival, exposure);
        (cycle > 0.0).then(|| Expectation {
            age,
            failure_rate: (1.0 - survival) / cycle,
            restart_rate: survival / cycle,
            cost_rate: costs.rate(survival, exposure),
        })
    }

    pub(super) fn savings(&self, expectations: &Expectations) -> String {
        let (text, rows) = self.comparison(expectations);
        let gap = if text.is_empty() { "" } else { "\n" };
        format!("{text}{gap}{}{}", table(&rows), self.prices())
    }

    /// The advised schedule against the others: a sentence for each, and a table.
    pub fn comparison(&self, expectations: &Expectations) -> (String, Vec<[String; 4]>) {
        let Expectations { advised, never, initial_age } = *expectations;
        let schedule = |expectation: Expectation| {
            let word = if self.is_by_uptime() { "every " } else { "restart: " };
            expectation.age.map_or("no restarts".into(), |age| format!("{word}{}", self.show(age)))
        };
        let is_cost = self.rules.objective == Objective::Cost;
        let (period, period_name) = self.period(never.failure_rate);
        let row = |expectation: Expectation, label: &str| {
            let cost = if is_cost {
                rough(expectation.cost_rate * period)
            } else {
                format!("{}%", rough(expectation.cost_rate * 100.0))
            };
            let (crashes, restarts) =
                (expectation.failure_rate * period, expectation.restart_rate * period);
            [schedule(expectation) + label, rough(crashes), rough(restarts), cost]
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

    pub fn prices(&self) -> String {
        prices(self.rules, &self.assessment.costs)
    }

    pub fn price_list(&self) -> String {
        price_list(self.rules, &self.assessment.costs)
    }

    /// A span in which several crashes are expected with no restarts.
    fn period(&self, failure_rate: f64) -> (f64, String) {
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
}

/// An estimate, with no more digits than it deserves.
fn rough(number: f64) -> String {
    match number {
        0.0 => "0".into(),
        9.95.. => show_number(number.round()),
        0.095.. => format!("{number:.1}"),
        _ => show_number(round_to_digits(number, 2)),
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
