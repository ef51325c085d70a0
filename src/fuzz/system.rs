//! What Linux, systemd and other programs write.

use std::collections::BTreeSet;
use std::path::Path;

use super::{as_file, split};
use crate::backend::systemd::census::unit_at;
use crate::os::pidfile::read_pidfile;
use crate::os::procfs::{Stat, entry};
use crate::probe::readings::cgroup::{Group, Groups, Hierarchies};
use crate::probe::readings::limits::{Limits, stalled_in};
use crate::probe::readings::surroundings::Surroundings;
use crate::probe::readings::{memory, process};
use crate::probe::runtime::{hsperf, jvm, node};
use crate::probe::version::Program;
use crate::probe::{freezer, tree};
use crate::text::{decode, printable};

pub fn system(input: &[u8]) -> Option<()> {
    let ((parser, bytes, text), held) = (split(input)?, BTreeSet::from(["7".into()]));
    match parser {
        "stat" => {
            let fields: String = (4..=52).map(|number| format!(" {number}")).collect();
            let named =
                |name: &[u8]| Stat::parse(7, &[b"7 (", name, b") S", fields.as_bytes()].concat());
            assert_eq!(named(bytes), Some(named(b"a").unwrap()), "a name changed a field");
            Stat::parse(7, bytes)?;
        }
        "smaps_rollup" => _ = process::memory_in(&text)?,
        "limits" => _ = entry(&text, "Max open files")?,
        "tcp" => _ = tree::connections_in(text.lines().map(String::from), &held)?,
        "unix" => tree::listens_in(&text, &held).then_some(())?,
        "mountinfo" => _ = Hierarchies::new(&text, text.clone()),
        "cgroup" => {
            let mounts = "3 2 0:2 / /none rw - cgroup2 a rw\n4 2 0:3 /a /none rw - cgroup a memory";
            Hierarchies::new(mounts, "0::/".into()).groups(&text, Some("/a"), &BTreeSet::new());
            freezer::any_frozen(Path::new("/none"), &text);
        }
        "cgroup v1" | "cgroup v2" => {
            let dir = tempfile::tempdir().unwrap();
            for (name, text) in text.split("==> ").filter_map(|file| file.split_once('\n')) {
                let _ = std::fs::write(dir.path().join(name.replace('/', "")), text);
            }
            let group = Group { folder: dir.path().into(), depth: 0, is_v2: parser.ends_with('2') };
            let _ = (group.cpu(), group.processes());
            let groups = Groups { memory: Some(group), owns_memory: true, ..Groups::default() };
            let (mut limits, around) = (Limits::default(), &mut Surroundings::at(dir.path()));
            limits.read_memory(&groups, around, || None)?;
            limits.view(&groups, around)?;
        }
        "meminfo" => _ = memory::HostMemory::parse(&text).ceiling?.room(0),
        "pressure" => _ = stalled_in(&text)?,
        "pidfile" => {
            let pid = as_file(bytes, read_pidfile).ok()?.0?;
            let read = decode(&bytes[..bytes.len().min(4096)]);
            assert!(read.contains(&pid.to_string()), "the pidfile does not hold {pid}");
        }
        "command line" | "script" => as_file(bytes, |script| {
            let mut words = text.split(' ').map(String::from);
            let executable = if parser == "script" {
                script.into()
            } else {
                Path::new("/none").join(words.next()?.replace('/', ""))
            };
            let (args, root, directory) = (words.collect(), "/none".into(), "/none".into());
            Program { executable, args, root, directory }.missing_part().map(drop)
        })?,
        "hsperfdata" => {
            let heap = jvm::Survivors::default().sample(&hsperf::Counters::parse(bytes)?)?.heap?;
            assert!(heap.limit.is_some_and(|limit| (0.0..=limit).contains(&heap.used)), "{heap:?}");
        }
        "node options" => {
            let (line, environment) = text.split_once('\n')?;
            assert!(node::limit_in(line, environment)?.is_normal());
        }
        "unit path" => _ = unit_at(&text)?,
        "text" => assert!(!printable(&decode(bytes)).contains(['\r', '\n', '\x1b'])),
        _ => return None,
    }
    Some(())
}
