//! The answer to `[queue]`.

use serde_json::{Value, json};

use super::{Answer, Axis, Curve, columns};
use crate::config::{DEFAULT_MAX_WAIT, DEFAULT_MIN_AGE};
use crate::model::queue::{Goal, Measures, Objective, Outcome, Policy};
use crate::plan::queue::{Assumption, QueuePlan};
use crate::report::paste;
use crate::units::{TimeUnit, from_seconds, show_due, show_number, show_percent};

pub fn answer(solved: &QueuePlan) -> Answer {
    let json = solved.json();
    let mut columns = columns(&json, &["age", "availability", "loss", "response"]);
    columns.push(("feasible".into(), Some(f64::from(solved.is_feasible()))));
    Answer {
        words: solved.words(),
        table: solved.table(),
        policy: solved.policy_keys(),
        curves: solved.curves(),
        notes: solved.assumptions.iter().map(note).collect(),
        columns,
        json,
    }
}

fn note(assumption: &Assumption) -> String {
    match assumption {
        Assumption::HourlyRates => {
            "a rate with no unit is taken as per hour: write \"200/s\" for per second".into()
        }
        Assumption::ThresholdIgnored => "`threshold` counts only with policy = \"idle\"".into(),
        Assumption::Zero(key) => format!("`{key}` is not given, and is taken as 0"),
    }
}

impl QueuePlan {
    fn json(&self) -> Value {
        let fields = |at: &Measures| {
            let availability = 1.0 - at.unavailability;
            json!({"age": at.age, "availability": availability, "loss": at.loss, "response": at.response})
        };
        let (verdict, mut json) = match self.outcome {
            Outcome::Best(at) => (if at.age.is_some() { "restart" } else { "never" }, fields(&at)),
            Outcome::AtOnce(at) => ("restart", fields(&Measures { age: Some(0.0), ..at })),
            Outcome::Unmet(at) => (
                "infeasible",
                json!({"age": null, "availability": null, "loss": null, "response": null, "closest": fields(&at)}),
            ),
        };
        json["verdict"] = verdict.into();
        json["feasible"] = self.is_feasible().into();
        json["never"] = fields(&self.never);
        json
    }

    fn words(&self) -> Vec<String> {
        let best = match self.goal.objective {
            Objective::Availability => "the highest availability",
            Objective::Loss => "the least loss",
            Objective::Response => "the shortest response time",
        };
        let limits = self.limits();
        let within = limits.as_ref().map_or_else(String::new, |limits| format!(" with {limits}"));
        let when = self.at.age.map(|age| {
            let age = self.unit.show_due(age);
            match self.policy {
                Policy::Timer => format!("at an uptime of {age}"),
                Policy::Idle { threshold: 0 } => {
                    format!("once the queue is empty after an uptime of {age}")
                }
                Policy::Idle { threshold } => {
                    format!("once the queue is down to {threshold} after an uptime of {age}")
                }
            }
        });
        let mut words = vec![match (self.outcome, when) {
            (Outcome::Unmet(_), _) => {
                format!("No age meets these limits: {}.", limits.as_deref().unwrap_or_default())
            }
            (Outcome::AtOnce(_), _) => format!(
                "Restarting at once gives {best}{within}. For an age that you can use, \
                 check `restart_downtime`, and limit the loss with `max_loss`."
            ),
            (_, Some(when)) if self.given => format!("Suppose that it restarts {when}."),
            (_, Some(when)) => format!("Restart {when}: that gives {best}{within}."),
            (_, None) => format!("Never restart: that gives {best}{within}."),
        }];
        let [_, availability, loss, response] = self.row(&self.at);
        let lead =
            if matches!(self.outcome, Outcome::Unmet(_)) { "At the closest" } else { "Then" };
        words.push(format!(
            "{lead} it is up {availability} of the time, loses {loss} of the requests, \
             and answers in at most {response} on average."
        ));
        if let Some(limits) = limits.filter(|_| self.given) {
            let verb = if self.is_feasible() { "meets" } else { "does not meet" };
            words.push(format!("That {verb} the limits: {limits}."));
        }
        if self.at.age.is_some_and(|age| self.at.wait > age) {
            words.push("Some runs wait longer than that age again for a short queue.".into());
        }
        words
    }

    fn limits(&self) -> Option<String> {
        let Goal { max_unavailability, max_loss, max_response, .. } = self.goal;
        let limits = [
            max_unavailability.map(|most| format!("availability of at least {}", uptime(most))),
            max_loss.map(|most| format!("loss of at most {}", show_percent(most))),
            max_response.map(|most| format!("response of at most {}", self.response(most))),
        ];
        limits.into_iter().flatten().reduce(|all, next| format!("{all} and {next}"))
    }

