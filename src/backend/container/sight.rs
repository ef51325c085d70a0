//! How much of a container can be seen from here. From another container, that may be nothing.

use super::state::Container;
use crate::os::procfs::{self, Stat};
use crate::probe::readings::{Host, Service};

/// In another namespace the engine's number means another process, so its cgroup has to agree.
pub fn main_process(container: &Container) -> Option<Stat> {
    let is_inside = |groups: String| !container.id.is_empty() && groups.contains(&container.id);
    Stat::of(container.pid).filter(|stat| procfs::cgroups(stat.pid).is_some_and(is_inside))
}

/// `None` if only the engine can measure it.
pub fn service(container: &Container) -> Option<Service> {
    let control_group = Some(Host::new().cgroup_named(container.pid, &container.id)?);
    let (main, memory_max) = (container.pid, container.memory_limit);
    Some(Service { main, control_group, memory_max, ends_with_main: true, is_marked: false })
}

/// Whether a path means to us what it means to the engine.
pub fn shares_files(container: &Container) -> bool {
    // The engine's folder is closed to other users, who can still tell that it is there.
    let is_closed = |error: std::io::Error| error.kind() == std::io::ErrorKind::PermissionDenied;
    container.engine_file.try_exists().unwrap_or_else(is_closed)
}

/// What the user loses where only the engine can measure a container.
pub fn out_of_sight(has_memory: bool) -> String {
    let unknown = match has_memory {
        true => "its open files and a JVM's heap are unknown, and no signal can reach it",
        false => "its memory is unknown, since the engine's figure includes file cache",
    };
    format!(
        "its processes cannot be seen from here, so {unknown}: run rejuvd on the host, or with \
         --pid host, --cgroupns host and /sys/fs/cgroup mounted"
    )
}
