//! What /proc says of processes. `None` is unknown, and mostly means that the process is gone.

use std::fs::{File, read_dir};
use std::io::Read;
use std::os::unix::fs::DirEntryExt;
use std::path::{Path, PathBuf};

/// `PF_EXITING`: it has begun to give up its memory and its files.
const EXITING: u64 = 0x4;
/// `PF_FORKNOEXEC`.
const ONLY_FORKED: u64 = 0x40;
/// `PF_KTHREAD`.
const KERNEL_THREAD: u64 = 0x0020_0000;

/// One reading of /proc/PID/stat.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Stat {
    pub pid: u32,
    pub parent: u32,
    pub session: u32,
    /// When it started, in clock ticks since boot. That tells it from an earlier one with its id.
    pub birth: u64,
    pub is_alive: bool,
    pub is_kernel_thread: bool,
    /// It has executed no program since it was forked.
    pub is_only_forked: bool,
    /// Where its stack begins: a fork keeps that, and executing a program draws it anew. It is 0
    /// for a reader who may not inspect the process.
    pub stack: u64,
    pub threads: u32,
    pub own_ticks: u64,
    /// The CPU time of the children that it has waited for.
    pub reaped_ticks: u64,
    /// Page faults and resident pages, which change when its memory does.
    pub paging: (u64, u64),
    /// As `waitpid` would give it. It is 0 for a reader who may not inspect the process.
    pub exit_status: i32,
}

impl Stat {
    pub fn of(pid: u32) -> Option<Self> {
        with_short_file(pid, "stat", |line| Self::parse(pid, line))
    }

    pub fn parse(pid: u32, line: &[u8]) -> Option<Self> {
        // The second field is the name, in parentheses, and may hold any bytes.
        let after_name = line.iter().rposition(|byte| *byte == b')')? + 1;
        let mut words = str::from_utf8(&line[after_name..]).ok()?.split_ascii_whitespace();
        // Numbered as in proc_pid_stat(5).
        let mut field = [""; 53];
        for slot in &mut field[3..] {
            *slot = words.next()?;
        }
        let number = |at: usize| field[at].parse::<u64>().unwrap_or(0);
        let sum = |places: &[usize]| places.iter().map(|at| number(*at)).fold(0, u64::wrapping_add);
        let flags = number(9);
        Some(Self {
            pid,
            parent: number(4) as u32,
            session: number(6) as u32,
            birth: number(22),
            is_alive: !matches!(field[3], "Z" | "X") && flags & EXITING == 0,
            is_kernel_thread: flags & KERNEL_THREAD != 0,
            is_only_forked: flags & ONLY_FORKED != 0,
            stack: number(28),
            threads: number(20) as u32,
            own_ticks: sum(&[14, 15]),
            reaped_ticks: sum(&[16, 17]),
            paging: (sum(&[10, 11, 12, 13]), number(24)),
            exit_status: number(52) as i32,
        })
    }

    /// No other process has the same, not even a later one with its pid.
    pub fn id(self) -> (u32, u64) {
        (self.pid, self.birth)
    }

    pub fn still_lives(&self) -> bool {
        Self::of(self.pid).is_some_and(|now| now.is_alive && now.birth == self.birth)
    }
}

/// Every process, with the inode of its folder. A new process with the same id has another.
pub fn listing() -> impl Iterator<Item = (u32, u64)> {
    let entries = read_dir("/proc").into_iter().flatten().flatten();
    entries.filter_map(|entry| Some((entry.file_name().to_str()?.parse().ok()?, entry.ino())))
}

pub fn pids() -> impl Iterator<Item = u32> {
    listing().map(|(pid, _)| pid)
}

/// With those that have ended and are not yet waited for. The main thread spawns, adopts and reaps
/// them all, so none can drop off the list while it reads. `None` where the kernel keeps no list.
pub fn own_children() -> Option<Vec<u32>> {
    let list = read(format!("/proc/self/task/{}/children", std::process::id()))?;
    Some(ids(&list).collect())
}

/// Those of all its threads. One may be missed if another ends meanwhile.
pub fn children(pid: u32) -> Vec<u32> {
    let threads = read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten();
    let lists: String = threads.filter_map(|thread| read(thread.path().join("children"))).collect();
    ids(&lists).collect()
}

