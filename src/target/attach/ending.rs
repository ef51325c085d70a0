//! Tells a failure from a stop, for a process that is not our child.

use std::io::ErrorKind;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use rustix::process::Signal;

use super::find::read_pidfile;
use crate::config::{Finder, UnknownExit};
use crate::policy::Ending;
use crate::target::command::describe;

pub fn judge(
    status: Option<ExitStatus>,
    pid: u32,
    finder: &Finder,
    unknown: UnknownExit,
) -> Ending {
    if let Some(status) = status {
        // A shell or a JVM that is told to stop exits with 128 plus the signal.
        let signal = status.signal().or(status.code().map(|code| code - 128));
        let asked = [Signal::TERM, Signal::INT].map(|signal| Some(signal.as_raw()));
        let is_stop = status.success() || asked.contains(&signal);
        return if is_stop {
            Ending::Stopped(describe(status))
        } else {
            Ending::Failed(describe(status))
        };
    }
    if let Finder::Pidfile(path) = finder {
        match read_pidfile(path) {
            Ok((Some(named), _)) if named == pid && unknown != UnknownExit::Stop => {
                return Ending::Failed("it ended and left its pidfile behind".into());
            }
            Err(error)
                if error.kind() == ErrorKind::NotFound && unknown != UnknownExit::Failure =>
            {
                return Ending::Stopped("it ended and its pidfile was removed".into());
            }
            _ => {}
        }
    }
    let cause = "it ended with an unknown exit status".into();
    if unknown == UnknownExit::Failure { Ending::Failed(cause) } else { Ending::Stopped(cause) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_status_decides_then_the_key_then_the_pidfile() {
        use UnknownExit::{Auto, Failure, Stop};
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("pid");
        let finder = Finder::Pidfile(path.clone());
        let fails = |raw: Option<i32>, unknown| {
            matches!(judge(raw.map(ExitStatus::from_raw), 7, &finder, unknown), Ending::Failed(_))
        };
        assert!([0, 15, 2, 143 << 8].iter().all(|raw| !fails(Some(*raw), Failure)));
        assert!([9, 11, 1 << 8, 137 << 8].iter().all(|raw| fails(Some(*raw), Stop)));
        assert!(!fails(None, Auto) && fails(None, Failure));
        std::fs::write(&path, "7\n").unwrap();
        assert!(fails(None, Auto) && !fails(None, Stop));
        std::fs::write(&path, "8\n").unwrap();
        assert!(!fails(None, Auto));
    }
}
