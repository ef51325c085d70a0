//! Follows one service against the kernel's limits on memory: its own, and those that it shares.

use super::cgroup::{Group, Groups};
use super::inner_limits::InnerLimits;
use super::memory::{Ceiling, Usage, swap_room};
use super::surroundings::Surroundings;
use crate::os::procfs::{entry, read};
use crate::policy::{LastLook, MemoryView, OomKills, Place, Pressure, SharedMemory};

/// This far over `memory.high`, the kernel makes each 256 KiB wait for over 0.1 s.
const HARD_THROTTLE: f64 = 0.05;

#[derive(Default)]
pub struct Limits {
    /// Only with a cgroup of its own.
    inner: Option<Box<InnerLimits>>,
    /// These five are as of the last time that the service's own memory was read.
    memory: Option<u64>,
    tmpfs: u64,
    swap_room: u64,
    own_kills: Option<u64>,
    /// The tightest, on its cgroup or below.
    own: Option<Ceiling>,
    /// The host's count at the latest sample, and at the one before.
    oom_kills: Option<u64>,
    earlier_oom_kills: Option<u64>,
}

impl Limits {
    /// Reads the service's own memory. `by_processes` is for one with no cgroup of its own.
    pub fn read_memory(
        &mut self,
        groups: &Groups,
        around: &mut Surroundings,
        by_processes: impl FnOnce() -> Option<u64>,
    ) -> Option<u64> {
        let (swap, own) = (around.host().swap, groups.own_memory());
        let usage = own.and_then(|group| Usage::of(&group.folder, group.is_v2));
        self.memory = usage.and_then(|usage| usage.whole(swap)).or_else(by_processes);
        self.tmpfs = usage.map_or(0, |usage| usage.tmpfs);
        self.swap_room = groups.memory.as_ref().map_or(swap.free, |group| swap_room(group, swap));
        self.own_kills = own.and_then(|group| {
            let file = if group.is_v2 { "memory.events" } else { "memory.oom_control" };
            entry(&read(group.folder.join(file))?, "oom_kill")
        });
        self.own = own.zip(self.memory).and_then(|(group, memory)| {
            let all = self.inner.get_or_insert_default().that_count(group, memory).into_iter();
            let all = all.chain(Ceiling::over(&group.folder, group.is_v2, || usage));
            all.min_by(|a, b| a.room(self.swap_room).total_cmp(&b.room(self.swap_room)))
        });
        self.memory
    }

    /// Others move what it shares, so this is read even while the service is quiet.
    pub fn view(&mut self, groups: &Groups, around: &mut Surroundings) -> Option<MemoryView> {
        self.earlier_oom_kills = std::mem::replace(&mut self.oom_kills, around.oom_kills());
        let (memory, shared) = (self.memory? as f64, around.ceilings_over(groups));
        let all = self.own.iter().chain(shared.iter().map(|(_, ceiling)| ceiling));
        let excess = all.filter(|it| it.is_full()).map(Ceiling::excess).reduce(f64::max);
        let group = groups.memory.as_ref().filter(|group| group.is_v2);
        Some(MemoryView {
            own_limit: self.own.map(|own| memory + own.room(self.swap_room)),
            is_full: self.own.is_some_and(|own| own.is_full()),
            shared: shared.into_iter().map(|shared| self.describe(shared)).collect(),
            pressure: group.zip(excess).and_then(|(group, excess)| pressure(group, excess)),
            oom_kills: self.own_kills.map(OomKills::Own).or(self.oom_kills.map(OomKills::Host)),
            tmpfs: self.tmpfs as f64,
            host_tmpfs: around.host().tmpfs as f64,
        })
    }

    /// `None` unless the kernel has killed something for lack of memory lately. The latest sample
    /// may have come while the victim was still dying, so the one before counts.
    pub fn last_look(
        &self,
        groups: &Groups,
        around: &mut Surroundings,
        by_processes: impl FnOnce() -> u64,
    ) -> Option<LastLook> {
        if around.oom_kills()? <= self.earlier_oom_kills.or(self.oom_kills)? {
            return None;
        }
        let usage = groups.own_memory().and_then(|group| Usage::of(&group.folder, group.is_v2));
        // Its files in tmpfs outlive both its processes and its cgroup.
        let still_held = usage.map_or_else(by_processes, Usage::held).max(self.tmpfs);
        let shared = around.ceilings_over(groups).into_iter().map(|it| self.describe(it)).collect();
        Some(LastLook { shared, still_held: still_held as f64 })
    }

    fn describe(&self, (place, ceiling): (Place, Ceiling)) -> SharedMemory {
        let (held, room) = (ceiling.usage.held() as f64, ceiling.room(self.swap_room));
        SharedMemory { place, held, room, is_full: ceiling.is_full() }
    }
}

fn pressure(group: &Group, excess: f64) -> Option<Pressure> {
    let file = |name| read(group.folder.join(name));
    match file("memory.pressure").as_deref().and_then(stalled_in) {
        Some(seconds) => Some(Pressure::Stalled(seconds)),
        None if excess < HARD_THROTTLE => None,
        None => entry(&file("memory.events")?, "high").map(Pressure::Throttled),
    }
}

/// For how many seconds in all, every process that had work to do has waited for memory.
pub fn stalled_in(pressure: &str) -> Option<f64> {
    let full = pressure.lines().find_map(|line| line.strip_prefix("full "))?;
    let micros = full.split(' ').find_map(|field| field.strip_prefix("total="))?;
    Some(micros.parse::<u64>().ok()? as f64 / 1e6)
}
