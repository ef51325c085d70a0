//! Finds the cgroups of a service, in v1 or v2, and tells whether they are its own.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::os::procfs::{entry, ids, read};

/// The name of the v2 hierarchy in /proc/PID/cgroup.
const UNIFIED: &str = "";
const SYSTEMD: &str = "name=systemd";

/// One cgroup's folder.
#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    pub folder: PathBuf,
    /// How many of its ancestors are in view.
    pub depth: usize,
    pub is_v2: bool,
}

/// Where the readings of one service come from. What is `None` comes from its processes.
#[derive(Debug, Default, PartialEq)]
pub struct Groups {
    pub processes: Option<Group>,
    pub cpu: Option<Group>,
    /// The one that it is charged to, which others may share.
    pub memory: Option<Group>,
    pub owns_memory: bool,
}

impl Groups {
    pub fn own_memory(&self) -> Option<&Group> {
        self.memory.as_ref().filter(|_| self.owns_memory)
    }
}

struct Mount {
    controllers: String,
    root: PathBuf,
    point: PathBuf,
}

pub struct Hierarchies {
    mounts: Vec<Mount>,
    /// The daemon's own /proc/PID/cgroup.
    ours: String,
}

impl Hierarchies {
    pub fn new(mountinfo: &str, ours: String) -> Self {
        let mounts = mountinfo.lines().filter_map(|line| {
            let (place, kind) = line.split_once(" - ")?;
            let controllers = match kind.split(' ').collect::<Vec<_>>()[..] {
                ["cgroup2", ..] => UNIFIED,
                ["cgroup", _, options] => options,
                _ => return None,
            };
            let mut paths = place.split(' ').skip(3).map(|path| path.replace("\\040", " ").into());
            Some(Mount {
                controllers: controllers.into(),
                root: paths.next()?,
                point: paths.next()?,
            })
        });
        Self { mounts: mounts.collect(), ours }
    }

    /// `membership` is the /proc/PID/cgroup of the main process, and `unit` is systemd's
    /// `ControlGroup`. With no unit, a cgroup is the service's own if it holds only `family`.
    pub fn groups(&self, membership: &str, unit: Option<&str>, family: &BTreeSet<u32>) -> Groups {
        let own = |controller| {
            let found = path_in(membership, controller);
            let path = unit.map(Path::new).or(found)?;
            let is_ours = path_in(&self.ours, controller).is_some_and(|at| at.starts_with(path));
            // A login session takes the main process out of its unit's cgroup.
            if is_ours || found.is_some_and(|found| !found.starts_with(path)) {
                return None;
            }
            let is_alone = |group: &Group| {
                group.processes().is_some_and(|all| !all.is_empty() && all.is_subset(family))
            };
            self.group(controller, path).filter(|group| unit.is_some() || is_alone(group))
        };
        let shared = |controller| self.group(controller, path_in(membership, controller)?);
        let own_memory = ["memory", UNIFIED].into_iter().filter_map(own).find(Group::has_memory);
        Groups {
            processes: unit.and_then(|_| own(UNIFIED).or_else(|| own(SYSTEMD))),
            cpu: [UNIFIED, "cpuacct"].into_iter().filter_map(own).find(|at| at.cpu().is_some()),
            owns_memory: own_memory.is_some(),
            memory: own_memory.or_else(|| shared("memory")).or_else(|| shared(UNIFIED)),
        }
    }

    fn group(&self, controller: &str, path: &Path) -> Option<Group> {
        // A later mount may hide an earlier one.
        let mounts = self.mounts.iter().rev().filter(|mount| has(&mount.controllers, controller));
        let mut groups = mounts.filter_map(|mount| {
            let below = path.strip_prefix(&mount.root).ok().filter(|at| !at.starts_with(".."))?;
            let (folder, depth) = (mount.point.join(below), below.iter().count());
            Some(Group { folder, depth, is_v2: controller == UNIFIED })
        });
        groups.find(|group| group.folder.is_dir())
    }
}

impl Group {
    /// With those of the cgroups below it.
    pub fn processes(&self) -> Option<BTreeSet<u32>> {
        let mut lists = self.and_descendants().map(|folder| read(folder.join("cgroup.procs")));
        let mut pids = BTreeSet::from_iter(ids(&lists.next()??));
        lists.flatten().for_each(|list| pids.extend(ids(&list)));
        Some(pids)
    }

    /// Its folder, and then those below it.
    pub fn and_descendants(&self) -> impl Iterator<Item = PathBuf> {
        let mut folders = vec![self.folder.clone()];
        std::iter::from_fn(move || {
            let folder = folders.pop()?;
            let entries = std::fs::read_dir(&folder).into_iter().flatten().flatten();
            let below = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
            folders.extend(below.map(|entry| entry.path()));
            Some(folder)
        })
    }

    /// Its folder, and then those above it.
    pub fn and_ancestors(&self) -> impl Iterator<Item = &Path> {
        self.folder.ancestors().take(self.depth + 1)
    }

    /// In seconds.
    pub fn cpu(&self) -> Option<f64> {
        Some(match self.is_v2 {
            true => entry(&read(self.folder.join("cpu.stat"))?, "usage_usec")? as f64 / 1e6,
            false => number(&self.folder, "cpuacct.usage")? as f64 / 1e9,
        })
    }

    fn has_memory(&self) -> bool {
        self.folder.join("memory.stat").exists()
    }
}

/// `None` also for "max".
pub fn number(folder: &Path, file: &str) -> Option<u64> {
    read(folder.join(file))?.trim().parse().ok()
}

fn has(controllers: &str, controller: &str) -> bool {
    controllers.split(',').any(|name| name == controller)
}

fn path_in<'a>(membership: &'a str, controller: &str) -> Option<&'a Path> {
    let mut lines = membership.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
    lines.find(|(controllers, _)| has(controllers, controller)).map(|(_, path)| Path::new(path))
}
