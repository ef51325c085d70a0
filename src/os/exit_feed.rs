//! How other people's children ended, where Linux is too old to keep that in a pidfd.
//!
//! A zombie shows its status only until its parent collects it, which is a race. The kernel's
//! process connector has no race, but before Linux 6.6 it needs CAP_NET_ADMIN, and it does not
//! serve a container.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::rc::Rc;
use std::time::Duration;

use rustix::io::Errno;
use rustix::net::netlink::{self, SocketAddrNetlink};
use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::process::Process;
use super::task::Task;
use super::{clock, procfs};
use crate::units::Mono;

/// The kernel wakes a pidfd first, and tells the connector a moment later. So the news is
/// looked for this far apart, so many times.
const LAG: (Duration, u32) = (Duration::from_millis(50), 20);
/// An exit that is older than this was that of an earlier process with the same id.
const FRESH: Duration = Duration::from_secs(5);
const MOST_KEPT: usize = 1024;

/// `CN_IDX_PROC`, `CN_VAL_PROC`, and the netlink group.
const PROC: u32 = 1;
const LISTEN: u32 = 1;
/// Where the fields of a `proc_event` lie in a message. An acknowledgement has its error at `PID`.
const WHAT: u32 = 36;
const PID: u32 = 52;
const STATUS: u32 = 60;
const ACKNOWLEDGED: u32 = 0;
const EXITED: u32 = 0x8000_0000;

/// Whether a pidfd tells the exit status, as it does since Linux 6.15.
pub fn pidfds_tell() -> bool {
    let release = procfs::read("/proc/sys/kernel/osrelease").unwrap_or_default();
    let mut numbers = release.split(|c: char| !c.is_ascii_digit()).map(|it| it.parse().ok());
    (numbers.next().flatten(), numbers.next().flatten()) >= (Some(6_u32), Some(15))
}

/// The host's latest unclean exits. Clean ones are filtered out in the kernel, and wake nobody.
pub struct ExitFeed {
    latest: Rc<RefCell<VecDeque<(u32, i32, Mono)>>>,
    _reader: Task,
}

impl ExitFeed {
    /// `None` if the kernel does not let us listen.
    #[allow(unsafe_code)]
    pub fn open() -> Option<Self> {
        // SAFETY: an `OwnedFd` is one open descriptor for as long as it lives.
        let socket = unsafe { AsyncFd::register_with_interest(subscribe()?, Interest::READABLE) };
        let (socket, latest) = (socket.ok()?, Rc::<RefCell<VecDeque<_>>>::default());
        let shared = latest.clone();
        let reader = Task::spawn(async move {
            while let Ok(mut ready) = socket.readable().await {
                match receive(socket.get_ref()) {
                    Ok(Some([EXITED, pid, status])) => {
                        let mut latest = shared.borrow_mut();
                        latest.truncate(MOST_KEPT - 1);
                        latest.push_front((pid, status as i32, clock::monotonic()));
                    }
                    Ok(_) | Err(Errno::NOBUFS) => {}
                    Err(_) => ready.clear_ready(),
                }
                tokio::task::coop::consume_budget().await;
            }
        });
        Some(Self { latest, _reader: reader })
    }

    /// Of a process that has just ended. `None` if it exited cleanly, or the news was lost.
    pub async fn status_of(&self, process: &Process) -> Option<ExitStatus> {
        let earliest = clock::ago(process.age().min(FRESH));
        for _ in 0..LAG.1 {
            tokio::time::sleep(LAG.0).await;
            let latest = self.latest.borrow();
            let exit = latest.iter().find(|(pid, _, at)| *pid == process.pid && *at >= earliest);
            if let Some((_, status, _)) = exit {
                return Some(ExitStatus::from_raw(*status));
            }
        }
        None
    }
}

