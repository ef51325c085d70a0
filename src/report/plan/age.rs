//! The answer to `[age]`.

use serde_json::json;

use super::{Answer, Axis, Curve, columns};
use crate::config::{Objective, Rules};
use crate::model::Verdict;
use crate::plan::age::{AgePlan, Fit};
use crate::report::paste;
use crate::text::count;
use crate::units::{TimeUnit, show_number};

const CURVE_POINTS: u32 = 120;
/// A fit to fewer failures than this comes with a warning.
const FEW_FAILURES: usize = 10;

pub fn answer(solved: &AgePlan) -> Answer {
    let AgePlan { rules, best, fit, .. } = solved;
    let json = json!({
        // A `history` has a unit of its own.
        "time_unit": rules.unit,
        "verdict": if best.age.is_some() { Verdict::Restart } else { Verdict::Never },
        "age": best.age,
        "rate": best.rate,
        "never_rate": solved.never_rate,
        "availability": solved.availability(),
        "fit": fit,
    });
    let fit_words = fit.iter().flat_map(|fit| fit_words(fit, rules.unit));
    Answer {
        words: solved.words().into_iter().chain(fit_words).collect(),
        table: solved.table(),
        columns: columns(&json, &["age", "rate", "never_rate", "availability"]),
        json,
        policy: solved.policy(),
        curves: vec![solved.curve()],
        notes: solved.past.notes.clone(),
    }
}

fn fit_words(fit: &Fit, unit: TimeUnit) -> Vec<String> {
    let (runs, failures) = (count(fit.runs, "run"), count(fit.failures, "failure"));
    let (shape, scale) = (show_number(fit.shape), unit.show(fit.scale));
    let law = format!(
        "The law is a Weibull of shape {shape} and scale {scale}, fitted to {runs} with {failures}."
    );
    let warning = "That is a rough fit, taken as exact: `rejuvd advise` allows for the doubt.";
    [law].into_iter().chain((fit.failures < FEW_FAILURES).then(|| warning.into())).collect()
}

impl AgePlan {
    fn objective(&self) -> Axis {
        match (self.rules.objective, self.rules.unit) {
            (Objective::Availability, _) => Axis::share("share of time down"),
            (Objective::Cost, TimeUnit::Bare) => Axis::number("cost per unit of time"),
            (Objective::Cost, TimeUnit::Seconds) => Axis::number("cost per hour"),
        }
    }

    fn words(&self) -> Vec<String> {
        let (name, factor) = (self.objective().label, self.rules.rate_scale());
        let [rate, without] =
            [self.best.rate, self.never_rate].map(|rate| show_number(rate * factor));
        let Some(age) = self.best.age else {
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

    fn table(&self) -> Vec<Vec<String>> {
        let (name, factor) = (self.objective().label, self.rules.rate_scale());
        let mean = self.law.mean();
        let mut rows = match self.best.age.filter(|age| *age > 0.0) {
            Some(age) => vec![("half", Some(age / 2.0)), ("twice", Some(age * 2.0))],
            None => vec![("half the mean", Some(mean / 2.0)), ("the mean", Some(mean))],
        };
        rows.insert(0, ("best", self.best.age));
        rows.extend(self.rules.initial_age.map(|age| ("today", Some(age))));
        rows.extend(self.best.age.map(|_| ("no restarts", None)));
        let row = |(label, age): (&str, Option<f64>)| {
            vec![
                label.into(),
                age.map_or("never".into(), |age| self.rules.unit.show_due(age)),
                show_number(self.law.rate(age, &self.costs) * factor),
                format!("{:.1}%", 100.0 * (1.0 - self.law.survival_and_exposure(age).0)),
            ]
        };
        let titles = ["", "age", name, "runs that fail"].map(String::from).to_vec();
        [titles].into_iter().chain(rows.into_iter().map(row)).collect()
    }

    fn curve(&self) -> Curve {
        let (y, factor) = (self.objective(), self.rules.rate_scale());
        let end = 2.0 * self.law.mean().max(self.best.age.unwrap_or(0.0));
        let ages = (0..=CURVE_POINTS).map(|step| end * f64::from(step) / f64::from(CURVE_POINTS));
        let point = |age| (age, self.law.rate(Some(age), &self.costs) * factor);
        Curve {
            name: y.label.into(),
            x: Axis::time("restart age", self.rules.unit),
            y,
            points: ages.filter(|age| self.costs.allows(*age)).map(point).collect(),
            chosen: self.best.age.map(point),
        }
    }

    /// The daemon's keys are uptimes, so the time before aging is added to each age.
    fn policy(&self) -> Vec<String> {
        let uptime = |age: f64| self.costs.robust_time + age;
        let rules = Rules { max_age: self.rules.max_age.map(uptime), ..self.rules.clone() };
        let mut lines = vec![paste::block(&self.past, &rules, self.best.age.map(uptime))];
        if self.costs.robust_time > 0.0 && self.best.age.is_some() {
            lines.extend([
                "# That age includes `robust_time`. To count from each run's own onset of aging:"
                    .into(),
                "# onset = { reading = \"memory\", above = \"1GiB\" }".into(),
            ]);
        }
        lines
    }
}
