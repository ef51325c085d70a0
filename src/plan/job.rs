//! `[job]`: at which points to rejuvenate a job of random length.

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::json;
use toml::Value;

use super::{Answer, Axis, Curve, Plan};
use crate::config::{Amount, LawKeys, Time};
use crate::model::job::{Count, Detection, Job, MOST_POINTS, Recovery, Schedule};
use crate::text::{BadInput, count};
use crate::units::{TimeUnit, show_number, show_percent};

const BEST: Count = Count::Best { most: MOST_POINTS / 2, slack: 1e-5 };

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    length: LawKeys,
    lifetime: LawKeys,
    deadline: Option<Time>,
    restart_downtime: Option<Time>,
    #[serde(default)]
    recovery: RecoveryKeys,
    #[serde(default)]
    detection: Detection,
    points: Option<Points>,
    #[serde(default)]
    periodic: bool,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, such as { fixed = \"1m\", per_time = 0.1 }")]
struct RecoveryKeys {
    fixed: Option<Time>,
    per_time: Option<Amount>,
}

struct Points(Count);

impl<'de> Deserialize<'de> for Points {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let number = match Value::deserialize(input)? {
            Value::String(word) if word == "best" => return Ok(Self(BEST)),
            Value::String(text) => text.trim().parse().unwrap_or(f64::NAN),
            Value::Integer(number) => number as f64,
            Value::Float(number) => number,
            _ => f64::NAN,
        };
        if number.fract() == 0.0 && (0.0..=MOST_POINTS as f64).contains(&number) {
            return Ok(Self(Count::Exactly(number as usize)));
        }
        Err(Error::custom(format!("write \"best\", or a whole number from 0 to {MOST_POINTS}")))
    }
}

/// A `[job]` table, solved.
pub struct JobPlan {
    pub job: Job,
    pub schedule: Schedule,
    count: Count,
    periodic: bool,
}

impl JobPlan {
    pub fn new(plan: &Plan) -> Result<Self, BadInput> {
        let keys: Keys = plan.keys()?;
        let job = Job {
            length: plan.law("length", &[keys.length], None)?,
            lifetime: plan.law("lifetime", &[keys.lifetime], None)?,
            deadline: keys.deadline.map(|time| plan.positive_time("deadline", time)).transpose()?,
            downtime: plan.time_or_zero("restart_downtime", keys.restart_downtime)?,
            recovery: Recovery {
                fixed: plan.time_or_zero("recovery.fixed", keys.recovery.fixed)?,
                per_time: keys.recovery.per_time.map_or(0.0, |share| share.0),
            },
            detection: keys.detection,
        };
        let (count, periodic) = (keys.points.map_or(BEST, |points| points.0), keys.periodic);
        let schedule = if periodic { job.best_periodic(count) } else { job.best(count) };
        if schedule.completion.is_finite() {
            return Ok(Self { job, schedule, count, periodic });
        }
        Err(if job.deadline.is_some_and(|deadline| job.length.survival(deadline) > 0.999) {
            plan.error("deadline", "the job as good as never finishes in time: raise `deadline`")
        } else {
            let advice = "raise `points`, or check `length` and `lifetime`";
            plan.error("points", format!("the job as good as always fails first: {advice}"))
        })
    }

    fn spacing(&self) -> Option<f64> {
        self.schedule.points.first().copied().filter(|_| self.periodic)
    }

    fn words(&self, plan: &Plan, without: f64) -> Vec<String> {
        let Schedule { points, completion, success } = &self.schedule;
        let number = count(points.len(), "point");
        let advice = match (self.spacing(), self.count) {
            (_, Count::Best { .. }) if points.is_empty() => {
                "Points do not pay for this job.".into()
            }
            _ if points.is_empty() => "This plan has no points.".into(),
            (Some(spacing), _) => format!("Rejuvenate every {}, at {number}.", plan.show(spacing)),
            (None, _) => format!("Rejuvenate at {number}, as in the table."),
        };
        let against = match without.is_finite() {
            _ if points.is_empty() => String::new(),
            true => format!(", against {} with no points", plan.show(without)),
            false => "; with no points it as good as never does".into(),
        };
        let mut words = vec![
            advice,
            format!("The job finishes in {} on average{against}.", plan.show(*completion)),
            format!("Of all attempts, {} finish.", show_percent(*success)),
        ];
        if *completion > without {
            words.push("These points cost more than they save: try points = \"best\".".into());
        }
        words
    }

    fn table(&self, plan: &Plan) -> Vec<Vec<String>> {
        let titles = ["point", "after working", "since the last", "jobs this long"];
        let mut last = 0.0;
        let rows = (1..).zip(&self.schedule.points).map(|(number, &point): (u32, _)| {
            let gap = point - std::mem::replace(&mut last, point);
            let share = show_percent(self.job.length.survival(point));
            vec![number.to_string(), plan.show(point), plan.show(gap), share]
        });
        let titles = (!self.schedule.points.is_empty()).then(|| titles.map(String::from).to_vec());
        titles.into_iter().chain(rows).collect()
    }

    fn command_line(&self, unit: TimeUnit) -> Vec<String> {
        // Rounding to two units, as for people, would merge close points.
        let time = |time: f64| match unit {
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
        if unit == TimeUnit::Bare {
            words.push("--time-unit UNIT".into());
            blanks.push("UNIT is that of your times, such as h");
        }
        vec![format!("# {}.", blanks.join("; ")), format!("{} -- COMMAND", words.join(" "))]
    }

    /// The completion time, were all the points earlier or later in proportion.
    fn curve(&self, unit: TimeUnit) -> Option<Curve> {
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
            x: Axis::time("first point, with the others in proportion", unit),
            y: Axis::time("expected completion time", unit),
            points: stretched.filter(|point| point.1.is_finite()).collect(),
            chosen: Some((first, *completion)),
        })
    }
}

pub fn solve(plan: &Plan) -> Result<Answer, BadInput> {
    let solved = JobPlan::new(plan)?;
    let Schedule { points, completion, success } = &solved.schedule;
    let without = solved.job.follow(Vec::new()).completion;
    let at_limit = matches!(solved.count, Count::Best { most, .. } if points.len() == most);
    let note = "the search ends at this many points, and more may do better: \
                see that `restart_downtime` is all that a point takes";
    let columns = [
        ("completion", Some(*completion)),
        ("success", Some(*success)),
        ("count", Some(points.len() as f64)),
        ("first_point", points.first().copied()),
    ];
    Ok(Answer {
        words: solved.words(plan, without),
        table: solved.table(plan),
        json: json!({
            "completion": completion,
            "completion_without_points": without,
            "success": success,
            "points": points,
            "spacing": solved.spacing(),
        }),
        columns: columns.map(|(name, value)| (name.into(), value)).into(),
        policy: solved.command_line(plan.unit),
        curves: solved.curve(plan.unit).into_iter().collect(),
        notes: at_limit.then(|| note.into()).into_iter().collect(),
    })
}
