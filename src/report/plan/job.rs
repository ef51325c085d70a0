//! The answer to `[job]`.

use serde_json::json;

use super::{Answer, Axis, Curve, columns};
use crate::model::job::{Count, Detection, Schedule};
use crate::plan::JobPlan;
use crate::text::count;
use crate::units::{TimeUnit, show_number, show_percent};

pub fn answer(solved: &JobPlan) -> Answer {
    let Schedule { points, completion, success } = &solved.schedule;
    let without = solved.job.follow(Vec::new()).completion;
    let note = "the search ends at this many points, and more may do better: \
                see that `restart_downtime` is all that a point takes";
    let json = json!({
        "completion": completion,
        "completion_without_points": without,
        "success": success,
        "points": points,
        "spacing": solved.spacing(),
    });
    let mut columns = columns(&json, &["completion", "success"]);
    columns.push(("count".into(), Some(points.len() as f64)));
    columns.push(("first_point".into(), points.first().copied()));
    Answer {
        words: solved.words(without),
        table: solved.table(),
        json,
        columns,
        policy: solved.command_line(),
        curves: solved.curve().into_iter().collect(),
        notes: solved.is_at_limit().then(|| note.into()).into_iter().collect(),
    }
}

impl JobPlan {
    fn words(&self, without: f64) -> Vec<String> {
        let Schedule { points, completion, success } = &self.schedule;
        let number = count(points.len(), "point");
        let advice = match (self.spacing(), self.count) {
            (_, Count::Best { .. }) if points.is_empty() => {
                "Points do not pay for this job.".into()
            }
            _ if points.is_empty() => "This plan has no points.".into(),
            (Some(spacing), _) => {
                format!("Rejuvenate every {}, at {number}.", self.unit.show(spacing))
            }
            (None, _) => format!("Rejuvenate at {number}, as in the table."),
        };
        let against = match without.is_finite() {
            _ if points.is_empty() => String::new(),
            true => format!(", against {} with no points", self.unit.show(without)),
            false => "; with no points it as good as never does".into(),
        };
        let mut words = vec![
            advice,
            format!("The job finishes in {} on average{against}.", self.unit.show(*completion)),
            format!("Of all attempts, {} finish.", show_percent(*success)),
        ];
        if *completion > without {
            words.push("These points cost more than they save: try points = \"best\".".into());
        }
        words
    }

    fn table(&self) -> Vec<Vec<String>> {
        let titles = ["point", "after working", "since the last", "jobs this long"];
        let mut last = 0.0;
        let rows = (1..).zip(&self.schedule.points).map(|(number, &point): (u32, _)| {
            let gap = point - std::mem::replace(&mut last, point);
            let share = show_percent(self.job.length.survival(point));
            vec![number.to_string(), self.unit.show(point), self.unit.show(gap), share]
        });
        let titles = (!self.schedule.points.is_empty()).then(|| titles.map(String::from).to_vec());
        titles.into_iter().chain(rows).collect()
    }

    fn command_line(&self) -> Vec<String> {
        // Rounding to two units, as for people, would merge close points.
        let time = |time: f64| match self.unit {
            TimeUnit::Seconds if time >= 1000.0 => format!("{time:.0}s"),
            TimeUnit::Seconds => format!("{}s", (time * 1000.0).ceil() / 1000.0),
            TimeUnit::Bare => show_number(time),
        };
        let mut words = vec!["rejuvd job".to_owned()];
        let mut blanks = vec!["COMMAND is the job"];
        if !self.schedule.points.is_empty() {
            let mut points: Vec<_> =
                self.schedule.points.iter().map(|point| time(*point)).collect();
            points.dedup();
            words.push(format!("--at {} --signal SIGNAL", points.join(",")));
            blanks.push("SIGNAL rejuvenates it (or use --action)");
        }
        if self.job.detection == Detection::AtPoints {
            words.push("--check CHECK".into());
            blanks.push("CHECK exits with 0 while it is sound");
        }
        if self.job.downtime > 0.0 && !self.schedule.points.is_empty() {
            words.push(format!("--restart-downtime {}", time(self.job.downtime)));
        }
        words.extend(self.job.deadline.map(|deadline| format!("--deadline {}", time(deadline))));
        if self.unit == TimeUnit::Bare {
            words.push("--time-unit UNIT".into());
            blanks.push("UNIT is that of your times, such as h");
        }
        vec![format!("# {}.", blanks.join("; ")), format!("{} -- COMMAND", words.join(" "))]
    }

    /// The completion time, were all the points earlier or later in proportion.
    fn curve(&self) -> Option<Curve> {
        let Schedule { points, completion, .. } = &self.schedule;
        let (first, last) = (*points.first()?, *points.last()?);
        let factors = (2..=20).map(|tenths| f64::from(tenths) / 10.0);
        let in_time =
            factors.filter(|factor| self.job.deadline.is_none_or(|end| last * factor < end));
        let stretched = in_time.map(|factor| {
            let points = points.iter().map(|point| point * factor).collect();
            (first * factor, self.job.follow(points).completion)
        });
        Some(Curve {
            name: "completion".into(),
            x: Axis::time("first point, with the others in proportion", self.unit),
            y: Axis::time("expected completion time", self.unit),
            points: stretched.filter(|point| point.1.is_finite()).collect(),
            chosen: Some((first, *completion)),
        })
    }
}
