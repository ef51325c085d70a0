//! What /proc says of one process. `None` is unknown.

use std::io::Read;
use std::path::Path;

/// `PF_EXITING`: it has begun to give up its memory and its files.
const EXITING: u64 = 0x4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Stat {
    pub pid: u32,
    pub parent: u32,
    /// When it started, which tells it from an earlier process with the same id.
    pub birth: u64,
    pub is_alive: bool,
    pub threads: u32,
    pub own_ticks: u64,
    /// The CPU time of the children that it has waited for.
    pub reaped_ticks: u64,
    /// Page faults and resident pages, which change when its memory does.
    pub paging: (u64, u64),
}

impl Stat {
    pub fn of(pid: u32) -> Option<Self> {
        let text = read(format!("/proc/{pid}/stat"))?;
        let mut fields = text.rsplit_once(')')?.1.split_ascii_whitespace();
        let state = fields.next()?;
        // Numbered as in proc_pid_stat(5).
        let mut field = [0u64; 25];
        for number in &mut field[4..] {
            *number = fields.next()?.parse().unwrap_or(0);
        }
        Some(Self {
            pid,
            parent: field[4] as u32,
            birth: field[22],
            is_alive: !matches!(state, "Z" | "X") && field[9] & EXITING == 0,
            threads: field[20] as u32,
            own_ticks: field[14] + field[15],
            reaped_ticks: field[16] + field[17],
            paging: (field[10..14].iter().sum(), field[24]),
        })
    }

    pub fn still_lives(&self) -> bool {
        Self::of(self.pid).is_some_and(|now| now.is_alive && now.birth == self.birth)
    }
}

/// In bytes: its share of the pages that no file on disk backs, resident or swapped.
pub fn memory(pid: u32) -> Option<u64> {
    memory_in(&read(format!("/proc/{pid}/smaps_rollup"))?)
}

pub(super) fn memory_in(rollup: &str) -> Option<u64> {
    let kib = |name| entry(rollup, name);
    let anonymous = kib("Pss_Anon:")?.saturating_sub(kib("LazyFree:").unwrap_or(0));
    anonymous.checked_add(kib("Pss_Shmem:")?)?.checked_add(kib("SwapPss:")?)?.checked_mul(1024)
}

pub fn open_files(pid: u32) -> Option<u64> {
    let folder = format!("/proc/{pid}/fd");
    // Since Linux 6.2 the folder's size is the count.
    match std::fs::metadata(&folder).ok()?.len() {
        0 => Some(std::fs::read_dir(folder).ok()?.count() as u64),
        count => Some(count),
    }
}

/// `None` also when it is unlimited.
pub fn soft_limit(pid: u32, name: &str) -> Option<u64> {
    entry(&read(format!("/proc/{pid}/limits"))?, name)
}

/// Which run of a command it descends from. See `family`.
pub fn mark(pid: u32) -> Option<u64> {
    soft_limit(pid, "Max file locks")
}

/// The number after `name`, on the line that begins with it.
pub(super) fn entry(text: &str, name: &str) -> Option<u64> {
    let rest = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix([' ', '\t']))?;
    rest.split_ascii_whitespace().next()?.parse().ok()
}

/// Unlike `read_to_string`, this asks for no size, and takes names that are not UTF-8.
pub(super) fn read(path: impl AsRef<Path>) -> Option<String> {
    let mut bytes = Vec::with_capacity(2048);
    std::fs::File::open(path).ok()?.take(u64::MAX).read_to_end(&mut bytes).ok()?;
    Some(String::from_utf8(bytes).unwrap_or_else(|e| String::from_utf8_lossy(e.as_bytes()).into()))
}
