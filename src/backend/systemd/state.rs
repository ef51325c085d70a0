//! The properties of a unit that say how it stands, and how its latest run ended.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Duration;

use super::bus::Properties;
use crate::backend::exit;
use crate::events::{EndKind, RunId};
use crate::policy::{EndCause, Ending};
use crate::units::Mono;

/// A timeout of `infinity` is waited for this long.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(3600);

#[derive(Clone, Debug, Default)]
pub struct State {
    pub active: String,
    pub sub: String,
    pub invocation: String,
    /// The path of the job that is queued for it.
    pub job: Option<String>,
    pub changed: Mono,
    /// When the unit last left the inactive state, and when it last left the active one.
    pub woke: Mono,
    pub left_active: Mono,
    /// When a start last got as far as the conditions.
    pub attempted: Mono,
    pub result: String,
    pub pid: u32,
    pub main_started: Mono,
    pub main_exited: Mono,
    pub exit_code: i32,
    pub exit_status: i32,
    pub settings: Settings,
}

/// What changes only with the unit's file.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub kill_signal: Option<i32>,
    /// The statuses and the signals of `SuccessExitStatus=`.
    pub success: (Vec<i32>, Vec<i32>),
    /// Either lets it begin a stop with no job: by `STOPPING=1`, or by leaving the bus.
    pub may_notify: bool,
    pub is_on_bus: bool,
    /// A socket, a timer or a path starts it when there is work.
    pub is_triggered: bool,
    pub is_transient: bool,
    /// How long a stop and a start may take.
    pub patience: Duration,
}

/// Whose job is queued when a run ends.
#[derive(Clone, Copy, PartialEq)]
pub enum Asker {
    Us,
    Other,
    Nobody,
}

impl Settings {
    pub fn of(unit: &Properties) -> Self {
        let timeout = |name| match unit.get(name).unwrap_or(0) {
            u64::MAX => LONGEST_TIMEOUT,
            micros => Duration::from_micros(micros),
        };
        Self {
            kill_signal: unit.get("KillSignal"),
            success: unit.get("SuccessExitStatus").unwrap_or_default(),
            may_notify: unit.text("NotifyAccess") != "none",
            is_on_bus: unit.text("Type") == "dbus",
            is_triggered: !unit.list("TriggeredBy").is_empty(),
            is_transient: unit.get("Transient") == Some(true),
            // `ExecStop=`, the signal and `ExecStopPost=` each get the whole timeout.
            patience: timeout("TimeoutStopUSec") * 3 + timeout("TimeoutStartUSec"),
        }
    }
}

/// `RuntimeMaxSec=`, in seconds, if it is set.
pub fn runtime_max(unit: &Properties) -> Option<f64> {
    let micros = unit.get::<u64>("RuntimeMaxUSec")?;
    (1..u64::MAX).contains(&micros).then_some(micros as f64 / 1e6)
}

fn instant(properties: &Properties, name: &str) -> Option<Mono> {
    properties.get(name).map(|micros| Mono::after_boot(Duration::from_micros(micros)))
}

fn set<T>(field: &mut T, value: Option<T>) {
    if let Some(value) = value {
        *field = value;
    }
}

impl State {
    pub fn of(unit: &Properties) -> Self {
        let mut state = Self { settings: Settings::of(unit), ..Self::default() };
        state.update(unit);
        state
    }

    pub fn update(&mut self, changed: &Properties) {
        let hex = |bytes: Vec<u8>| bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        let job = changed.get::<(u32, zbus::wire::OwnedObjectPath)>("Job");
        set(&mut self.active, changed.get("ActiveState"));
        set(&mut self.sub, changed.get("SubState"));
        set(&mut self.invocation, changed.get("InvocationID").map(hex));
        set(&mut self.job, job.map(|(id, path)| (id != 0).then(|| path.to_string())));
        set(&mut self.changed, instant(changed, "StateChangeTimestampMonotonic"));
        set(&mut self.woke, instant(changed, "InactiveExitTimestampMonotonic"));
        set(&mut self.left_active, instant(changed, "ActiveExitTimestampMonotonic"));
        set(&mut self.attempted, instant(changed, "ConditionTimestampMonotonic"));
        set(&mut self.result, changed.get("Result"));
        set(&mut self.pid, changed.get("MainPID"));
        set(&mut self.main_started, instant(changed, "ExecMainStartTimestampMonotonic"));
        set(&mut self.main_exited, instant(changed, "ExecMainExitTimestampMonotonic"));
        set(&mut self.exit_code, changed.get("ExecMainCode"));
        set(&mut self.exit_status, changed.get("ExecMainStatus"));
    }

    pub fn is_ready(&self) -> bool {
        matches!(self.active.as_str(), "active" | "reloading" | "refreshing")
            && self.sub != "exited"
    }

