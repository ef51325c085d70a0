//! A decision, as it is logged. These names are part of the stored format.

use serde::{Deserialize, Serialize};

use super::Clock;
use crate::model::Verdict;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Decision {
    pub verdict: Verdict,
    pub due: Option<Due>,
    /// The uptime at which a run is due when the clock of `due` is of no use for it.
    #[serde(rename = "fallback_uptime_s", default, skip_serializing_if = "Option::is_none")]
    pub fallback: Option<f64>,
    /// The uptime at which a run is due in any case, for what that clock does not explain.
    #[serde(rename = "latest_uptime_s", default, skip_serializing_if = "Option::is_none")]
    pub latest: Option<f64>,
    pub estimator: String,
    pub ttt: Answer,
    pub npi: Answer,
    pub runs: usize,
    pub failures: usize,
    /// That the risk of failure rises with age. It needs a failure.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub aging_chance: Option<f64>,
    pub reason: String,
}

/// The age at which a run is restarted.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Due {
    pub clock: Clock,
    pub value: f64,
    /// It is counted from the onset of aging, and not from the start.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub after_onset: bool,
}

impl Due {
    /// "21h 40m", "1.7 GiB", "2h after the onset".
    pub fn show(&self) -> String {
        let value = self.clock.show_due(self.value);
        match self.after_onset {
            true if self.value == 0.0 => "at the onset".into(),
            true => format!("{value} after the onset"),
            false => value,
        }
    }
}

/// One estimator's answer, without its curve.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Answer {
    pub verdict: Verdict,
    pub age: Option<f64>,
    pub rate: Option<f64>,
}
