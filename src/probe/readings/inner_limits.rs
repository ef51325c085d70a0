//! Limits on the cgroups below a service's own, as a container has under Podman.
//!
//! Such a limit binds only a part of the service. It counts if that is the part that grows, since a
//! small helper may sit at its own limit for good.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::cgroup::Group;
use super::memory::Ceiling;

/// No more cgroups than this are looked at. A service can make any number.
const MOST_GROUPS: usize = 256;
/// A service has grown once it has gained this share.
const GROWTH: f64 = 0.02;

/// What the service and its limited parts held at one time.
#[derive(Default)]
struct Snapshot {
    whole: u64,
    parts: BTreeMap<PathBuf, u64>,
}

#[derive(Default)]
pub struct InnerLimits {
    reads: u64,
    /// Taken each time that `reads` has doubled, so the older one soon leaves a warm-up behind.
    older: Snapshot,
    newer: Snapshot,
}

impl InnerLimits {
    /// `whole` is the memory of the service, whose cgroup is `group`.
    pub fn that_count(&mut self, group: &Group, whole: u64) -> Vec<Ceiling> {
        let below = group.and_descendants().skip(1).take(MOST_GROUPS);
        let parts = below.filter_map(|at| Ceiling::of(&at, group.is_v2).map(|it| (at, it)));
        let parts = Vec::from_iter(parts);
        self.reads += 1;
        if self.reads.is_power_of_two() {
            let parts = parts.iter().map(|(at, it)| (at.clone(), it.usage.held())).collect();
            self.older = std::mem::replace(&mut self.newer, Snapshot { whole, parts });
        }
        let gain = whole.saturating_sub(self.older.whole);
        let counts = |(folder, ceiling): &(PathBuf, Ceiling)| {
            let held = ceiling.usage.held();
            match gain as f64 > GROWTH * whole as f64 {
                true => held >= self.older.parts.get(folder).unwrap_or(&0) + gain / 2,
                false => held >= whole / 2,
            }
        };
        parts.into_iter().filter(counts).map(|(_, ceiling)| ceiling).collect()
    }
}
