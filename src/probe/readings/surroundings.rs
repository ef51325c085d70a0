//! The memory that a service has in common with others: the host's, and that of the cgroups above it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::cgroup::Groups;
use super::memory::{Ceiling, HostMemory};
use crate::os::procfs::{entry, read};
use crate::policy::Place;

/// Each part is read once, for all services that are due together.
pub struct Surroundings<'a> {
    /// Where procfs is mounted.
    proc: &'a Path,
    host: Option<HostMemory>,
    oom_kills: Option<Option<u64>>,
    ceilings: BTreeMap<PathBuf, Option<Ceiling>>,
}

impl Default for Surroundings<'_> {
    fn default() -> Self {
        Self::at(Path::new("/proc"))
    }
}

impl<'a> Surroundings<'a> {
    pub fn at(proc: &'a Path) -> Self {
        Self { proc, host: None, oom_kills: None, ceilings: BTreeMap::new() }
    }

    pub fn host(&mut self) -> HostMemory {
        let meminfo = || read(self.proc.join("meminfo")).unwrap_or_default();
        *self.host.get_or_insert_with(|| HostMemory::parse(&meminfo()))
    }

    /// Since the boot, at any limit.
    pub fn oom_kills(&mut self) -> Option<u64> {
        *self.oom_kills.get_or_insert_with(|| entry(&read(self.proc.join("vmstat"))?, "oom_kill"))
    }

    /// The limits that bind a service, and are not its own.
    pub fn ceilings_over(&mut self, groups: &Groups) -> Vec<(Place, Ceiling)> {
        let mut all = Vec::new();
        if let Some(group) = &groups.memory {
            for folder in group.and_ancestors().skip(usize::from(groups.owns_memory)) {
                let ceiling = self.ceilings.entry(folder.into());
                let ceiling = ceiling.or_insert_with(|| Ceiling::of(folder, group.is_v2));
                all.extend(ceiling.map(|ceiling| (Place::Cgroup(folder.into()), ceiling)));
            }
        }
        all.extend(self.host().ceiling.map(|ceiling| (Place::Host, ceiling)));
        all
    }
}
