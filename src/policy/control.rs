//! What an operator asks of a process. Each is an event, so it outlives the daemon.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::process::Process;
use crate::events::{AlarmKind, Event};
use crate::text::count;
use crate::units::show_duration;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Control {
    /// One member, or else all of them in turn.
    Restart {
        member: Option<String>,
    },
    Pause {
        length: Option<Duration>,
    },
    Resume,
    Forget,
}

/// Why nothing was done.
#[derive(Debug, PartialEq)]
pub enum Refusal {
    BadRequest(String),
    NotRunning(String),
}

impl Process<'_> {
    /// Returns what was done. `by` names who asked.
    pub(super) fn control(&mut self, control: Control, by: &str) -> Result<String, Refusal> {
        let by = by.to_string();
        match control {
            Control::Restart { member } => self.request_restart(member.as_deref(), &by),
            Control::Pause { length } => {
                if length.is_some_and(|length| length.is_zero()) {
                    let why = "a pause of 0 is none: raise `--for`, or leave it out";
                    return Err(Refusal::BadRequest(why.into()));
                }
                let until = length.and_then(|length| self.now.wall.checked_add(length).ok());
                self.record("", Event::Paused { until, by });
                Ok(match length {
                    Some(length) => format!("restarts are paused for {}", show_duration(length)),
                    None => format!("restarts are paused until `rejuvd resume {}`", self.name),
                })
            }
            Control::Resume if self.history.pause.is_none() => Ok("it was not paused".into()),
            Control::Resume => {
                self.resume(by);
                Ok("restarts are resumed".into())
            }
            Control::Forget => {
                let runs = self.history.runs.len();
                self.record("", Event::Forgot { runs, by });
                self.reconsider();
                Ok(format!(
                    "it no longer learns from {}; the log keeps them",
                    count(runs, "past run")
                ))
            }
        }
    }

    fn request_restart(&mut self, only: Option<&str>, by: &str) -> Result<String, Refusal> {
        let mut members: Vec<String> = self.members.keys().cloned().collect();
        if let Some(only) = only.filter(|only| !self.members.contains_key(*only)) {
            return Err(Refusal::BadRequest(match &members[..] {
                [one] if one.is_empty() => "it is no pool, so it has no members".into(),
                _ => format!("it has no member `{only}`, but {}", members.join(", ")),
            }));
        }
        members
            .retain(|member| only.is_none_or(|only| only == member) && self.member(member).in_view);
        let mut asked = 0;
        for member in &members {
            if self.member(member).hung.is_none() && self.run(member).is_none() {
                continue;
            }
            self.record(member, Event::RestartRequested { by: by.into() });
            let state = self.member(member);
            (state.retry, state.start_check.answer) = (None, None);
            self.replace_hung_run(member);
            asked += 1;
        }
        match asked {
            0 => Err(Refusal::NotRunning(match self.history.alarms.latest() {
                Some(alarm) => format!("it is not seen running: {alarm}"),
                None => "it is not running, and rejuvd starts nothing that somebody stopped".into(),
            })),
            1 => Ok("a restart is asked for".into()),
            _ => Ok(format!("{asked} members will be restarted in turn")),
        }
    }

    pub(super) fn end_pause_when_over(&mut self) {
        let ends = self.history.pause.as_ref().and_then(|pause| pause.ends);
        if ends.is_some_and(|ends| self.has_come(ends)) {
            self.resume("the end of the pause".into());
        }
    }

    fn resume(&mut self, by: String) {
        self.record("", Event::Resumed { by });
        self.members
            .values_mut()
            .for_each(|state| state.alarmed.retain(|words| *words != AlarmKind::NoTime));
    }
}
