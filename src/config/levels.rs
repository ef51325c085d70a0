//! The `levels` and `limits` keys: thresholds on a reading, and what to do at each.

use std::time::Duration;

use rustix::process::Signal;
use schemars::JsonSchema;
use serde::Deserialize;

use super::policy::span_or;
use super::values::Quantity;
use super::{Argv, Keys, Problem, Span, StopSignal, ValueError};
use crate::events::{ActionKind, Reading};

/// Of `levels`, and of `limits`.
const MOST: usize = 16;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "a table, such as { reading = \"memory\", above = \"1GiB\", signal = \"HUP\" }"
)]
pub struct LevelKeys {
    /// What the log and `status` call it.
    name: Option<String>,
    /// What is measured.
    reading: Reading,
    /// A size for memory or the heap, a duration for CPU time or latency, and otherwise a number.
    above: Quantity,
    /// How long the reading has to stay there before the action.
    r#for: Option<Span>,
    /// A signal to send to the main process.
    signal: Option<StopSignal>,
    /// A command to run.
    command: Option<Argv>,
    /// Make a planned restart.
    restart: Option<bool>,
    /// How long the action gets to take effect.
    settle: Option<Span>,
    /// How long `command` may take.
    timeout: Option<Span>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "a table, such as { reading = \"memory\", above = \"1GiB\", for = \"5m\" }"
)]
pub struct LimitKeys {
    /// What is measured.
    reading: Reading,
    /// A size for memory or the heap, a duration for CPU time or latency, and otherwise a number.
    above: Quantity,
    /// How long the reading has to stay there before the restart.
    r#for: Option<Span>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Remedy {
    Signal(Signal),
    Command { argv: Argv, timeout: Duration },
    Restart,
}

impl Remedy {
    pub fn kind(&self) -> ActionKind {
        match self {
            Self::Signal(_) => ActionKind::Signal,
            Self::Command { .. } => ActionKind::Command,
            Self::Restart => ActionKind::Restart,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Level {
    pub name: String,
    pub reading: Reading,
    pub above: f64,
    pub lasting: Duration,
    pub remedy: Remedy,
    pub settle: Duration,
    /// A command that comes after a restart, and so is taken to be worse than one.
    pub is_last_resort: bool,
}

/// The levels on one reading, or the limits on it, lowest first.
pub type Ladder = Vec<Level>;

#[derive(Debug, thiserror::Error)]
enum LevelError {
    #[error(transparent)]
    Name(#[from] Problem),
    #[error(transparent)]
    Above(#[from] ValueError),
    #[error("`above` is 0, so it always holds: raise it")]
    AlwaysHolds,
    #[error("`timeout` goes with `command`, and is above 0: correct or remove it")]
    BadTimeout,
    #[error("that signal ends the process: write restart = true")]
    FatalSignal,
    #[error("give it exactly one of `signal`, `command` and restart = true")]
    NotOneAction,
    #[error("the name `{0}` is taken: choose another")]
    NameTaken(String),
    #[error("it is below an earlier one: list the lowest first")]
    OutOfOrder,
}

pub(super) fn ladders(keys: &Keys) -> Result<Vec<Ladder>, Problem> {
    let levels = keys.levels.clone().unwrap_or_default();
    let limits: Vec<_> = keys.limits.iter().flatten().map(LimitKeys::as_level).collect();
    let mut all: Vec<Ladder> = Vec::new();
    for (key, noun, list) in [("levels", "level", levels), ("limits", "limit", limits)] {
        if list.len() > MOST {
            return Err(Problem::new(key, format!("there are over {MOST} {key}: remove some")));
        }
        let first = all.len();
        for (index, given) in list.iter().enumerate() {
            let place = format!("{noun} {}", index + 1);
            let blame = |error: LevelError| Problem::new(key, format!("{place}: {error}"));
            let mut level = given.validate(&place, keys).map_err(blame)?;
            if all.iter().flatten().any(|other| other.name == level.name) {
                return Err(blame(LevelError::NameTaken(level.name)));
            }
            let same = |ladder: &&mut Ladder| ladder[0].reading == level.reading;
            let Some(ladder) = all[first..].iter_mut().find(same) else {
                all.push(vec![level]);
                continue;
            };
            let place = ladder.partition_point(|lower| lower.above <= level.above);
            if key == "levels" && place < ladder.len() {
                return Err(blame(LevelError::OutOfOrder));
            }
            level.is_last_resort = level.remedy.kind() == ActionKind::Command
                && ladder.iter().any(|lower| lower.remedy == Remedy::Restart);
            ladder.insert(place, level);
        }
    }
    Ok(all)
}

impl LimitKeys {
    fn as_level(&self) -> LevelKeys {
        LevelKeys {
            name: None,
            reading: self.reading,
            above: self.above.clone(),
            r#for: self.r#for,
            signal: None,
            command: None,
            restart: Some(true),
            settle: None,
            timeout: None,
        }
    }
}

impl LevelKeys {
    fn validate(&self, place: &str, keys: &Keys) -> Result<Level, LevelError> {
        let name = self.name.clone().unwrap_or_else(|| place.into());
        super::check_name(&name)?;
        let above = self.above.of(self.reading)?;
        if above == 0.0 {
            return Err(LevelError::AlwaysHolds);
        }
        let timeout = span_or(self.timeout.or(keys.hook_timeout), 60);
        if self.timeout.is_some() && (self.command.is_none() || timeout.is_zero()) {
            return Err(LevelError::BadTimeout);
        }
        let remedy = match (self.signal, &self.command, self.restart.unwrap_or(false)) {
            (Some(StopSignal(Signal::TERM | Signal::INT | Signal::KILL)), None, false) => {
                return Err(LevelError::FatalSignal);
            }
            (Some(StopSignal(signal)), None, false) => Remedy::Signal(signal),
            (None, Some(argv), false) => Remedy::Command { argv: argv.clone(), timeout },
            (None, None, true) => Remedy::Restart,
            _ => return Err(LevelError::NotOneAction),
        };
        Ok(Level {
            name,
            reading: self.reading,
            above,
            lasting: span_or(self.r#for, 0),
            remedy,
            settle: self.settle.map_or(span_or(keys.sample_every, 10).saturating_mul(3), |s| s.0),
            is_last_resort: false,
        })
    }
}
