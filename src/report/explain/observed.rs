//! What acting would have saved, going by what was logged at the time.

use std::time::Duration;

use serde::Serialize;

use crate::events::{Clock, EndKind, Entry, Event, Gate, History, OpenRun};

/// The runs that ended in `observe` mode.
#[derive(Default, Serialize)]
pub struct Observed {
    pub runs: u64,
    pub failures: u64,
    /// The failures that came after the daemon had logged that it would restart.
    pub failures_after_due: u64,
    /// The restarts that would have been made in the time that those runs took.
    pub restarts: u64,
    #[serde(skip)]
    history: History,
}

impl Observed {
    /// Takes the events of one process, in order.
    pub fn apply(&mut self, entry: &Entry) {
        match entry.event {
            _ if !self.history.observe => {}
            Event::Failed { uptime, kind, .. } => {
                self.end_run(&entry.member, uptime, kind != EndKind::Starved);
            }
            Event::Stopped { uptime, .. } | Event::Rejuvenated { uptime, .. } => {
                self.end_run(&entry.member, uptime, false);
            }
            _ => {}
        }
        self.history.apply(entry);
    }

    fn end_run(&mut self, member: &str, uptime: Duration, failed: bool) {
        self.runs += 1;
        self.failures += u64::from(failed);
        let run = self.history.members.get(member).and_then(|logged| logged.run.as_ref());
        let due_at = |run: &OpenRun| Some(run.deferral(Gate::Observe)?.since - run.since);
        let Some(due_at) = run.and_then(due_at).filter(|at| *at < uptime) else { return };
        self.failures_after_due += u64::from(failed);
        // A run that was found overdue would have been followed by shorter ones.
        let due = self.history.due();
        let due = due.filter(|due| due.clock == Clock::Uptime && !due.after_onset);
        let period = due.map_or(f64::INFINITY, |due| due.value).min(due_at.as_secs_f64());
        let further = if period > 0.0 { (uptime - due_at).as_secs_f64() / period } else { 0.0 };
        self.restarts = self.restarts.saturating_add((1.0 + further) as u64);
    }
}
