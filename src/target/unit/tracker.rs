//! Turns the states that a unit passes through into runs, and tells how each ended.
//!
//! A run's end is judged at the first state in which it no longer serves. What happens while it
//! stops, such as a timeout or an untidy exit status, is not what ended it.

use std::time::Duration;

use super::bus::Properties;
use crate::events::RunId;
use crate::policy::Ending;
use crate::target::killed_by;
use crate::units::Mono;

/// The latest properties of a unit.
#[derive(Clone, Debug, Default)]
pub struct State {
    pub active: String,
    pub sub: String,
    pub invocation: String,
    pub has_job: bool,
    pub changed: Mono,
    /// When the unit last left the inactive state, and when it last left the active one.
    pub woke: Mono,
    pub left_active: Mono,
    pub result: String,
    pub pid: u32,
    pub main_started: Mono,
    pub exit_code: i32,
    pub exit_status: i32,
}

fn instant(properties: &Properties, name: &str) -> Option<Mono> {
    properties.get(name).map(|micros| Mono(Duration::from_micros(micros)))
}

fn set<T>(field: &mut T, value: Option<T>) {
    if let Some(value) = value {
        *field = value;
    }
}

impl State {
    pub fn update_unit(&mut self, unit: &Properties) {
        let hex = |bytes: Vec<u8>| bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        let job = unit.get::<(u32, zbus::wire::OwnedObjectPath)>("Job");
        set(&mut self.active, unit.get("ActiveState"));
        set(&mut self.sub, unit.get("SubState"));
        set(&mut self.invocation, unit.get("InvocationID").map(hex));
        set(&mut self.has_job, job.map(|(id, _)| id != 0));
        set(&mut self.changed, instant(unit, "StateChangeTimestampMonotonic"));
        set(&mut self.woke, instant(unit, "InactiveExitTimestampMonotonic"));
        set(&mut self.left_active, instant(unit, "ActiveExitTimestampMonotonic"));
    }

    pub fn update_service(&mut self, service: &Properties) {
        set(&mut self.result, service.get("Result"));
        set(&mut self.pid, service.get("MainPID"));
        set(&mut self.main_started, instant(service, "ExecMainStartTimestampMonotonic"));
        set(&mut self.exit_code, service.get("ExecMainCode"));
        set(&mut self.exit_status, service.get("ExecMainStatus"));
    }

    pub fn is_ready(&self) -> bool {
        matches!(self.active.as_str(), "active" | "reloading" | "refreshing")
            && self.sub != "exited"
    }

    /// The run that is serving, or starting up.
    pub fn run(&self) -> Option<RunId> {
        let starting =
            self.active == "activating" && self.sub.starts_with("start") && self.pid != 0;
        (starting || self.is_ready()).then(|| RunId(self.invocation.clone()))
    }

    pub fn since(&self) -> Mono {
        // A forking service may have no main process.
        self.main_started.max(self.woke)
    }

    /// When the run that began at `since` stopped serving.
    pub fn end_of(&self, since: Mono) -> Mono {
        if self.left_active > since { self.left_active } else { self.changed }
    }

    /// How the run ended. `ours` says that our restart job is queued, and `was_ready` that the
    /// run had finished starting.
    pub fn ending(&self, ours: bool, was_ready: bool) -> Ending {
        const EXITED: i32 = 1;
        let exit = || match self.exit_code {
            EXITED => format!("exited with status {}", self.exit_status),
            _ => killed_by(self.exit_status),
        };
        match self.result.as_str() {
            "exit-code" | "signal" | "core-dump" if self.exit_code == 0 => {
                Ending::Failed("one of the unit's commands failed".into())
            }
            "exit-code" | "signal" | "core-dump" => Ending::Failed(exit()),
            "oom-kill" => Ending::Failed("killed for lack of memory (OOM)".into()),
            "watchdog" => Ending::Failed("watchdog timeout".into()),
            "timeout" if was_ready => Ending::Stopped("it reached RuntimeMaxSec=".into()),
            "timeout" => Ending::Stopped("it timed out while starting".into()),
            "success" if ours => Ending::Restarted,
            "success" if self.has_job || self.exit_code == 0 => {
                Ending::Stopped("somebody stopped or restarted the unit".into())
            }
            "success" => Ending::Stopped(exit()),
            other => Ending::Stopped(format!("systemd ended it ({other})")),
        }
    }
}

/// Counts starts as systemd does for `StartLimitBurst=`, which it does not publish.
#[derive(Default)]
pub struct StartLimit {
    pub interval: Duration,
    pub burst: usize,
    starts: Vec<Mono>,
}

impl StartLimit {
    pub fn note_start(&mut self, at: Mono) {
        self.starts.push(at);
        let surplus = self.starts.len().saturating_sub(self.burst.min(1000));
        self.starts.drain(..surplus);
    }

    /// When a restart fits, with one start to spare for a crash where the limit allows it.
    pub fn free_at(&self) -> Mono {
        let tolerated = self.burst.saturating_sub(2);
        let crowding = self.starts.iter().rev().nth(tolerated).filter(|_| !self.interval.is_zero());
        crowding
            .map_or(Mono::default(), |start| *start + self.interval + Duration::from_millis(100))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_oom_kill_is_a_failure_even_while_our_restart_is_queued() {
        let state = State { result: "oom-kill".into(), has_job: true, ..State::default() };
        assert!(matches!(state.ending(true, true), Ending::Failed(cause) if cause.contains("OOM")));
    }

    #[test]
    fn a_restart_leaves_one_start_for_a_crash() {
        let at = |seconds| Mono(Duration::from_secs(seconds));
        let mut limit =
            StartLimit { interval: Duration::from_secs(10), burst: 5, starts: Vec::new() };
        (1..=3).for_each(|second| limit.note_start(at(second)));
        assert_eq!(limit.free_at(), at(0));
        limit.note_start(at(4));
        assert_eq!(limit.free_at(), at(11) + Duration::from_millis(100));
    }
}
