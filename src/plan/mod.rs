//! Plan files to answers. Each model reads its keys from a [`Plan`] and returns an [`Answer`].

mod age;
mod answer;
mod file;
mod job;
mod levels;
mod queue;
mod sweep;

pub use answer::{Answer, Axis, Curve, Kind};
pub use file::Plan;
pub use job::JobPlan;
pub use sweep::Sweep;

use crate::text::BadInput;

type Solver = fn(&Plan) -> Result<Answer, BadInput>;

/// Each model, by the name of its table.
#[rustfmt::skip]
const MODELS: &[(&str, Solver)] = &[
    ("age", age::solve),
    ("levels", levels::solve),
    ("queue", queue::solve),
    ("job", job::solve),
];
