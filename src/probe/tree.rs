//! The connections and the CPU use of all of a service's processes. These functions block.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{File, read_dir, read_link};
use std::io::{BufRead, BufReader, ErrorKind};
use std::time::{Duration, Instant};

use super::{ProbeError, Scope};
use crate::os::descendants::Mark;
use crate::os::procfs::{self, Stat};

const CPU_SAMPLE: Duration = Duration::from_secs(1);
/// TCP states, as /proc writes them. In CLOSE_WAIT a client may still await its answer.
const OPEN: [&str; 2] = ["01", "08"];
const LISTENING: &str = "0A";
/// The flags of a Unix socket that listens.
const ACCEPTING: &str = "00010000";

pub struct Tree {
    main: u32,
    /// Reads what a process shares with the main one even after it has lost its parent.
    group_of: fn(u32) -> Option<String>,
}

impl Tree {
    pub fn of(main: u32, scope: Scope) -> Self {
        let group_of: fn(u32) -> Option<String> = match scope {
            Scope::ControlGroup => procfs::cgroups,
            Scope::Marked => |pid| Some(format!("{:?}", Mark::of(pid)?)),
            Scope::Descendants => |_| None,
        };
        Self { main, group_of }
    }

    fn processes(&self) -> Result<BTreeMap<u32, Stat>, ProbeError> {
        let mut others: BTreeMap<u32, Stat> =
            procfs::pids().filter_map(|pid| Some((pid, Stat::of(pid)?))).collect();
        if !others.contains_key(&self.main) {
            return Err(ProbeError::MainUnseen);
        }
        let ours = (self.group_of)(std::process::id());
        let mark = (self.group_of)(self.main).filter(|mark| Some(mark) != ours.as_ref());
        let is_kin = |pid: u32| pid == self.main || mark.is_some() && (self.group_of)(pid) == mark;
        let mut next: Vec<u32> = others.keys().copied().filter(|pid| is_kin(*pid)).collect();
        let children: BTreeSet<_> = others.values().map(|stat| (stat.parent, stat.pid)).collect();
        let mut tree = BTreeMap::new();
        while let Some(pid) = next.pop() {
            if let Some(stat) = others.remove(&pid) {
                tree.insert(pid, stat);
                next.extend(children.range((pid, 0)..=(pid, !0)).map(|pair| pair.1));
            }
        }
        Ok(tree)
    }

    pub fn cores_in_use(&self) -> Result<f64, ProbeError> {
        let ticks = || {
            self.processes()
                .map(|all| all.values().map(|stat| stat.own_ticks + stat.reaped_ticks).sum::<u64>())
        };
        let (began, before) = (Instant::now(), ticks()?);
        std::thread::sleep(CPU_SAMPLE);
        let seconds = began.elapsed().as_secs_f64();
        let used = ticks()?.checked_sub(before).ok_or(ProbeError::ProcessEnded)?;
        Ok(used as f64 / rustix::param::clock_ticks_per_second() as f64 / seconds)
    }

    /// Those to a port that the service listens on. Its own, as to a database, never go away.
    pub fn connections(&self) -> Result<f64, ProbeError> {
        let held = self.sockets()?;
        let open = |table| File::open(format!("/proc/{}/net/{table}", self.main)).ok();
        let tables = ["tcp", "tcp6"].into_iter().filter_map(open);
        let lines = tables.flat_map(|file| BufReader::new(file).lines().map_while(Result::ok));
        connections_in(lines, &held).ok_or(ProbeError::NoPort)
    }

    /// Whether it listens on a TCP port or a Unix socket.
    pub fn listens(&self) -> bool {
        let held = self.sockets().unwrap_or_default();
        let unix = procfs::read(format!("/proc/{}/net/unix", self.main)).unwrap_or_default();
        self.connections().is_ok() || listens_in(&unix, &held)
    }

    fn sockets(&self) -> Result<BTreeSet<String>, ProbeError> {
        let mut inodes = BTreeSet::new();
        for pid in self.processes()?.keys() {
            let files = read_dir(format!("/proc/{pid}/fd"));
            if files.as_ref().is_err_and(|error| error.kind() == ErrorKind::PermissionDenied) {
                return Err(ProbeError::NeedsRoot);
            }
            inodes.extend(files.into_iter().flatten().flatten().filter_map(|file| {
                let link = read_link(file.path()).ok()?;
                Some(link.to_str()?.strip_prefix("socket:[")?.strip_suffix(']')?.to_string())
            }));
        }
        Ok(inodes)
    }
}

/// From the lines of /proc/PID/net/tcp. `None` if none of the `held` inodes listens.
pub fn connections_in(lines: impl Iterator<Item = String>, held: &BTreeSet<String>) -> Option<f64> {
    let (mut listening, mut open) = (BTreeSet::new(), Vec::new());
    for line in lines {
        let fields: Vec<&str> = line.split_whitespace().collect();
        let [_, local, _, state, _, _, _, _, _, inode, ..] = fields[..] else { continue };
        let port = local.rsplit(':').next().unwrap_or_default().to_string();
        if state == LISTENING && held.contains(inode) {
            listening.insert(port);
        // One that has yet to be accepted has no inode.
        } else if OPEN.contains(&state) && (held.contains(inode) || inode == "0") {
            open.push(port);
        }
    }
    let count = open.iter().filter(|port| listening.contains(*port)).count();
    (!listening.is_empty()).then_some(count as f64)
}

/// From /proc/PID/net/unix.
pub fn listens_in(table: &str, held: &BTreeSet<String>) -> bool {
    let mut rows = table.lines().map(|line| Vec::from_iter(line.split_whitespace()));
    rows.any(|row| matches!(row[..], [_, _, _, ACCEPTING, _, _, inode, ..] if held.contains(inode)))
}
