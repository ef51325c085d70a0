//! `[age]`: the best restart age under a known or fitted law of lifetimes.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::{Value, json};

use super::answer::Curve;
use super::{Answer, Plan};
use crate::config::{Amount, Downtimes, LawKeys, Objective, RuleKeys, Rules, Time};
use crate::history::{self, Hints, Past};
use crate::model::{Costs, Family, Law, Optimum, Run, Verdict, fit_weibull};
use crate::report::policy_block;
use crate::text::{BadInput, count};
use crate::units::{TimeUnit, show_number};

/// A fit to fewer failures than this comes with a warning.
const FEW_FAILURES: usize = 10;
const CURVE_POINTS: u32 = 120;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    lifetime: Option<LawKeys>,
    mixture: Option<Vec<LawKeys>>,
    background_mean: Option<Time>,
    history: Option<PathBuf>,
    process: Option<String>,
    objective: Option<Objective>,
    failure_cost: Option<Amount>,
    restart_cost: Option<Amount>,
    failure_cost_rate: Option<Amount>,
    restart_cost_rate: Option<Amount>,
    aged_cost_rate: Option<Amount>,
    failure_downtime: Option<Time>,
    restart_downtime: Option<Time>,
    robust_time: Option<Time>,
    initial_age: Option<Time>,
    min_age: Option<Time>,
    max_age: Option<Time>,
}

struct Service {
    law: Law,
    rules: Rules,
    costs: Costs,
}

pub fn solve(plan: &Plan) -> Result<Answer, BadInput> {
    let keys: Keys = plan.keys()?;
    let past = keys.past(plan)?;
    let rules = keys.rules(plan, past.unit)?;
    let known = |key, mixture| plan.law_with_background(key, mixture, keys.background_mean);
    let (law, fit) = match (&keys.lifetime, &keys.mixture, &keys.history) {
        (Some(law), None, None) => (known("lifetime", std::slice::from_ref(law))?, None),
        (None, Some(mixture), None) => (known("mixture", mixture)?, None),
        (None, None, Some(_)) => {
            let fit = Fit::of(&past, &rules).map_err(|message| plan.error("history", message))?;
            (Family::Weibull { shape: fit.shape, scale: fit.scale }.into(), Some(fit))
        }
        _ => return Err(plan.error("", "give exactly one of `lifetime`, `mixture` and `history`")),
    };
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
            "time_unit": (rules.unit == TimeUnit::Seconds).then_some("s"),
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

impl Keys {
    /// Without a `history` there are no runs.
    fn past(&self, plan: &Plan) -> Result<Past, BadInput> {
        let Some(path) = &self.history else {
            if self.process.is_some() {
                return Err(plan.error("process", "`process` goes with `history`: remove it"));
            }
            let (runs, notes) = Default::default();
            return Ok(Past {
                runs,
                unit: plan.unit,
                notes,
                name: None,
                service: None,
                history: None,
            });
        };
        if self.background_mean.is_some() {
            let message = "past runs already hold every kind of failure: remove `background_mean`";
            return Err(plan.error("background_mean", message));
        }
        self.read(plan, &plan.document.resolve(path))
    }

    fn read(&self, plan: &Plan, path: &Path) -> Result<Past, BadInput> {
        let time_unit = plan.bare_unit.map(|unit| unit.as_secs_f64());
        let hints = Hints { process: self.process.clone(), time_unit, ..Hints::default() };
        history::read(path, &hints).map_err(|error| plan.error("history", format!("{error:#}")))
    }

    fn rules(&self, plan: &Plan, unit: TimeUnit) -> Result<Rules, BadInput> {
        let period = plan.bare_unit.map_or(unit.rate_period(), |unit| unit.as_secs_f64());
        let rate = |rate: Option<Amount>| Some(Amount(rate?.0 * unit.rate_period() / period));
        let keys = RuleKeys {
            objective: self.objective,
            failure_cost: self.failure_cost,
            restart_cost: self.restart_cost,
            failure_cost_rate: rate(self.failure_cost_rate),
            restart_cost_rate: rate(self.restart_cost_rate),
            aged_cost_rate: rate(self.aged_cost_rate),
            failure_downtime: self.failure_downtime,
            restart_downtime: self.restart_downtime,
            robust_time: self.robust_time,
            initial_age: self.initial_age,
            min_age: self.min_age,
            max_age: self.max_age,
            ..RuleKeys::default()
        };
        let rules = keys.for_analysis(unit, plan.bare_unit);
        let rules = rules.and_then(|rules| rules.check_restart_is_not_free(0.0).map(|()| rules));
        let rules = rules.map_err(|problem| plan.error(problem.key, problem.message))?;
        if rules.objective == Objective::Availability && self.failure_downtime.is_none() {
            return Err(
                plan.error("objective", "say how long a crash takes: set `failure_downtime`")
            );
        }
        Ok(rules)
    }
}

struct Fit {
    shape: f64,
    scale: f64,
    runs: usize,
    failures: usize,
}

impl Fit {
    fn of(past: &Past, rules: &Rules) -> Result<Self, &'static str> {
        let mut runs = past.lifetimes();
        runs.retain(|run| run.age > 0.0 && run.age >= rules.min_age);
        let failed: Vec<&Run> = runs.iter().filter(|run| run.failed).collect();
        match fit_weibull(&runs) {
            Some(Family::Weibull { shape, scale })
                if failed.iter().any(|run| run != &failed[0]) =>
            {
                Ok(Self { shape, scale, runs: runs.len(), failures: failed.len() })
            }
            _ => Err("a fit needs failures at two ages or more: until then, use `rejuvd advise`"),
        }
    }

    fn words(&self, unit: TimeUnit) -> Vec<String> {
        let (runs, failures) = (count(self.runs, "run"), count(self.failures, "failure"));
        let (shape, scale) = (show_number(self.shape), unit.show(self.scale));
        let fit = format!(
            "The law is a Weibull of shape {shape} and scale {scale}, fitted to {runs} with {failures}."
        );
        let warning = "That is a rough fit, taken as exact: `rejuvd advise` allows for the doubt.";
        [fit].into_iter().chain((self.failures < FEW_FAILURES).then(|| warning.into())).collect()
    }

    fn json(&self) -> Value {
        let Self { shape, scale, runs, failures } = self;
        json!({"law": "weibull", "shape": shape, "scale": scale, "runs": runs, "failures": failures})
    }
}

