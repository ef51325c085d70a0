//! What commands ask of a running daemon, where the files are slow to read or behind.

use std::borrow::Cow;
use std::collections::{BTreeMap, VecDeque};
use std::path::Path;

use anyhow::{Context, Result};

use super::control::{self, Reply, Request};
use crate::events::{self, History, Ledger, PastRun, RunSeries, Runs, SeriesFolder};
use crate::policy::LatestReadings;
use crate::report::RECENT_RUNS;

/// A shorter segment is read, which is quick enough and shows any damage.
const LONG_SEGMENT: u64 = 2 << 20;

/// Every history, with only its recent runs, and of those only the outline.
pub(super) fn of(ledger: &Ledger, log_is_failing: bool, discovery_error: Option<String>) -> Reply {
    let outline = |run: Cow<PastRun>| PastRun {
        kind: run.kind,
        early: run.early,
        ..PastRun::new(run.ended, run.uptime, run.outcome)
    };
    let processes = ledger.processes.iter().map(|(name, history)| {
        let recent = Vec::from_iter(history.recent_runs(RECENT_RUNS).map(outline));
        (name.clone(), with_runs(history, recent.into_iter().rev().collect()).into())
    });
    Reply::Overview { processes: processes.collect(), log_is_failing, discovery_error }
}

/// Field by field, since a copy of every window would take longer than all the rest.
fn with_runs(history: &History, runs: Runs) -> History {
    History {
        runs,
        target: history.target.clone(),
        discovered: history.discovered.clone(),
        fleet: history.fleet.clone(),
        boot: history.boot.clone(),
        forgotten: history.forgotten.clone(),
        version: history.version.clone(),
        decision: history.decision.clone(),
        alarms: history.alarms.clone(),
        pause: history.pause.clone(),
        restarts: VecDeque::new(),
        commands: history.commands.clone(),
        members: history.members.clone(),
        ..*history
    }
}

/// What only a running daemon knows.
#[derive(Default)]
pub struct Troubles {
    /// The log is behind the ledger.
    pub log_failing: bool,
    pub discovery_error: Option<String>,
}

/// `None` when the log should be read instead.
pub fn ask(dir: &Path) -> Option<(Ledger, Troubles)> {
    let is_wanted = events::newest_segment_size(dir).is_some_and(|size| size > LONG_SEGMENT);
    match control::ask(dir, &Request::Overview { is_wanted }) {
        Ok(Some(Reply::Overview { processes, log_is_failing: log_failing, discovery_error })) => {
            Some((Ledger { processes }, Troubles { log_failing, discovery_error }))
        }
        _ => None,
    }
}

/// By process. Only a daemon that answers has any.
pub fn readings(dir: &Path, only: Option<&str>) -> BTreeMap<String, LatestReadings> {
    match control::ask(dir, &Request::Readings { process: only.map(String::from) }) {
        Ok(Some(Reply::Readings { processes })) => processes,
        _ => BTreeMap::new(),
    }
}

/// The thinned readings of a process's runs, oldest first.
pub fn series(dir: &Path, process: &str) -> Result<Vec<RunSeries>> {
    let live = match control::ask(dir, &Request::Series { process: process.into() }) {
        Ok(Some(Reply::Series { runs })) => Some(runs),
        _ => None,
    };
    let folder = SeriesFolder::of(dir);
    folder.read(process, live).with_context(|| {
        let path = folder.path().display();
        format!("cannot read {path} (use sudo, or join the daemon's `control_group`)")
    })
}