fn subscribe() -> Option<OwnedFd> {
    let (flags, protocol) = (SocketFlags::CLOEXEC | SocketFlags::NONBLOCK, netlink::CONNECTOR);
    let socket = net::socket_with(AddressFamily::NETLINK, SocketType::DGRAM, flags, Some(protocol));
    let socket = socket.ok().filter(attach_filter)?;
    net::bind(&socket, &SocketAddrNetlink::new(0, PROC)).ok()?;
    let halves = |[a, b]: [u8; 2]| u32::from_ne_bytes([a, b, 0, 0]);
    let (done, length) = (halves(3_u16.to_ne_bytes()), halves(4_u16.to_ne_bytes()));
    // An `nlmsghdr`, a `cn_msg`, and the request.
    let words = [40, done, 0, 0, PROC, PROC, 0, 0, length, LISTEN].map(u32::to_ne_bytes);
    net::send(&socket, words.as_flattened(), SendFlags::empty()).ok()?;
    // The kernel has answered by the time that `send` returns, or never will.
    let mut answers = std::iter::from_fn(|| receive(&socket).ok()).flatten();
    let is_heard = answers.find(|[what, ..]| *what == ACKNOWLEDGED).is_some_and(|it| it[1] == 0);
    is_heard.then_some(socket)
}

/// What happened, to whom, and with which status. `None` for a message that is not the kernel's.
fn receive(socket: &OwnedFd) -> Result<Option<[u32; 3]>, Errno> {
    let mut message = [0; 128];
    let (_, _, sender) = net::recvfrom(socket, &mut message, RecvFlags::empty())?;
    let sender = sender.and_then(|sender| SocketAddrNetlink::try_from(sender).ok());
    let word = |at: u32| u32::from_ne_bytes(message.as_chunks().0[at as usize / 4]);
    Ok(sender.filter(|sender| sender.pid() == 0).map(|_| [WHAT, PID, STATUS].map(word)))
}

/// Lets acknowledgements through, and exits with a status other than 0.
#[allow(unsafe_code)]
fn attach_filter(socket: &OwnedFd) -> bool {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
    let step = |code: u32, k, jt, jf| libc::sock_filter { code: code as u16, jt, jf, k };
    let load = |at| step(BPF_LD | BPF_W | BPF_ABS, at, 0, 0);
    // A filter loads words as big-endian.
    let skip_if = |value: u32, equal, other| step(BPF_JMP | BPF_JEQ, value.to_be(), equal, other);
    let mut steps = [
        load(WHAT),
        skip_if(ACKNOWLEDGED, 3, 0),
        skip_if(EXITED, 0, 3),
        load(STATUS),
        skip_if(0, 1, 0),
        step(BPF_RET, u32::MAX, 0, 0),
        step(BPF_RET, 0, 0, 0),
    ];
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    let (value, size) = ((&raw const program).cast(), size_of_val(&program) as libc::socklen_t);
    let (level, name) = (libc::SOL_SOCKET, libc::SO_ATTACH_FILTER);
    // SAFETY: `program` and its steps outlive the call, which copies them.
    unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, value, size) == 0 }
}

#[cfg(test)]
mod tests {
    use std::process::{Command, Stdio};

    use super::*;

    /// Whether the kernel lets us listen depends on the machine. If it says so, it has to deliver.
    #[test]
    fn a_feed_that_opens_tells_each_unclean_exit_after_the_parent_has_collected_it() {
        let test = async {
            let Some(feed) = ExitFeed::open() else { return eprintln!("no connector here") };
            for (last_words, raw) in [("exit 3", Some(3 << 8)), ("kill -9 $$", Some(9)), ("", None)]
            {
                let mut shell = Command::new("sh");
                shell.args(["-c", &format!("read line; true; {last_words}")]);
                let mut child = shell.stdin(Stdio::piped()).spawn().unwrap();
                let process = Process::open(child.id()).unwrap().unwrap();
                child.wait().unwrap();
                assert_eq!(feed.status_of(&process).await, raw.map(ExitStatus::from_raw));
            }
        };
        crate::os::block_on(test).unwrap();
    }
}
