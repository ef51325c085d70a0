//! Why an engine cannot be asked, or what it answered instead.

use std::io::ErrorKind;

use crate::config::{NotASocket, Socket};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "found no Docker or Podman socket: start the engine (for Podman, `systemctl enable --now \
         podman.socket`), or set `engine`. In a container, mount /var/run/docker.sock"
    )]
    NoSocket,
    #[error("DOCKER_HOST cannot be used: {0}")]
    BadHost(#[from] NotASocket),
    #[error("this user may not use the engine at {0}: run rejuvd as root")]
    Denied(Socket),
    #[error("cannot reach the engine at {0}: check that it is running")]
    Unreachable(Socket),
    #[error("the engine at {0} does not answer: check that it is not stuck")]
    Silent(Socket),
    #[error("the answer of {0} is not that of Docker or Podman ({1}): correct `engine`")]
    Garbled(Socket, String),
    #[error("the engine refused: {message}")]
    Refused { status: u16, message: String },
}

impl Error {
    pub fn of(error: bollard::errors::Error, socket: &Socket) -> Self {
        use bollard::errors::Error::*;
        let socket = socket.clone();
        match error {
            DockerResponseServerError { status_code: status, message } => {
                Self::Refused { status, message: message.trim().chars().take(500).collect() }
            }
            RequestTimeoutError => Self::Silent(socket),
            JsonDataError { message, .. } => Self::Garbled(socket, message),
            error if is_denial(&error) => Self::Denied(socket),
            _ => Self::Unreachable(socket),
        }
    }
}

fn is_denial(error: &(dyn std::error::Error + 'static)) -> bool {
    let mut causes = std::iter::successors(Some(error), |error| error.source());
    causes.any(|cause| {
        cause
            .downcast_ref::<std::io::Error>()
            .is_some_and(|it| it.kind() == ErrorKind::PermissionDenied)
    })
}
