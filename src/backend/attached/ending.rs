//! Tells a failure from a stop, for a process that is not our child.

use std::io::ErrorKind;
use std::process::ExitStatus;

use crate::backend::exit;
use crate::config::{AttachTarget, Finder, UnknownExit};
use crate::events::EndKind;
use crate::os::exit::describe;
use crate::os::pidfile::read_pidfile;
use crate::policy::{EndCause, Ending};

pub fn judge(status: Option<ExitStatus>, pid: u32, target: &AttachTarget) -> Ending {
    match status {
        // No supervisor tells us of a stop, and this is how most servers answer one.
        Some(status) if status.success() => Ending::Stopped(describe(status).into()),
        Some(status) => exit::judge(status, target.stop_signal.map(|signal| signal.as_raw())),
        None => guess(pid, &target.finder, target.unknown_exit),
    }
}

fn guess(pid: u32, finder: &Finder, unknown: UnknownExit) -> Ending {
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
    let cause = EndCause::from("it ended with an unknown exit status");
    match unknown {
        UnknownExit::Failure => Ending::Failed(cause),
        UnknownExit::Stop => Ending::Stopped(cause),
        UnknownExit::Auto => Ending::Finished(EndCause { kind: EndKind::Exited, ..cause }),
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;

    use super::*;
    use crate::config::{Argv, CommandTarget};

    #[test]
    fn the_status_decides_then_the_key_then_the_pidfile() {
        use UnknownExit::{Auto, Failure, Stop};
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("pid");
        let fails = |raw: Option<i32>, unknown_exit| {
            let target = AttachTarget {
                finder: Finder::Pidfile(path.clone()),
                restart: CommandTarget::plain(Argv::new(vec!["true".into()]).unwrap()),
                restart_timeout: Default::default(),
                stop_signal: Some(rustix::process::Signal::QUIT),
                unknown_exit,
            };
            matches!(judge(raw.map(ExitStatus::from_raw), 7, &target), Ending::Failed(_))
        };
        assert!([0, 15, 2, 3, 143 << 8].iter().all(|raw| !fails(Some(*raw), Failure)));
        assert!([9, 11, 1 << 8, 137 << 8].iter().all(|raw| fails(Some(*raw), Stop)));
        assert!(!fails(None, Auto) && fails(None, Failure));
        std::fs::write(&path, "7\n").unwrap();
        assert!(fails(None, Auto) && !fails(None, Stop));
        std::fs::write(&path, "8\n").unwrap();
        assert!(!fails(None, Auto));
    }
}
