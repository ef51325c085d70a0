//! A command's end of the control socket.

use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketFlags, SocketType};

use super::{Reply, Request, at_socket};
use crate::events::{LOCK_FILE, has_writer};

const PATIENCE: Duration = Duration::from_secs(30);
const SHORT_PATIENCE: Duration = Duration::from_secs(1);
/// In bytes: room for an overview of the most processes that a configuration may have.
const LONGEST_REPLY: u64 = 64 << 20;

/// The daemon's reply, or `None` if no daemon runs on `dir`.
pub fn ask(dir: &Path, request: &Request) -> Result<Option<Reply>> {
    let patience = match request {
        // Whoever asks for these can do with the files alone.
        Request::Overview { .. } | Request::Readings { .. } | Request::Series { .. } => {
            SHORT_PATIENCE
        }
        Request::Import { .. }
        | Request::Control { .. }
        | Request::Reload
        | Request::Fleet { .. } => PATIENCE,
    };
    let Some(mut stream) = connect(dir, patience)? else { return Ok(None) };
    let mut exchange = || {
        stream.set_read_timeout(Some(patience))?;
        stream.set_write_timeout(Some(patience))?;
        let mut line = serde_json::to_vec(request)?;
        line.push(b'\n');
        stream.write_all(&line)?;
        line.clear();
        BufReader::new(&stream).take(LONGEST_REPLY).read_until(b'\n', &mut line)?;
        anyhow::Ok(serde_json::from_slice(&line)?)
    };
    // Not as an I/O error: a broken pipe would be taken for a reader that has seen enough.
    match exchange() {
        Ok(reply) => Ok(Some(reply)),
        Err(error) => bail!("the daemon on {} gave no answer ({error}): try again", dir.display()),
    }
}

fn connect(dir: &Path, patience: Duration) -> Result<Option<UnixStream>> {
    // A lock that we may not open would read as no daemon.
    if let Err(error) = File::open(dir.join(LOCK_FILE))
        && error.kind() == ErrorKind::PermissionDenied
    {
        bail!("{} is closed to you: use sudo, or join the daemon's `control_group`", dir.display());
    }
    let began = Instant::now();
    let is_absent = |kind| matches!(kind, ErrorKind::NotFound | ErrorKind::ConnectionRefused);
    while has_writer(dir) {
        match at_socket(dir, |path| connect_within(path, patience)) {
            // A daemon takes the lock before it listens.
            Err(error) if is_absent(error.kind()) && began.elapsed() < patience => {
                std::thread::sleep(Duration::from_millis(20));
            }
            stream => {
                return stream.map(Some).with_context(|| {
                    let dir = dir.display();
                    format!(
                        "cannot reach the daemon on {dir} (use sudo, or join its `control_group`)"
                    )
                });
            }
        }
    }
    Ok(None)
}

/// A plain connect waits for good once the queue of a stuck daemon is full.
fn connect_within(path: &Path, patience: Duration) -> std::io::Result<UnixStream> {
    let socket =
        net::socket_with(AddressFamily::UNIX, SocketType::STREAM, SocketFlags::CLOEXEC, None)?;
    let stream = UnixStream::from(socket);
    stream.set_write_timeout(Some(patience))?;
    net::connect(&stream, &SocketAddrUnix::new(path)?)?;
    Ok(stream)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listener_whose_queue_is_full_is_given_up() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("control");
        let listener = std::os::unix::net::UnixListener::bind(&path).unwrap();
        net::listen(&listener, 1).unwrap();
        let tries = (0..5).map(|_| connect_within(&path, Duration::from_millis(10)));
        let error = tries.collect::<Result<Vec<_>, _>>().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::WouldBlock);
    }
}