/// The process ids in a list such as `cgroup.procs`.
pub fn ids(list: &str) -> impl Iterator<Item = u32> {
    list.split_ascii_whitespace().filter_map(|id| id.parse().ok())
}

/// `None` also when it is unlimited.
pub fn soft_limit(pid: u32, name: &str) -> Option<u64> {
    with_short_file(pid, "limits", |limits| entry(str::from_utf8(limits).ok()?, name))
}

/// The rest of the line of /proc/PID/status that begins with `key`.
pub fn status_field(pid: u32, key: &str) -> Option<String> {
    let status = read(format!("/proc/{pid}/status"))?;
    status.lines().find_map(|line| Some(line.strip_prefix(key)?.trim().into()))
}

/// The file that it executes. `None` also for a reader who may not inspect the process.
pub fn program(pid: u32) -> Option<PathBuf> {
    std::fs::read_link(format!("/proc/{pid}/exe")).ok()
}

/// The name of its program, cut to 15 bytes.
pub fn name(pid: u32) -> Option<String> {
    with_short_file(pid, "comm", |name| Some(String::from_utf8_lossy(name).into()))
}

/// The cgroup that it is in, with a line for each hierarchy.
pub fn cgroups(pid: u32) -> Option<String> {
    read(format!("/proc/{pid}/cgroup"))
}

/// The number after `name`, on the line that begins with it.
pub fn entry(text: &str, name: &str) -> Option<u64> {
    let rest = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix([' ', '\t']))?;
    rest.split_ascii_whitespace().next()?.parse().ok()
}

/// Unlike `read_to_string`, this asks for no size, and takes names that are not UTF-8.
pub fn read(path: impl AsRef<Path>) -> Option<String> {
    let mut bytes = Vec::with_capacity(2048);
    File::open(path).ok()?.take(u64::MAX).read_to_end(&mut bytes).ok()?;
    Some(String::from_utf8(bytes).unwrap_or_else(|e| String::from_utf8_lossy(e.as_bytes()).into()))
}

/// For a file that always fits the buffer, so that one read gives all of it.
fn with_short_file<T>(pid: u32, name: &str, parse: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
    let mut buffer = [0; 2048];
    let length = File::open(format!("/proc/{pid}/{name}")).ok()?.read(&mut buffer).ok()?;
    parse(&buffer[..length])
}

#[cfg(test)]
mod tests {
    use std::ffi::OsStr;
    use std::os::unix::ffi::OsStrExt;

    use super::*;

    /// Each field holds its own number.
    fn line(name: &[u8]) -> Vec<u8> {
        let fields: String = (4..=52).map(|number| format!(" {number}")).collect();
        [b"7 (", name, b") S", fields.as_bytes(), b"\n"].concat()
    }

    #[test]
    fn each_field_is_read_whatever_the_name() {
        let expected = Stat {
            pid: 7,
            parent: 4,
            session: 6,
            birth: 22,
            is_alive: true,
            is_kernel_thread: false,
            is_only_forked: false,
            stack: 28,
            threads: 20,
            own_ticks: 14 + 15,
            reaped_ticks: 16 + 17,
            paging: (10 + 11 + 12 + 13, 24),
            exit_status: 52,
        };
        assert_eq!(Stat::parse(7, &line(b"a\n) Z 1 (")), Some(expected));
        assert_eq!(Stat::parse(7, b"7 (a) S 4 5 6"), None);
    }

    #[test]
    fn a_real_child_with_an_odd_name_is_read_and_listed() {
        let (dir, own) = (tempfile::tempdir().unwrap(), std::process::id());
        let program = dir.path().join(OsStr::from_bytes(b"a) Z 1\n\xff("));
        std::os::unix::fs::symlink("/bin/sh", &program).unwrap();
        let mut command = std::process::Command::new(program);
        command.args(["-c", "read line"]).stdin(std::process::Stdio::piped());
        let mut child = command.spawn().unwrap();
        let stat = Stat::of(child.id()).unwrap();
        assert_eq!((stat.parent, stat.is_alive), (own, true));
        assert_eq!(status_field(stat.pid, "PPid:"), Some(own.to_string()));
        assert!(pids().any(|pid| pid == stat.pid));
        child.wait().unwrap();
        assert!(!stat.still_lives());
    }
}
