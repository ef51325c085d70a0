//! The mean times of a process's levels and actions, from our own event log.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};

use super::file::LIMIT_MIB;
use super::{HistoryError, log, some_of};
use crate::events::{Effect, Entry, Event, Exit, LEVEL_ENTRIES_LOGGED, RunId, Settled, Tail};
use crate::text;
use crate::units::Mono;

#[derive(Clone, Copy, Debug, Default)]
pub struct Mean {
    total: f64,
    count: u32,
}

impl Mean {
    fn add(&mut self, time: Duration, counts: bool) {
        self.total += time.as_secs_f64();
        self.count += u32::from(counts);
    }

    pub fn seconds(self) -> Option<f64> {
        (self.count > 0).then(|| self.total / f64::from(self.count))
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Stays {
    /// A stay that was cut short adds its time, but no ending.
    pub length: Mean,
    failures: u32,
}

impl Stays {
    fn add(&mut self, lasted: Duration, exit: Exit) {
        self.length.add(lasted, matches!(exit, Exit::Rose | Exit::Failed));
        self.failures += u32::from(exit == Exit::Failed);
    }

    pub fn failure_share(self) -> f64 {
        f64::from(self.failures) / f64::from(self.length.count.max(1))
    }
}

#[derive(Clone, Debug, Default)]
pub struct ActionTimes {
    pub wait: Mean,
    pub takes: Mean,
    /// How often it led to each level. `None` is below them all.
    pub led_to: BTreeMap<Option<String>, u32>,
}

#[derive(Debug, Default)]
pub struct LevelTimes {
    pub process: String,
    pub below: Stays,
    pub stays: BTreeMap<String, Stays>,
    /// By the level whose action it is.
    pub actions: BTreeMap<String, ActionTimes>,
    pub repair: Mean,
    pub notes: Vec<String>,
}

/// What is known of one member's run.
#[derive(Default)]
struct RunState {
    run: Option<(RunId, Mono)>,
    /// The uptime since which it is below all levels.
    below_since: Option<Duration>,
    entries: u32,
    follows_failure: bool,
}

impl LevelTimes {
    /// Reads a state folder or a saved `rejuvd log --json`, for the levels with these `names`.
    pub fn read(path: &Path, process: Option<&str>, names: &[&str]) -> Result<Self> {
        let (entries, notes) = entries(path)?;
        let entered = entries.iter().filter_map(|entry| match &entry.event {
            Event::LevelEntered { level, .. } => Some((entry.process.as_str(), level.as_str())),
            _ => None,
        });
        let entered: BTreeSet<_> = entered.collect();
        let processes: BTreeSet<_> = entered.iter().map(|(process, _)| *process).collect();
        let process = match (process, processes.first()) {
            (_, None) => bail!(HistoryError::NoLevels),
            (Some(name), _) if processes.contains(name) => name,
            (None, Some(only)) if processes.len() == 1 => only,
            _ => bail!(HistoryError::WhoseLevels(processes.into_iter().map(Into::into).collect())),
        };
        let mut times = Self { process: process.into(), notes, ..Self::default() };
        let others = entered.iter().filter(|(of, level)| *of == process && !names.contains(level));
        let others = some_of(others.map(|(_, level)| *level));
        if !others.is_empty() {
            times
                .notes
                .push(format!("the log also has levels that the plan does not name: {others}"));
        }
        let mut states: BTreeMap<&str, RunState> = BTreeMap::new();
        for entry in entries.iter().filter(|entry| entry.process == process) {
            times.add(states.entry(&entry.member).or_default(), entry, names);
        }
        Ok(times)
    }

    fn add(&mut self, state: &mut RunState, entry: &Entry, names: &[&str]) {
        let uptime = state.run.as_ref().map(|(_, began)| entry.mono - *began);
        let mut leave_below = |state: &mut RunState, at: Option<Duration>, exit| {
            if let Some((since, at)) = state.below_since.take().zip(at) {
                self.below.add(at.saturating_sub(since), exit);
            }
        };
        match &entry.event {
            Event::Started { run, uptime, .. }
                if state.run.as_ref().is_none_or(|it| it.0 != *run) =>
            {
                let run = Some((run.clone(), entry.mono - *uptime));
                *state =
                    RunState { run, follows_failure: state.follows_failure, ..RunState::default() };
            }
            Event::Ready { downtime } => {
                if let (true, Some(downtime)) =
                    (std::mem::take(&mut state.follows_failure), downtime)
                {
                    self.repair.add(*downtime, true);
                }
                if state.entries == 0 {
                    state.below_since = state.below_since.or(uptime);
                }
            }
            Event::LevelEntered { level, .. } => {
                state.entries += 1;
                // From here on, the log no longer shows when the run enters a level.
                let is_last = state.entries >= LEVEL_ENTRIES_LOGGED;
                if names.contains(&level.as_str()) {
                    leave_below(state, uptime, Exit::Rose);
                } else if is_last {
                    leave_below(state, uptime, Exit::Stopped);
                }
            }
            Event::LevelLeft { level, lasted, cause, to } if names.contains(&level.as_str()) => {
                self.stays.entry(level.clone()).or_default().add(*lasted, *cause);
                let is_below = to.as_deref().is_none_or(|to| !names.contains(&to));
                let goes_on = matches!(cause, Exit::Fell | Exit::Action);
                if is_below && goes_on && state.entries < LEVEL_ENTRIES_LOGGED {
                    state.below_since = uptime;
                }
            }
            Event::Failed { uptime, .. } => {
                leave_below(state, Some(*uptime), Exit::Failed);
                state.follows_failure = true;
            }
            Event::Rejuvenated { uptime, .. } | Event::Stopped { uptime, .. } => {
                leave_below(state, Some(*uptime), Exit::Stopped);
            }
            Event::ActionSettled(settled) if settled.effect != Effect::CalledOff => {
                self.add_action(settled);
            }
            _ => {}
        }
    }

    fn add_action(&mut self, settled: &Settled) {
        let times = self.actions.entry(settled.record.level.clone()).or_default();
        times.wait.add(settled.record.wait, true);
        if let Some(takes) = settled.takes {
            times.takes.add(takes, true);
        }
        if settled.after.is_some() {
            *times.led_to.entry(settled.to.clone()).or_default() += 1;
        }
    }
}

fn entries(path: &Path) -> Result<(Vec<Entry>, Vec<String>)> {
    if !path.is_dir() {
        let text = text::decode(&text::read_bytes(path, LIMIT_MIB)?);
        let (records, notes) = log::records(&text)?;
        return Ok((records.into_iter().map(|record| record.entry).collect(), notes));
    }
    let mut entries = Vec::new();
    let damage = Tail::new(path, true).read(|record, _| {
        entries.push(record.entry);
        Ok(())
    })?;
    Ok((entries, damage.iter().map(ToString::to_string).collect()))
}
