//! The answer to `[levels]`.

use serde_json::{Map, Value, json};

use super::{Answer, Axis, Curve, levels_paste};
use crate::model::levels::{Assignment, Measures, Search};
use crate::plan::Plan;
use crate::plan::levels::{Goal, LevelsPlan, Outcome};
use crate::text::{BadInput, count};
use crate::units::{TimeUnit, show_number};

/// Of the unbeaten assignments. JSON has them all.
const ROWS_SHOWN: usize = 8;
const MEASURES: [&str; 3] = ["performance", "availability", "cost"];

pub fn answer(plan: &Plan, solved: &LevelsPlan) -> Result<Answer, BadInput> {
    let refused = |error| plan.error("level", format!("the daemon would refuse {error}"));
    Ok(Answer {
        words: solved.words(),
        table: solved.table(),
        json: solved.json(),
        columns: solved.columns(),
        policy: levels_paste::policy(solved).map_err(refused)?,
        curves: solved.curves(),
        notes: solved.inputs.logged.as_ref().map_or(Vec::new(), |log| log.notes.clone()),
    })
}

impl LevelsPlan {
    fn describe(&self, assignment: &Assignment) -> String {
        if let Some(name) = self.policy_name(assignment) {
            return name.into();
        }
        let name = |index: &Option<usize>| index.map(|index| &self.inputs.origins[index].0);
        let (mut parts, mut first) = (Vec::new(), 0);
        for alike in assignment.chunk_by(|a, b| name(a) == name(b)) {
            let last = first + alike.len() - 1;
            let until = if last > first { format!("-{last}") } else { String::new() };
            parts.extend(name(&alike[0]).map(|name| format!("{name} at {first}{until}")));
            first = last + 1;
        }
        if parts.is_empty() { "no action".into() } else { parts.join(", ") }
    }

    fn words(&self) -> Vec<String> {
        let goal = match self.keys.objective {
            Goal::Cost => "cost",
            Goal::Availability => "availability",
            Goal::Performance => "performance",
        };
        let Search { unbeaten, complete, .. } = &self.search;
        let tried = count(self.search.tried(), "assignment");
        let found = match unbeaten.len() {
            1 => "it is the best on performance, availability and cost alike".into(),
            many => format!("{many} are unbeaten: each is better than any other on some measure"),
        };
        let mut words = vec![
            format!("The best choice for {goal} is: {}.", self.describe(&self.best().0)),
            format!("Of {tried} of actions to levels, {found}."),
        ];
        if !complete {
            words.push("There are too many to try them all, so a better one may exist.".into());
        }
        if unbeaten.len() > ROWS_SHOWN {
            words.push(format!("The first {ROWS_SHOWN} are shown, and --json has the rest."));
        }
        let logged = self.inputs.logged.as_ref();
        words.extend(
            logged.map(|log| format!("Times left out come from the log of `{}`.", log.process)),
        );
        words
    }

    /// As they are shown, with the cost per hour where times have units.
    fn shown(&self, measures: &Measures) -> [f64; 3] {
        Measures { cost: measures.cost * self.unit.rate_period(), ..*measures }.values()
    }

    fn axes(&self) -> [Axis; 3] {
        let cost = if self.unit == TimeUnit::Seconds { "cost per hour" } else { "cost rate" };
        [Axis::number(MEASURES[0]), Axis::share(MEASURES[1]), Axis::number(cost)]
    }

    fn table(&self) -> Vec<Vec<String>> {
        let row = |name: &str, when: &str, measures: &Measures, remark: &str| {
            let [performance, up, cost] = self.shown(measures);
            let (performance, cost) = (show_number(performance), show_number(cost));
            let up = format!("{:.4}%", 100.0 * up);
            vec![name.into(), when.into(), performance, up, cost, remark.into()]
        };
        let titles = ["policy", "when"].into_iter().chain(self.axes().map(|axis| axis.label));
        let mut rows = vec![titles.map(String::from).collect()];
        for outcome in &self.outcomes {
            let remark = if self.is_beaten(outcome) { "" } else { "unbeaten" };
            rows.push(row(&outcome.name, "long run", &outcome.steady, remark));
            if let Some((at, last)) = self.at.zip(outcome.transient.last()) {
                rows.push(row("", &format!("at {}", self.unit.show(at)), last, ""));
            }
        }
        let found = self.search.unbeaten.iter().take(ROWS_SHOWN);
        let found = found.filter(|(assignment, _)| self.policy_name(assignment).is_none());
        rows.extend(
            found.map(|(it, steady)| row(&self.describe(it), "long run", steady, "unbeaten")),
        );
        rows
    }

    fn json(&self) -> Value {
        let system = &self.inputs.system;
        let policy = |outcome: &Outcome| {
            let transient = outcome.transient.iter().enumerate().map(|(step, measures)| {
                let mut point = json!(measures);
                point["time"] = self.time_of(step).into();
                point
            });
            let fields = json!({
                "steady": outcome.steady,
                "at": outcome.transient.last(),
                "over_time": transient.collect::<Vec<_>>(),
                "unbeaten": !self.is_beaten(outcome),
            });
            (outcome.name.clone(), fields)
        };
        let action = |index: &usize| {
            let (it, name) = (&system.actions[*index], &self.inputs.origins[*index].0);
            json!({"level": it.level, "name": name, "wait": it.wait, "takes": it.takes, "to": it.to})
        };
        let unbeaten = self.search.unbeaten.iter().map(|(assignment, steady)| {
            let actions: Vec<_> = assignment.iter().flatten().map(action).collect();
            json!({"policy": self.policy_name(assignment), "actions": actions, "steady": steady})
        });
        let levels = system.levels.iter();
        let levels = levels.map(|it| json!({"stay": it.stay, "failure_share": it.failure_share}));
        json!({
            "policies": self.outcomes.iter().map(policy).collect::<Map<_, _>>(),
            "unbeaten": unbeaten.collect::<Vec<_>>(),
            "search": {"tried": self.search.tried(), "complete": self.search.complete},
            "level": levels.collect::<Vec<_>>(),
            "repair": {"takes": system.repair_takes},
        })
    }

    fn columns(&self) -> Vec<(String, Option<f64>)> {
        let mut groups = vec![("best".to_owned(), &self.best().1)];
        for Outcome { name, steady, transient } in &self.outcomes {
            groups.push((format!("{name}.steady"), steady));
            groups.extend(transient.last().map(|last| (format!("{name}.at"), last)));
        }
        let columns = groups.iter().flat_map(|(group, measures)| {
            let named = MEASURES.into_iter().zip(measures.values());
            named.map(move |(measure, value)| (format!("{group}.{measure}"), Some(value)))
        });
        columns.collect()
    }

    /// Each measure of each policy over time.
    fn curves(&self) -> Vec<Curve> {
        let outcomes = || self.outcomes.iter().filter(|outcome| !outcome.transient.is_empty());
        let curves = self.axes().into_iter().enumerate().flat_map(|(measure, y)| {
            outcomes().map(move |outcome| {
                let transient = outcome.transient.iter().enumerate();
                let points =
                    transient.map(|(step, it)| (self.time_of(step), self.shown(it)[measure]));
                Curve {
                    name: outcome.name.clone(),
                    x: Axis::time("time since a fresh start", self.unit),
                    y,
                    points: points.collect(),
                    chosen: None,
                }
            })
        });
        curves.collect()
    }
}
