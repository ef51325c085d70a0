//! The daemon's end of the control socket. Each client has a task, so none holds up the daemon.

use std::fs::Permissions;
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, lchown};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{Semaphore, mpsc, oneshot, watch};
use tokio::time::timeout;

use super::{LONGEST_LINE, Reply, Request, SOCKET, access, at_socket};
use crate::os::blocking;
use crate::os::task::Task;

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
    group: watch::Sender<Option<u32>>,
    calls: mpsc::Receiver<Call>,
    _task: Task,
}

impl Server {
    /// Needs the lock on `dir`. Supervision goes on without a socket, until one can be made.
    pub fn start(dir: &Path, group: Option<u32>) -> Self {
        let (caller, calls) = mpsc::channel(MOST_CLIENTS);
        let first = Socket::listen(dir).inspect_err(|error| {
            tracing::warn!(
                "cannot listen on {}, so no command reaches this daemon until that is fixed: {error}",
                dir.join(SOCKET).display()
            )
        });
        if group.is_some() {
            share(dir, group);
        }
        let (group, groups) = watch::channel(group);
        let _task = Task::spawn(serve(dir.into(), first.ok(), groups, caller));
        Self { dir: dir.into(), group, calls, _task }
    }

    /// Opens the socket and the log to `group`, and closes them to the one before.
    pub fn open_to(&self, group: Option<u32>) {
        self.group.send_if_modified(|old| std::mem::replace(old, group) != group);
    }

    /// Makes the socket anew if somebody has moved it.
    pub fn reopen(&self) {
        self.group.send_modify(|_| {});
    }

    pub async fn next(&mut self) -> Option<Call> {
        self.calls.recv().await
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(self.dir.join(SOCKET));
    }
}

struct Socket {
    listener: UnixListener,
    inode: u64,
}

impl Socket {
    fn listen(dir: &Path) -> io::Result<Self> {
        let path = dir.join(SOCKET);
        let _ = std::fs::remove_file(&path);
        let listener = at_socket(dir, |path| UnixListener::bind(path))?;
        std::fs::set_permissions(&path, Permissions::from_mode(0o600))?;
        Ok(Self { listener, inode: path.metadata()?.ino() })
    }

    fn is_in(&self, dir: &Path) -> bool {
        dir.join(SOCKET).metadata().is_ok_and(|file| file.ino() == self.inode)
    }
}

async fn serve(
    dir: PathBuf,
    mut socket: Option<Socket>,
    mut groups: watch::Receiver<Option<u32>>,
    caller: mpsc::Sender<Call>,
) {
    let places = Arc::new(Semaphore::new(MOST_CLIENTS));
    let mut group = *groups.borrow();
    loop {
        match &socket {
            Some(Socket { listener, .. }) => tokio::select! {
                biased;
                changed = groups.changed() => if changed.is_err() { return },
                () = accept(listener, &places, &caller, group) => {}
            },
            // The disk is full or read-only.
            None => tokio::time::sleep(Duration::from_secs(1)).await,
        }
        let earlier = std::mem::replace(&mut group, *groups.borrow_and_update());
        let dir = dir.clone();
        let repair = move || {
            let socket = socket.filter(|socket| socket.is_in(&dir)).or_else(|| {
                Socket::listen(&dir)
                    .ok()
                    .inspect(|_| tracing::info!("commands reach this daemon now"))
            })?;
            if group.or(earlier).is_some() {
                share(&dir, group);
            }
            Some(socket)
        };
        socket = blocking(repair).await;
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

async fn accept(
    listener: &UnixListener,
    places: &Arc<Semaphore>,
    caller: &mpsc::Sender<Call>,
    group: Option<u32>,
) {
    while let Ok(place) = places.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            // Such as a lack of descriptors, which trying at once would not fix.
            tokio::time::sleep(Duration::from_secs(1)).await;
            continue;
        };
        let caller = caller.clone();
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
    let admitted = blocking(move || access::admit(peer.uid(), peer.gid(), group));
    let Some(by) = admitted.await else { return Ok(()) };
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
