//! Why systemd cannot be asked.

/// Earlier versions do not signal each state that a unit passes through.
pub const OLDEST_VERSION: u32 = 240;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("D-Bus does not answer: check that it is running")]
    NoBus,
    #[error("cannot reach systemd over D-Bus ({0}): check that both are running")]
    Unreachable(zbus::Error),
    #[error(
        "systemd {0} is too old to watch: upgrade to {OLDEST_VERSION} or later, \
         or use `pid_command` and `restart` in place of `unit`"
    )]
    TooOld(u32),
    #[error("the connection to systemd broke; reconnecting")]
    Disconnected,
    #[error("lost sight of {0}: {1}")]
    LostSight(String, zbus::Error),
    #[error("cannot list {0}: {1}")]
    ListPattern(String, zbus::Error),
    #[error("systemd does not list its services: {0}")]
    ListAll(zbus::Error),
    #[error("systemd refused: {0}")]
    Refused(zbus::Error),
}
