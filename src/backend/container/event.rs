//! One event of an engine, in terms that are the same for Docker and Podman.

use bollard::models::EventMessage;
use jiff::Timestamp;

use super::client::Brand;

/// Those that we ask for. Each health check would otherwise wake us three times.
pub const ACTIONS: [&str; 15] = [
    "create",
    "start",
    "kill",
    "oom",
    "die",
    "died",
    "stop",
    "restart",
    "pause",
    "unpause",
    "rename",
    "update",
    "health_status",
    "destroy",
    "remove",
];

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    /// The container's.
    pub id: String,
    pub at: Timestamp,
    pub action: Action,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// It was created, or renamed.
    Named,
    Started,
    /// Through the engine. Podman does not say which signal.
    Signalled(Option<i32>),
    /// The kernel has killed one of its processes. Podman has no such event.
    Oom,
    /// With this exit code.
    Died(i32),
    /// Somebody's stop, or the first half of a restart, is done. Podman often leaves it out.
    Stopped,
    /// Podman is about to restart it: on request if it still runs, and else by its policy.
    Restarting,
    /// Docker has restarted it on request.
    Restarted,
    Removed,
    /// Its health, its limits, or whether it is paused.
    Changed,
}

impl Event {
    pub fn of(message: EventMessage, brand: Brand) -> Option<Self> {
        let actor = message.actor?;
        let number = |name: &str| actor.attributes.as_ref()?.get(name)?.parse().ok();
        let action = match message.action?.split(':').next()? {
            "create" | "rename" => Action::Named,
            "start" => Action::Started,
            "kill" => Action::Signalled(number("signal").filter(|_| brand == Brand::Docker)),
            "oom" => Action::Oom,
            "die" | "died" => {
                Action::Died(number("exitCode").or(number("containerExitCode")).unwrap_or(0))
            }
            "stop" => Action::Stopped,
            "restart" if brand == Brand::Podman => Action::Restarting,
            "restart" => Action::Restarted,
            "destroy" | "remove" => Action::Removed,
            "pause" | "unpause" | "update" | "health_status" => Action::Changed,
            _ => return None,
        };
        let at = Timestamp::from_nanosecond(message.time_nano?.into()).ok()?;
        Some(Self { id: actor.id?, at, action })
    }
}
