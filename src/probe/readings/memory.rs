//! What a cgroup or the host holds that cannot be reclaimed, and how much more it may take. All in bytes.

use std::path::Path;

use super::cgroup::{Group, number};
use crate::os::procfs::{entry, read};

/// v1 writes "no limit" as a number near 2^63.
const UNLIMITED: u64 = 1 << 60;
/// A host thrashes before its last page is gone, since "available" includes the code that it runs.
/// One of 470 MiB began to with 65 MiB available. So this much and a share of it are no room.
const LEAST_RESERVE: u64 = 64 << 20;
const RESERVE_SHARE: u64 = 20;
const MOST_RESERVE: u64 = 1 << 30;
/// Memory is full with less than this share of it left.
const FULL: f64 = 0.05;

/// No real amount is so large, and a sum of a few smaller ones cannot overflow.
fn real(bytes: Option<u64>) -> Option<u64> {
    bytes.filter(|bytes| *bytes < UNLIMITED)
}

/// The host's swap space.
#[derive(Clone, Copy, Debug, Default)]
pub struct Swap {
    pub total: u64,
    pub free: u64,
}

/// /proc/meminfo.
#[derive(Clone, Copy, Debug, Default)]
pub struct HostMemory {
    pub swap: Swap,
    /// Files in tmpfs, and shared memory.
    pub tmpfs: u64,
    pub ceiling: Option<Ceiling>,
}

impl HostMemory {
    pub fn parse(meminfo: &str) -> Self {
        let bytes = |name| real(entry(meminfo, name)?.checked_mul(1024));
        let amount = |name| bytes(name).unwrap_or(0);
        let swap = Swap { total: amount("SwapTotal:"), free: amount("SwapFree:") };
        let ceiling = bytes("MemTotal:").zip(bytes("MemAvailable:")).map(|(total, available)| {
            let reserve = (LEAST_RESERVE + total / RESERVE_SHARE).min(MOST_RESERVE).min(total / 4);
            let usage = Usage {
                resident: total.saturating_sub(available),
                swapped: Some(swap.total.saturating_sub(swap.free)),
                tmpfs: 0,
            };
            Ceiling { limit: total - reserve, with_swap: None, usage }
        });
        Self { swap, tmpfs: amount("Shmem:"), ceiling }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Usage {
    resident: u64,
    /// `None` where swap is not accounted for.
    swapped: Option<u64>,
    /// The part of `resident` that is in tmpfs or shared memory.
    pub tmpfs: u64,
}

impl Usage {
    pub fn of(folder: &Path, is_v2: bool) -> Option<Self> {
        let text = read(folder.join("memory.stat"))?;
        let stat = |name| real(entry(&text, name));
        let amount = |file| real(number(folder, file));
        if !is_v2 {
            let tmpfs = stat("total_shmem")?;
            let resident = stat("total_rss")? + tmpfs;
            return Some(Self { resident, swapped: stat("total_swap"), tmpfs });
        }
        // tmpfs is in `file`, but not on these two lists.
        let cache = stat("active_file")? + stat("inactive_file")?;
        let reclaimable = cache + stat("slab_reclaimable").unwrap_or(0);
        let also_resident = stat("swapcached").unwrap_or(0);
        Some(Self {
            resident: amount("memory.current")?.checked_sub(reclaimable)?,
            swapped: amount("memory.swap.current").map(|all| all.saturating_sub(also_resident)),
            tmpfs: stat("shmem").unwrap_or(0),
        })
    }

    /// `None` when it would miss what has been swapped out.
    pub fn whole(self, swap: Swap) -> Option<u64> {
        (self.swapped.is_some() || swap.total == 0).then(|| self.held())
    }

    pub fn held(self) -> u64 {
        self.resident + self.swapped.unwrap_or(0)
    }
}

/// The limit of one cgroup or of the host, and what is held under it.
#[derive(Clone, Copy, Debug)]
pub struct Ceiling {
    /// Past this, the kernel swaps, or else throttles or kills.
    pub limit: u64,
    /// v1's limit on memory and swap together.
    with_swap: Option<u64>,
    pub usage: Usage,
}

impl Ceiling {
    /// `None` for a cgroup with no limit of its own.
    pub fn of(folder: &Path, is_v2: bool) -> Option<Self> {
        Self::over(folder, is_v2, || Usage::of(folder, is_v2))
    }

    /// The same, for one whose usage may be known. A second reading of that could differ.
    pub fn over(folder: &Path, is_v2: bool, usage: impl FnOnce() -> Option<Usage>) -> Option<Self> {
        let amount = |file| real(number(folder, file));
        let (limit, with_swap) = match is_v2 {
            true => (["memory.max", "memory.high"].into_iter().filter_map(amount).min()?, None),
            false => (amount("memory.limit_in_bytes")?, amount("memory.memsw.limit_in_bytes")),
        };
        Some(Self { limit, with_swap, usage: usage()? })
    }

    /// For a service that may swap out so much more. It is under zero past `memory.high`.
    pub fn room(&self, swap_room: u64) -> f64 {
        let room = (self.limit + swap_room) as f64 - self.usage.resident as f64;
        self.with_swap.map_or(room, |limit| room.min(limit as f64 - self.usage.held() as f64))
    }

    /// Whether it has next to no cache left to give up.
    pub fn is_full(&self) -> bool {
        self.usage.resident as f64 >= (1.0 - FULL) * self.limit as f64
    }

    /// By what share of the limit it is over it.
    pub fn excess(&self) -> f64 {
        self.usage.resident as f64 / self.limit.max(1) as f64 - 1.0
    }
}

/// How much more the group may swap out.
pub fn swap_room(group: &Group, swap: Swap) -> u64 {
    if swap.free == 0 || (!group.is_v2 && number(&group.folder, "memory.swappiness") == Some(0)) {
        return 0;
    }
    let rooms = group.and_ancestors().filter_map(|folder| {
        let limit = real(number(folder, "memory.swap.max"))?;
        Some(limit.saturating_sub(Usage::of(folder, group.is_v2)?.swapped.unwrap_or(0)))
    });
    rooms.fold(swap.free, u64::min)
}
