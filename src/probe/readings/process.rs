//! The memory and the open files of one process. `None` is unknown.

use crate::os::procfs::{Stat, entry, program, read, soft_limit};

const FEW_FILES: u64 = 8;

/// In bytes: its share of the pages that no file on disk backs, resident or swapped.
pub fn memory(pid: u32) -> Option<u64> {
    memory_in(&read(format!("/proc/{pid}/smaps_rollup"))?)
}

pub fn memory_in(rollup: &str) -> Option<u64> {
    let kib = |name| entry(rollup, name);
    let anonymous = kib("Pss_Anon:")?.saturating_sub(kib("LazyFree:").unwrap_or(0));
    anonymous.checked_add(kib("Pss_Shmem:")?)?.checked_add(kib("SwapPss:")?)?.checked_mul(1024)
}

/// How many more files the process that is nearest its limit can open.
#[derive(Clone, Copy)]
pub struct FilesLeft {
    pub least: u64,
    /// Most of the processes that do the same work as that one can open many more.
    pub peers_have_more: bool,
}

impl FilesLeft {
    /// `open` is in the order of `processes`.
    pub fn of(processes: &[Stat], open: &[Option<u64>]) -> Option<Self> {
        let all = Vec::from_iter(processes.iter().zip(open).filter_map(|(stat, open)| {
            // A sandbox may allow a process no files at all, and it needs none.
            let limit = soft_limit(stat.pid, "Max open files").filter(|it| *it >= FEW_FILES)?;
            Some((stat, limit.saturating_sub((*open)?)))
        }));
        let (nearest, least) = *all.iter().min_by_key(|(_, left)| *left)?;
        let peers = all.iter().filter(|(stat, _)| {
            least < FEW_FILES
                && stat.parent == nearest.parent
                && program(stat.pid) == program(nearest.pid)
        });
        let (short, roomy): (Vec<_>, Vec<_>) =
            peers.map(|it| it.1).partition(|left| *left < FEW_FILES);
        Some(Self { least, peers_have_more: roomy.len() > short.len() })
    }
}

pub fn open_files(pid: u32) -> Option<u64> {
    let folder = format!("/proc/{pid}/fd");
    // Since Linux 6.2 the folder's size is the count.
    match std::fs::metadata(&folder).ok()?.len() {
        0 => Some(std::fs::read_dir(folder).ok()?.count() as u64),
        count => Some(count),
    }
}
