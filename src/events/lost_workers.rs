//! The workers that a service has lost. These names are part of the stored format.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::EndKind;

/// After this long with no loss the trouble is over, and the count begins again.
const OVER_AFTER: Duration = Duration::from_secs(7 * 86_400);

/// Workers that crashed or were killed while their master lived on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WorkerLoss {
    pub count: u64,
    /// Of the latest, as are the next two.
    pub cause: String,
    #[serde(default, skip_serializing_if = "EndKind::is_unknown")]
    pub kind: EndKind,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pid: Option<u32>,
}

/// A member's losses, added up.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LostWorkers {
    #[serde(flatten)]
    pub all: WorkerLoss,
    pub first: Timestamp,
    pub latest: Timestamp,
}

impl LostWorkers {
    pub(super) fn after(earlier: Option<&Self>, loss: &WorkerLoss, now: Timestamp) -> Self {
        let earlier = earlier.filter(|earlier| !earlier.is_over(now));
        let count = loss.count.saturating_add(earlier.map_or(0, |it| it.all.count));
        let first = earlier.map_or(now, |it| it.first);
        Self { all: WorkerLoss { count, ..loss.clone() }, first, latest: now }
    }

    pub fn is_over(&self, now: Timestamp) -> bool {
        Duration::try_from(now.duration_since(self.latest)).is_ok_and(|quiet| quiet > OVER_AFTER)
    }
}
