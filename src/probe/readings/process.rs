//! The memory and the open files of one process. `None` is unknown.

use crate::os::procfs::{entry, read};

/// In bytes: its share of the pages that no file on disk backs, resident or swapped.
pub fn memory(pid: u32) -> Option<u64> {
    memory_in(&read(format!("/proc/{pid}/smaps_rollup"))?)
}

pub fn memory_in(rollup: &str) -> Option<u64> {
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