    /// Response times differ by less than the whole milliseconds in which ages are shown.
    fn response(&self, time: f64) -> String {
        match self.unit {
            TimeUnit::Seconds if time < 1.0 => format!("{}ms", show_number(time * 1e3)),
            _ => self.unit.show(time),
        }
    }

    fn row(&self, at: &Measures) -> [String; 4] {
        let age = at.age.map_or_else(|| "never".into(), |age| self.unit.show_due(age));
        [age, uptime(at.unavailability), show_percent(at.loss), self.response(at.response)]
    }

    fn table(&self) -> Vec<Vec<String>> {
        let mut ages: Vec<_> = self.nearby.iter().chain([&self.at, &self.never]).collect();
        let order = |at: &Measures| at.age.unwrap_or(f64::INFINITY);
        ages.sort_by(|a, b| order(a).total_cmp(&order(b)));
        ages.dedup_by_key(|at| at.age);
        let row = |at: &Measures| {
            let remark = match (at.age == self.at.age && !self.given, self.goal.excess(at) > 0.0) {
                (true, false) => "best",
                (true, true) => "closest",
                (false, true) => "misses a limit",
                (false, false) => "",
            };
            self.row(at).into_iter().chain([remark.into()]).collect()
        };
        let titles = ["age", "availability", "loss", "response"].map(String::from);
        [titles.into()].into_iter().chain(ages.into_iter().map(row)).collect()
    }

    fn policy_keys(&self) -> Vec<String> {
        let Outcome::Best(at) = self.outcome else {
            return vec!["# There is no age to configure: change the limits.".into()];
        };
        let Some(age) = at.age else {
            return vec!["mode = \"observe\"  # makes no planned restart".into()];
        };
        let has_unit = self.unit == TimeUnit::Seconds;
        // `fixed` is an error without its age, which is a comment until it has a unit.
        let off = if has_unit { "" } else { "# " };
        let mut keys =
            vec![format!("{off}estimator = \"fixed\""), self.time_key("initial_age", age)];
        if has_unit && age < DEFAULT_MIN_AGE.as_secs_f64() {
            keys.push(self.time_key("min_age", age / 2.0));
        }
        if let Policy::Idle { threshold } = self.policy {
            let long = has_unit && at.wait > DEFAULT_MAX_WAIT.as_secs_f64();
            let wait = long.then(|| format!(", {}", self.time_key("max_wait", at.wait)));
            let wait = wait.unwrap_or_default();
            keys.push(
                "# If a connection is not a request, probe the queue's length instead.".into(),
            );
            keys.push(format!("idle = {{ connections = true, threshold = {threshold}{wait} }}"));
        }
        keys.push(paste::ACT.into());
        keys
    }

    /// A line of configuration that sets `key` to a time. It is a comment while the unit is unknown.
    fn time_key(&self, key: &str, time: f64) -> String {
        match self.unit {
            TimeUnit::Seconds => {
                format!("{key} = \"{}\"", show_due(from_seconds(time).as_secs_f64()))
            }
            TimeUnit::Bare => {
                format!("# {key} = {}  (needs a unit: pass --time-unit)", show_number(time))
            }
        }
    }

    fn curves(&self) -> Vec<Curve> {
        let curve = |name: &str, y: Axis, value: fn(&Measures) -> f64| {
            let point = |at: &Measures| Some((at.age?, value(at)));
            // The scan begins at ages so short that they would flatten the rest.
            let least = self.at.age.or(self.scan.last()?.age)? / 20.0;
            let points: Vec<_> = self.scan.iter().filter_map(point).collect();
            (!points.is_empty()).then(|| Curve {
                name: name.into(),
                x: Axis::time("restart age", self.unit),
                y,
                points: points.into_iter().filter(|point| point.0 >= least).collect(),
                chosen: point(&self.at).filter(|_| self.is_feasible()),
            })
        };
        let response = Axis::time("bound on the mean response time", self.unit);
        let curves = [
            curve("availability", Axis::share("share of the time up"), |at| {
                1.0 - at.unavailability
            }),
            curve("loss", Axis::share("share of requests lost"), |at| at.loss),
            curve("response", response, |at| at.response),
        ];
        curves.into_iter().flatten().collect()
    }
}

/// Availability, with enough nines to show three digits of what is missing.
fn uptime(unavailability: f64) -> String {
    let decimals = (-unavailability.log10().floor()).clamp(1.0, 10.0) as usize;
    let text = format!("{:.decimals$}", 100.0 * (1.0 - unavailability));
    format!("{}%", text.trim_end_matches('0').trim_end_matches('.'))
}
