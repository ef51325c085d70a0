//! Who descends from whom. One listing of /proc serves all services, and only newcomers are read.

use std::collections::{BTreeMap, BTreeSet};

use crate::os::descendants::Mark;
use crate::os::procfs::{self, Stat};

struct Entry {
    /// Of its folder in /proc. A new process with the same id has another.
    inode: u64,
    birth: u64,
    parent: u32,
    mark: Option<Mark>,
}

#[derive(Default)]
pub struct Census {
    entries: BTreeMap<u32, Entry>,
    /// Pairs of parent and child.
    children: BTreeSet<(u32, u32)>,
    marked: BTreeSet<(Mark, u32)>,
}

impl Census {
    pub fn refresh(&mut self) {
        let listed: Vec<(u32, u64)> = procfs::listing().collect();
        if self.entries.iter().map(|(pid, entry)| (*pid, entry.inode)).eq(listed.iter().copied()) {
            return;
        }
        let mut known = std::mem::take(&mut self.entries);
        let entries = listed.into_iter().filter_map(|(pid, inode)| {
            let entry = known.remove(&pid).filter(|entry| entry.inode == inode).or_else(|| {
                let Stat { birth, parent, .. } = Stat::of(pid)?;
                Some(Entry { inode, birth, parent, mark: Mark::of(pid) })
            });
            Some((pid, entry?))
        });
        self.entries = entries.collect();
        self.children = self.entries.iter().map(|(pid, entry)| (entry.parent, *pid)).collect();
        self.marked = self.entries.iter().filter_map(|(pid, at)| Some((at.mark?, *pid))).collect();
    }

    /// Those of `known` that are still there, those with `mark`, and all their descendants.
    pub fn family(&self, known: &[Stat], mark: Option<Mark>) -> BTreeSet<u32> {
        let birth = |pid: u32| self.entries.get(&pid).map(|entry| entry.birth);
        let marked = mark.into_iter().flat_map(|mark| self.marked.range((mark, 0)..=(mark, !0)));
        let known = known.iter().filter(|stat| birth(stat.pid) == Some(stat.birth));
        let mut next: Vec<u32> = known.map(|stat| stat.pid).chain(marked.map(|at| at.1)).collect();
        let (mut family, daemon) = (BTreeSet::new(), std::process::id());
        while let Some(pid) = next.pop() {
            if pid != daemon && family.insert(pid) {
                let children = self.children.range((pid, 0)..=(pid, !0)).map(|pair| pair.1);
                // An older one is the orphan of an earlier process with this id.
                next.extend(children.filter(|child| birth(*child) >= birth(pid)));
            }
        }
        family
    }
}
