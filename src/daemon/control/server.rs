//! The daemon's end of the control socket. Each client has a task, so none holds up the daemon.

use std::cell::Cell;
use std::fs::Permissions;
use std::io;
use std::os::unix::fs::{PermissionsExt, lchown};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::{LONGEST_LINE, Reply, Request, SOCKET, access, at_socket};

const MOST_CLIENTS: usize = 32;
/// How long a client may take to send its request, and again to read the reply.
const PATIENCE: Duration = Duration::from_secs(5);

pub struct Call {
    pub request: Request,
    /// The user who asks.
    pub by: String,
    pub reply: oneshot::Sender<Reply>,
}

/// The socket goes with it, so drop it while the state folder's lock is held.
pub struct Server {
    dir: PathBuf,
    group: Rc<Cell<Option<u32>>>,
    calls: mpsc::Receiver<Call>,
    task: JoinHandle<()>,
}

impl Server {
    /// Needs the lock on `dir`. Supervision goes on without a socket, until one can be made.
    pub fn start(dir: &Path) -> Self {
        let (caller, calls) = mpsc::channel(MOST_CLIENTS);
        let group = Rc::new(Cell::new(None));
        let first = listen(dir).inspect_err(|error| {
            tracing::warn!(
                "cannot listen on {}, so no command reaches this daemon until that is mended: {error}",
                dir.join(SOCKET).display()
            )
        });
        let (folder, admitted) = (dir.to_owned(), group.clone());
        let task = tokio::task::spawn_local(async move {
            let listener = match first {
                Ok(listener) => listener,
                Err(_) => listen_later(&folder, &admitted).await,
            };
            accept(listener, caller, admitted).await;
        });
        Self { dir: dir.into(), group, calls, task }
    }

    /// Opens the socket and the log to `group`, and closes them to the one before.
    pub fn open_to(&self, group: Option<u32>) {
        if self.group.replace(group) != group {
            share(&self.dir, group);
        }
    }

    pub async fn next(&mut self) -> Option<Call> {
        self.calls.recv().await
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
        let _ = std::fs::remove_file(self.dir.join(SOCKET));
    }
}

fn listen(dir: &Path) -> io::Result<UnixListener> {
    let path = dir.join(SOCKET);
    let _ = std::fs::remove_file(&path);
    let listener = at_socket(dir, |path| UnixListener::bind(path))?;
    std::fs::set_permissions(&path, Permissions::from_mode(0o600))?;
    Ok(listener)
}

/// For a disk that was full or read-only at the start.
async fn listen_later(dir: &Path, group: &Cell<Option<u32>>) -> UnixListener {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        if let Ok(listener) = listen(dir) {
            if group.get().is_some() {
                share(dir, group.get());
            }
            tracing::info!("commands reach this daemon now");
            return listener;
        }
    }
}

fn share(dir: &Path, group: Option<u32>) {
    let path = dir.join(SOCKET);
    let gid = group.unwrap_or_else(|| rustix::process::getegid().as_raw());
    let mode = Permissions::from_mode(if group.is_some() { 0o660 } else { 0o600 });
    let outcome = lchown(&path, None, Some(gid))
        .and_then(|()| std::fs::set_permissions(&path, mode))
        .and_then(|()| access::share_log(dir, gid));
    if let Err(error) = outcome {
        tracing::warn!(
            "cannot give {} to `control_group` ({error}): add the daemon's user to the group",
            dir.display()
        );
    }
}

async fn accept(listener: UnixListener, caller: mpsc::Sender<Call>, group: Rc<Cell<Option<u32>>>) {
    let places = Arc::new(Semaphore::new(MOST_CLIENTS));
    while let Ok(place) = places.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            // Such as a lack of descriptors, which trying at once would not mend.
            tokio::time::sleep(Duration::from_secs(1)).await;
            continue;
        };
        let (caller, group) = (caller.clone(), group.get());
        tokio::task::spawn_local(async move {
            let _ = attend(stream, caller, group).await;
            drop(place);
        });
    }
}

async fn attend(
    mut stream: UnixStream,
    caller: mpsc::Sender<Call>,
    group: Option<u32>,
) -> io::Result<()> {
    // The mode is set a moment after the socket appears.
    let peer = stream.peer_cred()?;
    let admitted =
        tokio::task::spawn_blocking(move || access::admit(peer.uid(), peer.gid(), group));
    let Some(by) = admitted.await? else { return Ok(()) };
    let mut line = Vec::new();
    let mut reader = BufReader::new(&mut stream).take(LONGEST_LINE);
    timeout(PATIENCE, reader.read_until(b'\n', &mut line)).await??;
    let reply = match serde_json::from_slice(&line) {
        Ok(request) => {
            let (reply, answer) = oneshot::channel();
            let _ = caller.send(Call { request, by, reply }).await;
            answer.await.map_err(io::Error::other)?
        }
        Err(error) => Reply::Refused {
            reason: format!(
                "the daemon cannot read the request ({error}): restart it if rejuvd was upgraded"
            ),
        },
    };
    let mut line = serde_json::to_vec(&reply)?;
    line.push(b'\n');
    timeout(PATIENCE, stream.write_all(&line)).await?
}
