//! The ledger as far as `status` needs it, from a running daemon, when the log is slow to read.

use std::collections::VecDeque;
use std::path::Path;

use super::control::{self, Reply, Request};
use crate::events::{self, History, Ledger, PastRun};
use crate::report::RECENT_RUNS;

/// A shorter segment is read, which is quick enough and works even if the daemon is stuck.
const LONG_SEGMENT: u64 = 2 << 20;

/// Every history, with only its recent runs, and of those only the outline.
pub(super) fn of(ledger: &Ledger) -> Reply {
    let outline = |run: &PastRun| PastRun::new(run.ended, run.uptime, run.outcome);
    let processes = ledger.processes.iter().map(|(name, history)| {
        let recent = history.runs.iter().skip(history.runs.len().saturating_sub(RECENT_RUNS));
        (name.clone(), with_runs(history, recent.map(outline).collect()))
    });
    Reply::Overview { processes: processes.collect() }
}

/// Field by field, since a copy of every window would take longer than all the rest.
fn with_runs(history: &History, runs: VecDeque<PastRun>) -> History {
    History {
        runs,
        target: history.target.clone(),
        boot: history.boot.clone(),
        forgotten: history.forgotten.clone(),
        version: history.version.clone(),
        decision: history.decision.clone(),
        alarm: history.alarm.clone(),
        alarm_member: history.alarm_member.clone(),
        hidden_alarm: None,
        pause: history.pause.clone(),
        restarts: VecDeque::new(),
        commands: history.commands.clone(),
        seats: history.seats.clone(),
        ..*history
    }
}

/// `None` when the log should be read instead.
pub fn ask(dir: &Path) -> Option<Ledger> {
    events::newest_segment_size(dir).filter(|size| *size > LONG_SEGMENT)?;
    match control::ask(dir, &Request::Overview) {
        Ok(Some(Reply::Overview { processes })) => Some(Ledger { processes }),
        _ => None,
    }
}
