//! Whether a process is frozen, as by `systemctl freeze` or `docker pause`.

use std::fs::read_to_string;
use std::path::Path;

use crate::os::procfs;

pub fn is_frozen(pid: u32) -> bool {
    procfs::cgroups(pid).is_some_and(|groups| any_frozen(Path::new("/sys/fs/cgroup"), &groups))
}

pub fn any_frozen(root: &Path, groups: &str) -> bool {
    groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(":/")).any(|group| {
        let says = |mount: &str, file: &str, line: &str| {
            read_to_string(root.join(mount).join(group.1).join(file))
                .is_ok_and(|text| text.lines().any(|found| found.starts_with(line)))
        };
        match group.0 {
            // The first is set at once, and the second also by a frozen ancestor.
            "" => ["", "unified"].iter().any(|mount| {
                says(mount, "cgroup.freeze", "1") || says(mount, "cgroup.events", "frozen 1")
            }),
            // FREEZING or FROZEN.
            "freezer" => says("freezer", "freezer.state", "FR"),
            _ => false,
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_layout_of_cgroups_is_read() {
        let groups = "7:freezer:/a.service\n3:cpu:/b\n0::/a.service\n";
        for (file, thawed, frozen) in [
            ("a.service/cgroup.freeze", "0\n", "1\n"),
            ("a.service/cgroup.events", "populated 1\nfrozen 0\n", "populated 1\nfrozen 1\n"),
            ("unified/a.service/cgroup.freeze", "0\n", "1\n"),
            ("freezer/a.service/freezer.state", "THAWED\n", "FROZEN\n"),
        ] {
            let root = tempfile::tempdir().unwrap();
            let path = root.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            for (text, expected) in [(thawed, false), (frozen, true)] {
                std::fs::write(&path, text).unwrap();
                assert_eq!(any_frozen(root.path(), groups), expected, "{file}");
            }
        }
    }
}
