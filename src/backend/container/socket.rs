//! Where the engine is, if the configuration does not say.

use std::path::PathBuf;

use super::error::Error;
use crate::config::Socket;

const SYSTEM: [&str; 3] = ["/var/run/docker.sock", "/run/docker.sock", "/run/podman/podman.sock"];
/// Below `XDG_RUNTIME_DIR`.
const ROOTLESS: [&str; 2] = ["docker.sock", "podman/podman.sock"];

pub fn find(configured: Option<&Socket>) -> Result<Socket, Error> {
    if let Some(socket) = configured {
        return Ok(socket.clone());
    }
    if let Some(host) = std::env::var("DOCKER_HOST").ok().filter(|host| !host.is_empty()) {
        return Ok(host.try_into()?);
    }
    let own = std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from);
    let own = own.filter(|_| !rustix::process::geteuid().is_root());
    let own = own.iter().flat_map(|folder| ROOTLESS.map(|name| folder.join(name)));
    let mut all = own.chain(SYSTEM.map(PathBuf::from));
    all.find(|path| path.exists()).map(Socket).ok_or(Error::NoSocket)
}
