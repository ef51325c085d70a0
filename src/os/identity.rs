//! Tells one daemon from all others that share an etcd or a cluster.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::clock;

/// A daemon that is started again has the same, and so takes over at once. A cloned machine has not.
pub fn identity(state_dir: &Path) -> String {
    let folder = state_dir.metadata().map(|it| (it.dev(), it.ino())).unwrap_or_default();
    let all = format!("{} {folder:?}", clock::boot_id());
    format!("{:08x}", crc32fast::hash(all.as_bytes()))
}
