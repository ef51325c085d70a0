//! Why a container's run ended. The engine gives an exit code, and the rest has to be inferred.

use super::client::Brand;
use super::state::Container;
use crate::backend::exit::{self, of_container as status};
use crate::policy::{EndCause, Ending};

pub const KILLED: i32 = 128 + libc::SIGKILL;

/// What followed a death.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sequel {
    Respawn,
    Removal,
    Nothing,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub enum OomSign {
    #[default]
    None,
    /// The kernel has just killed something on this host.
    OnHost,
    /// It has just killed something in this container.
    Inside,
}

pub fn stopped() -> Ending {
    Ending::Stopped("somebody stopped or restarted the container".into())
}

/// For a run that nobody was seen to stop. `container` is as it was while it ran.
pub fn judge(container: &Container, code: i32, oom: OomSign, sequel: Sequel) -> Ending {
    if oom == OomSign::Inside {
        return out_of_memory();
    }
    // Podman does not report a stop, so only a restart by its policy rules one out.
    if container.brand == Brand::Podman && sequel != Sequel::Respawn {
        if container.would_respawn(code)
            || (sequel == Sequel::Removal && !container.is_auto_removed)
        {
            return stopped();
        }
        if code == 0 || (code == KILLED && oom == OomSign::None) {
            let text = format!("it ended with status {code}, which may have been somebody's stop");
            return Ending::Stopped(text.into());
        }
    }
    exit::judge(status(code), container.stop_signal)
}

/// For a run whose end nobody saw. A stop or a restart of the engine can give any other code.
pub fn failure_in_hindsight(container: &Container) -> Option<EndCause> {
    let ending = match container.exit_code {
        _ if container.is_alive() => return None,
        // Somebody has stopped it, since Podman does not wait before it starts a container again.
        code if container.brand == Brand::Podman && container.would_respawn(code) => return None,
        KILLED if container.was_oom_killed => out_of_memory(),
        code if code != KILLED && exit::is_fatal(status(code)) => exit::judge(status(code), None),
        _ => return None,
    };
    if let Ending::Failed(cause) = ending { Some(cause) } else { None }
}

/// Whether it has exited with an error, and it is not a stop that keeps its policy from starting it.
pub fn has_given_up(container: &Container) -> bool {
    exit::is_error(status(container.exit_code)) && !container.would_respawn(container.exit_code)
}

fn out_of_memory() -> Ending {
    Ending::Failed(EndCause::oom())
}
