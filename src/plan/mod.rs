//! Plan files to solutions. Each model reads its keys from a [`Plan`], and returns data.

pub mod age;
mod file;
mod job;
pub mod levels;
pub mod queue;
mod sweep;

pub use file::Plan;
pub use job::JobPlan;
pub use sweep::{Step, Sweep};

use crate::text::BadInput;

pub enum Solution {
    Age(Box<age::AgePlan>),
    Levels(Box<levels::LevelsPlan>),
    Queue(Box<queue::QueuePlan>),
    Job(Box<JobPlan>),
}

type Solver = fn(&Plan) -> Result<Solution, BadInput>;

/// Each model, by the name of its table.
const MODELS: &[(&str, Solver)] = &[
    ("age", |plan| Ok(Solution::Age(age::solve(plan)?.into()))),
    ("levels", |plan| Ok(Solution::Levels(levels::solve(plan)?.into()))),
    ("queue", |plan| Ok(Solution::Queue(queue::solve(plan)?.into()))),
    ("job", |plan| Ok(Solution::Job(JobPlan::new(plan)?.into()))),
];