impl Service {
    fn uptime(&self, age: Option<f64>) -> f64 {
        let mut down =
            Costs::unavailability(self.costs.failure_downtime, self.costs.restart_downtime);
        down.robust_time = self.costs.robust_time;
        1.0 - self.law.rate(age, &down)
    }

    /// The objective's name, and what turns a rate into it.
    fn measure(&self) -> (&'static str, f64) {
        match (self.rules.objective, self.rules.unit) {
            (Objective::Availability, _) => ("share of time down", 1.0),
            (Objective::Cost, TimeUnit::Bare) => ("cost per unit of time", 1.0),
            (Objective::Cost, unit) => ("cost per hour", unit.rate_period()),
        }
    }

    fn words(&self, best: Optimum) -> Vec<String> {
        let (name, factor) = self.measure();
        let never = self.law.rate(None, &self.costs);
        let [rate, without] = [best.rate, never].map(|rate| show_number(rate * factor));
        let Some(age) = best.age else {
            return vec![format!("Never restart: no age brings the {name} below {without}.")];
        };
        let shown = self.rules.unit.show(age);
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
        let (name, factor) = self.measure();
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
                age.map_or("never".into(), |age| self.rules.unit.show(age)),
                show_number(self.law.rate(age, &self.costs) * factor),
                format!("{:.1}%", 100.0 * (1.0 - self.law.outlook(age).0)),
            ]
        };
        let titles = ["", "age", name, "runs that fail"].map(String::from).to_vec();
        [titles].into_iter().chain(rows.into_iter().map(row)).collect()
    }

    fn curve(&self, best: Optimum) -> Curve {
        let (name, factor) = self.measure();
        let end = 2.0 * self.law.mean().max(best.age.unwrap_or(0.0));
        let ages = (0..=CURVE_POINTS).map(|step| end * f64::from(step) / f64::from(CURVE_POINTS));
        let point = |age| (age, self.law.rate(Some(age), &self.costs) * factor);
        Curve {
            name: name.into(),
            x_label: "restart age".into(),
            y_label: name.into(),
            x_is_time: true,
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
