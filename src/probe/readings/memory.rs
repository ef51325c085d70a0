//! What a cgroup holds that cannot be reclaimed, and how much more it may take. All in bytes.

use std::path::Path;

use super::cgroup::{Group, number};
use crate::os::procfs::{entry, read};

/// v1 writes "no limit" as a number near 2^63.
const UNLIMITED: u64 = 1 << 62;

/// No real amount is so large, and a sum of three smaller ones cannot overflow.
fn real(bytes: Option<u64>) -> Option<u64> {
    bytes.filter(|bytes| *bytes < UNLIMITED)
}

/// The host's swap space.
#[derive(Clone, Copy, Debug, Default)]
pub struct Swap {
    pub total: u64,
    pub free: u64,
}

impl Swap {
    pub fn now() -> Self {
        let text = read("/proc/meminfo").unwrap_or_default();
        let bytes = |name| entry(&text, name).unwrap_or(0) * 1024;
        Self { total: bytes("SwapTotal:"), free: bytes("SwapFree:") }
    }
}

struct Usage {
    resident: u64,
    /// `None` where swap is not accounted for.
    swapped: Option<u64>,
}

fn usage(folder: &Path, is_v2: bool) -> Option<Usage> {
    let text = read(folder.join("memory.stat"))?;
    let stat = |name| real(entry(&text, name));
    let amount = |file| real(number(folder, file));
    if !is_v2 {
        let resident = stat("total_rss")? + stat("total_shmem")?;
        return Some(Usage { resident, swapped: stat("total_swap") });
    }
    // tmpfs is in `file`, but not on these two lists.
    let cache = stat("active_file")? + stat("inactive_file")?;
    let reclaimable = cache + stat("slab_reclaimable").unwrap_or(0);
    let also_resident = stat("swapcached").unwrap_or(0);
    Some(Usage {
        resident: amount("memory.current")?.checked_sub(reclaimable)?,
        swapped: amount("memory.swap.current").map(|all| all.saturating_sub(also_resident)),
    })
}

/// `None` also when it would miss what has been swapped out.
pub fn used(group: &Group, swap: Swap) -> Option<u64> {
    let Usage { resident, swapped } = usage(&group.folder, group.is_v2)?;
    Some(resident + swapped.or((swap.total == 0).then_some(0))?)
}

/// What is left under the tightest limit on the group or an ancestor, with the swap that it may use.
pub fn room(group: &Group, swap: Swap) -> Option<u64> {
    let least = |file, held: fn(Usage) -> u64| {
        let rooms = group.folder.ancestors().take(group.depth + 1).filter_map(|folder| {
            let limit = real(number(folder, file))?;
            Some(limit.saturating_sub(held(usage(folder, group.is_v2)?)))
        });
        rooms.min()
    };
    if group.is_v2 {
        let in_memory = least("memory.max", |usage| usage.resident)?;
        let in_swap = least("memory.swap.max", |usage| usage.swapped.unwrap_or(0));
        return Some(in_memory + in_swap.unwrap_or(u64::MAX).min(swap.free));
    }
    let in_memory = least("memory.limit_in_bytes", |usage| usage.resident)?;
    let may_swap = number(&group.folder, "memory.swappiness") != Some(0);
    let in_both =
        least("memory.memsw.limit_in_bytes", |usage| usage.resident + usage.swapped.unwrap_or(0));
    Some(in_both.unwrap_or(u64::MAX).min(in_memory + if may_swap { swap.free } else { 0 }))
}
