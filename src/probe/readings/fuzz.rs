//! The text of /proc and of cgroups, with any contents.

use std::collections::BTreeSet;

use super::cgroup::Hierarchies;
use super::process::memory_in;
use crate::os::procfs::entry;

#[test]
fn no_text_upsets_the_readers() {
    let mounts = "30 24 0:26 / /no\\040such rw - cgroup2 cgroup2 rw\n\
                  31 24 0:27 /a /none rw shared:9 - cgroup cgroup rw,memory\n";
    let membership = "0::/system.slice/a.service\n4:memory:/a/b\n";
    let rollup = "Pss_Anon: 120 kB\nPss_Shmem: 4 kB\nLazyFree: 8 kB\nSwapPss: 0 kB\n";
    crate::fuzz::texts(
        &[mounts, membership, rollup, "Max open files  1024  4096  files\n"],
        3000,
        |text| {
            let _ = (memory_in(text), entry(text, "Max open files"));
            Hierarchies::new(text, text.into()).groups("", None, &BTreeSet::new());
            Hierarchies::new(mounts, "0::/".into()).groups(text, Some("/a"), &BTreeSet::new());
        },
    );
}
