//! CPU time since the start of a run, as processes come and go. It never falls.

use crate::os::procfs::Stat;

#[derive(Default)]
pub struct CpuTime {
    seconds: f64,
    /// Ticks of children that have gone, which are counted, and may yet show up in their parent's.
    uncounted: u64,
    /// The cgroup's total at the last sample. It may hold the time of earlier runs.
    cgroup: Option<f64>,
}

impl CpuTime {
    pub fn seconds(&self) -> f64 {
        self.seconds
    }

    /// Both lists are in the order of their ids.
    pub fn advance(&mut self, before: &[Stat], now: &[Stat], cgroup: Option<f64>) -> f64 {
        let find = |all: &[Stat], pid| {
            all.binary_search_by_key(&pid, |stat| stat.pid).ok().map(|index| all[index])
        };
        let same = |all, stat: &Stat| find(all, stat.pid).filter(|at| at.birth == stat.birth);
        let (mut own, mut reaped) = (0, 0);
        for stat in now {
            let earlier = same(before, stat).unwrap_or_default();
            own += stat.own_ticks.saturating_sub(earlier.own_ticks);
            reaped += stat.reaped_ticks.saturating_sub(earlier.reaped_ticks);
        }
        let gone: u64 = (before.iter())
            .filter(|stat| same(now, stat).is_none() && find(before, stat.parent).is_some())
            .map(|stat| stat.own_ticks + stat.reaped_ticks)
            .sum();
        let reaped = reaped.saturating_sub(self.uncounted);
        self.uncounted = gone.saturating_sub(reaped);
        let ticks = own + reaped.saturating_sub(gone);
        self.seconds += match (std::mem::replace(&mut self.cgroup, cgroup), cgroup) {
            (Some(earlier), Some(total)) if total >= earlier => total - earlier,
            _ => ticks as f64 / rustix::param::clock_ticks_per_second() as f64,
        };
        self.seconds
    }
}
