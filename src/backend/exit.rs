//! What a main process's exit status says of how its run ended.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use libc::{
    SIGABRT, SIGBUS, SIGFPE, SIGHUP, SIGILL, SIGINT, SIGKILL, SIGSEGV, SIGSYS, SIGTERM, SIGTRAP,
};

use crate::events::EndKind;
use crate::os::exit::describe;
use crate::policy::{EndCause, Ending};

/// These end a process that has gone wrong, whatever a setting calls them.
const FATAL: [i32; 8] = [SIGSEGV, SIGABRT, SIGBUS, SIGILL, SIGFPE, SIGSYS, SIGTRAP, SIGKILL];

/// `stop_signal` is what this service is stopped with, beside SIGTERM and SIGINT.
pub fn judge(status: ExitStatus, stop_signal: Option<i32>) -> Ending {
    let cause = |kind| EndCause::new(kind, describe(status));
    match signal_of(status) {
        _ if status.success() => Ending::Finished(cause(EndKind::Exited)),
        Some(SIGKILL) => Ending::Failed(cause(EndKind::Killed)),
        _ if is_fatal(status) => Ending::Failed(cause(EndKind::Crashed)),
        Some(signal) if matches!(signal, SIGTERM | SIGINT) || Some(signal) == stop_signal => {
            Ending::Stopped(cause(EndKind::Terminated))
        }
        // Whoever sent it most likely wanted a reload.
        Some(SIGHUP) => Ending::Finished(cause(EndKind::Unknown)),
        _ => Ending::Failed(cause(EndKind::Crashed)),
    }
}

/// An engine reports a death by a signal as 128 plus its number.
pub fn of_container(code: i32) -> ExitStatus {
    ExitStatus::from_raw(if (129..=192).contains(&code) { code - 128 } else { (code & 0xff) << 8 })
}

pub fn is_fatal(status: ExitStatus) -> bool {
    signal_of(status).is_some_and(|signal| FATAL.contains(&signal))
}

/// It exited by itself, and not with 0.
pub fn is_error(status: ExitStatus) -> bool {
    status.code().is_some_and(|code| code != 0 && !(129..=192).contains(&code))
}

/// A shell or a JVM exits with 128 plus the signal that ended it.
fn signal_of(status: ExitStatus) -> Option<i32> {
    status.signal().or(status.code().map(|code| code - 128))
}

#[cfg(test)]
mod tests {
    use libc::SIGQUIT;

    use super::*;

    #[test]
    fn the_stop_signal_is_a_stop_unless_crashes_look_the_same() {
        let judged = |raw, stop_signal| match judge(ExitStatus::from_raw(raw), Some(stop_signal)) {
            Ending::Failed(_) => "failed",
            Ending::Stopped(_) => "stopped",
            _ => "finished",
        };
        for raw in [SIGTERM, SIGINT, SIGQUIT, 143 << 8, 131 << 8] {
            assert_eq!(judged(raw, SIGQUIT), "stopped", "{raw}");
        }
        for raw in [SIGQUIT, SIGKILL, SIGSEGV, 1 << 8, 137 << 8] {
            assert_eq!(judged(raw, SIGKILL), "failed", "{raw}");
        }
        assert_eq!([judged(0, SIGTERM), judged(SIGHUP, SIGTERM)], ["finished"; 2]);
    }
}