    /// No process runs, and none is on its way up or down.
    pub fn is_down(&self) -> bool {
        matches!(self.active.as_str(), "inactive" | "failed") || self.sub == "exited"
    }

    /// It is stopping, and its main process has yet to say how that goes.
    pub fn is_winding_down(&self) -> bool {
        self.active == "deactivating"
            && self.pid != 0
            && self.exit_code == 0
            && self.result == "success"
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

    /// How the main process ended, by the `si_code` and `si_status` of waitid(2).
    fn exit(&self) -> Option<ExitStatus> {
        let raw = match self.exit_code {
            0 => return None,
            libc::CLD_EXITED => (self.exit_status & 0xff) << 8,
            _ => self.exit_status & 0x7f,
        };
        Some(ExitStatus::from_raw(raw))
    }

    /// By a SIGKILL that was neither systemd's nor the OOM killer's.
    pub fn was_killed(&self) -> bool {
        self.exit().and_then(|status| status.signal()) == Some(libc::SIGKILL)
            && matches!(self.result.as_str(), "signal" | "success")
    }

    /// `Result=` is no guide here: a dash before the command makes every exit a success.
    fn judge(&self, status: ExitStatus) -> Ending {
        let (statuses, signals) = &self.settings.success;
        let is_listed = status.code().is_some_and(|code| statuses.contains(&code))
            || status.signal().is_some_and(|signal| signals.contains(&signal));
        match exit::judge(status, self.settings.kill_signal) {
            Ending::Failed(cause) if is_listed && !exit::is_fatal(status) => {
                Ending::Finished(cause)
            }
            ending => ending,
        }
    }

    /// How the run ended, as of the first state in which it no longer served. What happens during
    /// somebody's stop, such as a timeout or an untidy exit status, is not what ended it.
    pub fn ending(&self, asker: Asker, was_ready: bool) -> Ending {
        let asked = || match asker {
            Asker::Us => Ending::Restarted,
            _ => Ending::Stopped("somebody stopped or restarted the unit".into()),
        };
        let has_job = was_ready && asker != Asker::Nobody;
        let came_first = self.main_exited <= self.end_of(self.since());
        match (self.result.as_str(), self.exit()) {
            ("oom-kill", _) => Ending::Failed(EndCause::oom()),
            ("watchdog", _) => Ending::Failed(EndCause::new(EndKind::Crashed, "watchdog timeout")),
            ("timeout", _) if !was_ready => Ending::Finished("it timed out while starting".into()),
            (_, Some(_)) if !came_first => asked(),
            ("timeout", _) => Ending::Finished("it reached RuntimeMaxSec=".into()),
            (_, Some(status)) => match self.judge(status) {
                Ending::Stopped(_) | Ending::Finished(_) if has_job => asked(),
                ending => ending,
            },
            ("exit-code" | "signal" | "core-dump", None) => {
                Ending::Failed("one of the unit's commands failed".into())
            }
            ("success", None) if asker != Asker::Nobody => asked(),
            ("success", None) => Ending::Finished(EndCause::new(
                EndKind::Exited,
                "its processes ended, with no exit status",
            )),
            (other, None) => Ending::Finished(format!("systemd ended it ({other})").into()),
        }
    }

    /// The same for a run that began its stop by itself, so that its exit does count.
    pub fn ending_of_own_stop(&self) -> Ending {
        match (self.result.as_str(), self.exit()) {
            ("timeout", _) => {
                Ending::Failed("it began to stop by itself, and never finished".into())
            }
            ("oom-kill" | "watchdog", _) | (_, None) => self.ending(Asker::Nobody, true),
            (_, Some(status)) => match self.judge(status) {
                // It was systemd that sent the signal, and no person.
                Ending::Stopped(_) if self.settings.is_on_bus => {
                    Ending::Finished("it left the bus".into())
                }
                ending => ending,
            },
        }
    }

    /// The same for an end that nobody watched. `None` where systemd has kept nothing of it.
    pub fn ending_in_hindsight(&self) -> Option<Ending> {
        if self.exit().is_none() && self.result == "success" {
            return None;
        }
        let may_stop_itself = self.settings.may_notify || self.settings.is_on_bus;
        Some(match self.ending(Asker::Nobody, self.left_active > self.since()) {
            Ending::Stopped(_) if may_stop_itself && self.result != "timeout" => {
                self.ending_of_own_stop()
            }
            ending => ending,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_oom_kill_is_a_failure_even_while_our_restart_is_queued() {
        let state = State { result: "oom-kill".into(), ..State::default() };
        assert!(
            matches!(state.ending(Asker::Us, true), Ending::Failed(cause) if cause.kind == EndKind::Oom)
        );
    }
}
