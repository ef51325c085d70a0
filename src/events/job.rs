//! One attempt at a finite job, as it is stored.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum JobOutcome {
    Finished,
    Failed,
    /// A check found a failure, which came at some time since the last rejuvenation.
    CheckFailed,
    Deadline,
    /// It was ended from outside, which says nothing against the job.
    #[serde(other)]
    Stopped,
}

/// All that an attempt teaches, in one record, so that attempts may overlap in the log.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct JobAttempt {
    pub attempt: u32,
    pub outcome: JobOutcome,
    pub cause: String,
    /// The time that it worked, which leaves out the time at its points.
    pub worked_s: f64,
    /// The times worked at which it was rejuvenated.
    pub rejuvenated_s: Vec<f64>,
    /// The time that those points took in all.
    pub paused_s: f64,
}
