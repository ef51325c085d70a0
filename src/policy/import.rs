//! Past runs that a process is given.

use serde::{Deserialize, Serialize};

use super::process::Process;
use crate::events::{Decision, Event, Outcome, PastRun, Sifted, shortlist};

/// What came of an import.
#[derive(Debug, Serialize, Deserialize)]
pub struct Imported {
    pub added: usize,
    /// The failures among those added.
    pub failures: usize,
    /// Those added that are shorter than `min_age`.
    pub early: usize,
    pub known: usize,
    pub decision: Decision,
}

impl Process<'_> {
    pub(super) fn import(&mut self, mut runs: Vec<PastRun>) -> Imported {
        runs.iter_mut().for_each(|run| run.early = run.uptime < self.policy.min_age());
        let Sifted { fresh, known } = self.history.sift(shortlist(runs));
        let failures = fresh.iter().filter(|run| run.outcome == Outcome::Failed);
        let (added, failures) = (fresh.len(), failures.count());
        let early = fresh.iter().filter(|run| run.early).count();
        if added > 0 {
            self.record("", Event::Imported { runs: fresh });
            self.reconsider();
        }
        Imported { added, failures, early, known, decision: self.assess() }
    }
}
