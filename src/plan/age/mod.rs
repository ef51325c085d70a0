//! `[age]`: the best restart age under a known or fitted law of lifetimes.

mod fit;
mod keys;

use fit::Fit;
use keys::Keys;
use serde_json::json;

use super::{Answer, Axis, Curve, Plan};
use crate::config::{Downtimes, Objective, Rules};
use crate::history::Past;
use crate::model::{Costs, Law, Optimum, Verdict};
use crate::report::policy_block;
use crate::text::BadInput;
use crate::units::{TimeUnit, show_number};

const CURVE_POINTS: u32 = 120;

struct Service {
    law: Law,
    rules: Rules,
    costs: Costs,
}

pub fn solve(plan: &Plan) -> Result<Answer, BadInput> {
    let keys: Keys = plan.keys()?;
    let past = keys.past(plan)?;
    let rules = keys.rules(plan, past.unit)?;
    let (law, fit) = keys.law(plan, &past, &rules)?;
    let service = Service { law, costs: rules.costs(Downtimes::default()), rules };
    let Service { law, rules, costs } = &service;
    let best = law.best_age_within(costs, rules.min_age, rules.max_age);
    let never = law.rate(None, costs);
    if !(best.rate.is_finite() && never.is_finite()) {
        return Err(plan.error("", "the times and costs are too far apart: use another unit"));
    }
    let fit_words = fit.iter().flat_map(|fit| fit.words(rules.unit));
    let mut columns = vec![("age", best.age), ("rate", Some(best.rate))];
    columns.extend([("never_rate", Some(never)), ("availability", Some(service.uptime(best.age)))]);
    Ok(Answer {
        words: service.words(best).into_iter().chain(fit_words).collect(),
        table: service.table(best),
        json: json!({
            // A `history` has a unit of its own.
            "time_unit": rules.unit,
            "verdict": if best.age.is_some() { Verdict::Restart } else { Verdict::Never },
            "age": best.age,
            "rate": best.rate,
            "never_rate": never,
            "availability": service.uptime(best.age),
            "fit": fit.as_ref().map(Fit::json),
        }),
        columns: columns.into_iter().map(|(title, value)| (title.into(), value)).collect(),
        policy: service.policy(&past, best),
        curves: vec![service.curve(best)],
        notes: past.notes,
    })
}

impl Service {
    fn uptime(&self, age: Option<f64>) -> f64 {
        let mut down =
            Costs::unavailability(self.costs.failure_downtime, self.costs.restart_downtime);
        down.robust_time = self.costs.robust_time;
        1.0 - self.law.rate(age, &down)
    }

    /// The objective, and what turns a rate into it.
    fn measure(&self) -> (Axis, f64) {
        match (self.rules.objective, self.rules.unit) {
            (Objective::Availability, _) => (Axis::share("share of time down"), 1.0),
            (Objective::Cost, TimeUnit::Bare) => (Axis::number("cost per unit of time"), 1.0),
            (Objective::Cost, unit) => (Axis::number("cost per hour"), unit.rate_period()),
        }
    }

    fn words(&self, best: Optimum) -> Vec<String> {
        let (Axis { label: name, .. }, factor) = self.measure();
        let never = self.law.rate(None, &self.costs);
        let [rate, without] = [best.rate, never].map(|rate| show_number(rate * factor));
        let Some(age) = best.age else {
            return vec![format!("Never restart: no age brings the {name} below {without}.")];
        };
        let shown = self.rules.unit.show_due(age);
        let when = match age {
            0.0 => "at once when aging begins".into(),
            _ if self.costs.robust_time > 0.0 => format!("{shown} after aging begins"),
            _ => format!("at age {shown}"),
        };
        let bound = match age {
            _ if Some(age) == self.rules.max_age => ", the latest that `max_age` allows",
            _ if age > 0.0 && age == self.rules.min_age => ", the soonest that `min_age` allows",
            _ => "",
        };
        vec![
            format!("Restart {when}{bound}."),
            format!("The {name} is then {rate}, against {without} with no restarts."),
        ]
    }

    fn table(&self, best: Optimum) -> Vec<Vec<String>> {
        let (Axis { label: name, .. }, factor) = self.measure();
        let mean = self.law.mean();
        let mut rows = match best.age.filter(|age| *age > 0.0) {
            Some(age) => vec![("half", Some(age / 2.0)), ("twice", Some(age * 2.0))],
            None => vec![("half the mean", Some(mean / 2.0)), ("the mean", Some(mean))],
        };
        rows.insert(0, ("best", best.age));
        rows.extend(self.rules.initial_age.map(|age| ("today", Some(age))));
        rows.extend(best.age.map(|_| ("no restarts", None)));
        let row = |(label, age): (&str, Option<f64>)| {
            vec![
                label.into(),
                age.map_or("never".into(), |age| self.rules.unit.show_due(age)),
                show_number(self.law.rate(age, &self.costs) * factor),
                format!("{:.1}%", 100.0 * (1.0 - self.law.outlook(age).0)),
            ]
        };
        let titles = ["", "age", name, "runs that fail"].map(String::from).to_vec();
        [titles].into_iter().chain(rows.into_iter().map(row)).collect()
    }

    fn curve(&self, best: Optimum) -> Curve {
        let (y, factor) = self.measure();
        let end = 2.0 * self.law.mean().max(best.age.unwrap_or(0.0));
        let ages = (0..=CURVE_POINTS).map(|step| end * f64::from(step) / f64::from(CURVE_POINTS));
        let point = |age| (age, self.law.rate(Some(age), &self.costs) * factor);
        Curve {
            name: y.label.into(),
            x: Axis::time("restart age", self.rules.unit),
            y,
            points: ages.filter(|age| self.costs.allows(*age)).map(point).collect(),
            chosen: best.age.map(point),
        }
    }

    /// The daemon's keys are uptimes, so the time before aging is added to each age.
    fn policy(&self, past: &Past, best: Optimum) -> Vec<String> {
        let uptime = |age: f64| self.costs.robust_time + age;
        let rules = Rules { max_age: self.rules.max_age.map(uptime), ..self.rules.clone() };
        let mut lines = vec![policy_block(past, &rules, best.age.map(uptime))];
        if self.costs.robust_time > 0.0 && best.age.is_some() {
            lines.extend([
                "# That age includes `robust_time`. To count from each run's own onset of aging:"
                    .into(),
                "# onset = { reading = \"memory\", above = \"1GiB\" }".into(),
            ]);
        }
        lines
    }
}
