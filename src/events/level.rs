//! Levels of degradation and their actions. These names are part of the stored format.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Entry, Gate, History, Reading, RunId};
use crate::units::{Mono, optional_seconds, seconds};

/// Entries into levels that are logged for one run. Actions do not depend on them.
pub const LEVEL_ENTRIES_LOGGED: u32 = 40;
/// Names of commands that are remembered, for a configuration that keeps changing them.
const COMMANDS_KEPT: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ActionKind {
    Signal,
    Command,
    Restart,
}

/// Why a run left a level.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Exit {
    Rose,
    Fell,
    Action,
    Failed,
    Rejuvenated,
    Stopped,
    Reconfigured,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Effect {
    Helped,
    NoHelp,
    Failed,
    /// The reading could not be taken afterwards.
    Unknown,
    CalledOff,
}

/// An action that we set out to take.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ActionRecord {
    /// Whose action it is.
    pub level: String,
    pub action: ActionKind,
    /// The level that called for it, and its threshold.
    pub from: String,
    pub above: f64,
    pub reading: Reading,
    pub before: f64,
    #[serde(rename = "wait_s", with = "seconds")]
    pub wait: Duration,
    /// How often in a row it has come as soon as it was allowed to.
    pub repeats: u32,
    pub last_resort: bool,
}

impl ActionRecord {
    /// Why it is taken.
    pub fn grounds(&self) -> String {
        let [value, above] = [self.before, self.above].map(|value| self.reading.show(value));
        let lead = format!("{} is at {value}, and `{}` begins at {above}", self.reading, self.from);
        if self.from == self.level {
            lead
        } else {
            format!("{lead}; `{}` is next to try", self.level)
        }
    }
}

/// What came of an action.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settled {
    #[serde(flatten)]
    pub record: ActionRecord,
    pub effect: Effect,
    #[serde(rename = "takes_s", with = "optional_seconds")]
    pub takes: Option<Duration>,
    pub after: Option<f64>,
    pub recovered: Option<f64>,
    /// The level that `after` lies in.
    pub to: Option<String>,
    pub run_ended: bool,
    pub reason: String,
}

/// An action, from the intent until it has settled. It outlives the run and the boot.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attempt {
    #[serde(rename = "deed")]
    pub record: ActionRecord,
    pub run: RunId,
    pub pid: u32,
    /// Unknown after a reboot.
    #[serde(rename = "since_s")]
    pub since: Option<Mono>,
    #[serde(rename = "done_s")]
    pub done: Option<Mono>,
    #[serde(rename = "takes_s", with = "optional_seconds")]
    pub takes: Option<Duration>,
}

/// An action that did not bring its reading below a threshold.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Spent {
    pub action: ActionKind,
    pub reading: Reading,
    pub above: f64,
}

/// The latest time that a level's command was run, by any member.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CommandRun {
    pub time: Timestamp,
    /// It was the last one before the machine went down.
    pub before_reboot: bool,
}

/// Where one run stands.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Standing {
    /// The levels that it is in, and since when.
    pub stays: BTreeMap<String, Mono>,
    /// How many entries have been logged, which is bounded.
    pub entries: u32,
    /// When each level's action was last taken, and its `repeats`.
    pub actions: BTreeMap<String, (Mono, u32)>,
}

impl History {
    pub(super) fn start_action(&mut self, entry: &Entry, record: &ActionRecord) {
        if record.action == ActionKind::Command {
            let oldest = self.commands.iter().min_by_key(|(_, run)| run.time);
            if let Some((name, _)) = oldest.filter(|_| self.commands.len() >= COMMANDS_KEPT) {
                self.commands.remove(&name.clone());
            }
            let run = CommandRun { time: entry.time, before_reboot: false };
            self.commands.insert(record.level.clone(), run);
        }
        let state = self.member_state(entry);
        let Some(run) = &mut state.run else { return };
        run.last_seen = entry.mono;
        run.levels.actions.insert(record.level.clone(), (entry.mono, record.repeats));
        if record.action != ActionKind::Restart {
            // The run goes on, and what next holds it back is news.
            run.deferrals.retain(|held| matches!(held.gate, Gate::Overdue | Gate::HighStart));
        }
        let (record, since) = (record.clone(), Some(entry.mono));
        state.attempt = Some(Box::new(Attempt {
            record,
            run: run.id.clone(),
            pid: run.pid,
            since,
            done: None,
            takes: None,
        }));
    }

    pub(super) fn settle_action(&mut self, entry: &Entry, settled: &Settled) {
        let ActionRecord { level, action, reading, above, .. } = settled.record.clone();
        let state = self.member_state(entry);
        state.attempt = None;
        match settled.effect {
            Effect::Helped | Effect::Unknown => {}
            Effect::NoHelp | Effect::Failed => {
                state.spent.insert(level, Spent { action, reading, above });
            }
            Effect::CalledOff => {
                if let Some(run) = &mut state.run {
                    run.levels.actions.remove(&level);
                }
                self.commands.remove(&level);
            }
        }
    }

    pub(super) fn note_reboot(&mut self, entry: &Entry) {
        if let Some(last) = self.commands.values_mut().max_by_key(|run| run.time) {
            last.before_reboot = true;
        }
        for attempt in self.members.values_mut().filter_map(|state| state.attempt.as_mut()) {
            (attempt.since, attempt.done) = (None, attempt.done.map(|_| entry.mono));
        }
    }
}
