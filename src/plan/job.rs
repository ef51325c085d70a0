//! `[job]`: at which points to rejuvenate a job of random length.

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use toml::Value;

use super::Plan;
use crate::config::{Amount, LawKeys, Time};
use crate::model::job::{Count, Detection, Job, MOST_POINTS, Recovery, Schedule};
use crate::text::BadInput;
use crate::units::TimeUnit;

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
    pub count: Count,
    pub unit: TimeUnit,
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
            return Ok(Self { job, schedule, count, unit: plan.unit, periodic });
        }
        Err(if job.deadline.is_some_and(|deadline| job.length.survival(deadline) > 0.999) {
            plan.error("deadline", "the job as good as never finishes in time: raise `deadline`")
        } else {
            let advice = "raise `points`, or check `length` and `lifetime`";
            plan.error("points", format!("the job as good as always fails first: {advice}"))
        })
    }

    pub fn spacing(&self) -> Option<f64> {
        self.schedule.points.first().copied().filter(|_| self.periodic)
    }

    /// The search ended at its most points, so more may do better.
    pub fn is_at_limit(&self) -> bool {
        matches!(self.count, Count::Best { most, .. } if self.schedule.points.len() == most)
    }
}
