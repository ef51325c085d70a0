use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use super::cgroup::{Groups, Hierarchies};
use super::cpu::CpuTime;
use super::memory::{Swap, room, used};
use super::meter::{Host, Meter, Service};
use super::process::memory_in;
use crate::events::Reading;
use crate::os::procfs::Stat;

const NO_SWAP: Swap = Swap { total: 0, free: 0 };
const SWAP: Swap = Swap { total: 9000, free: 5000 };
const UNIT: Option<&str> = Some("/s/a.service");

/// A tree of cgroups. The daemon is in `/s/rejuvd.service`.
struct Fixture(tempfile::TempDir);

impl Fixture {
    fn new(files: &[(&str, &str)]) -> Self {
        let fixture = Self(tempfile::tempdir().unwrap());
        files.iter().for_each(|(path, text)| fixture.write(path, text));
        fixture
    }

    fn write(&self, path: &str, text: &str) {
        let path = self.0.path().join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }

    fn groups(&self, membership: &str, unit: Option<&str>, family: &[u32]) -> Groups {
        let root = self.0.path().display();
        let mounts = format!(
            "1 0 0:1 / {root}/v2 rw shared:4 - cgroup2 none rw\n\
             2 0 0:2 / {root}/memory rw - cgroup cgroup rw,memory\n\
             3 0 0:3 /s {root}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n\
             4 0 0:4 / {root}/systemd rw - cgroup cgroup rw,name=systemd\n"
        );
        let hierarchies = Hierarchies::new(&mounts, "0::/s/rejuvd.service\n".into());
        hierarchies.groups(membership, unit, &family.iter().copied().collect())
    }
}

fn v2() -> Fixture {
    let stat = "anon 300\nfile 650\nshmem 50\ninactive_file 400\nactive_file 200\n\
                slab_reclaimable 30\nswapcached 10\n";
    Fixture::new(&[
        ("v2/s/a.service/cgroup.procs", "7\n"),
        ("v2/s/a.service/sub/cgroup.procs", "8\n"),
        ("v2/s/a.service/cpu.stat", "usage_usec 2500000\nuser_usec 1\n"),
        ("v2/s/a.service/memory.stat", stat),
        ("v2/s/a.service/memory.current", "1000\n"),
        ("v2/s/a.service/memory.swap.current", "110\n"),
        ("v2/s/a.service/memory.max", "2000\n"),
        ("v2/s/a.service/memory.swap.max", "max\n"),
        ("v2/s/rejuvd.service/cgroup.procs", "7\n"),
        ("v2/s/rejuvd.service/memory.stat", stat),
        ("v2/s/memory.stat", stat),
        ("v2/s/memory.current", "3630\n"),
        ("v2/s/memory.max", "max\n"),
    ])
}

#[test]
fn v2_counts_swap_and_tmpfs_but_no_cache_and_the_tightest_limit_binds() {
    let tree = v2();
    let groups = tree.groups("0::/s/a.service/sub\n", UNIT, &[]);
    assert_eq!(groups.processes.unwrap().processes(), Some(BTreeSet::from([7, 8])));
    assert_eq!(groups.cpu.unwrap().cpu(), Some(2.5));
    let memory = groups.memory.unwrap();
    assert_eq!(used(&memory, SWAP), Some(370 + 100));
    assert_eq!((room(&memory, NO_SWAP), room(&memory, SWAP)), (Some(1630), Some(6630)));
    tree.write("v2/s/a.service/memory.swap.max", "150\n");
    tree.write("v2/s/memory.max", "3200\n");
    assert_eq!(room(&memory, SWAP), Some(200 + 50));
    tree.write("v2/s/a.service/memory.current", "");
    assert_eq!(used(&memory, SWAP), None);
}

#[test]
fn a_cgroup_with_a_supervisor_or_the_daemon_in_it_is_not_the_services_own() {
    let tree = v2();
    let owns = |path: &str, unit, family: &[u32]| {
        let groups = tree.groups(&format!("0::{path}\n"), unit, family);
        assert!(groups.memory.is_some(), "its limit binds all the same");
        (groups.owns_memory, groups.cpu.is_some())
    };
    assert_eq!(owns("/s/a.service", None, &[7, 8]), (true, true));
    assert_eq!(owns("/s/a.service", None, &[7]), (false, false));
    assert_eq!(owns("/s/rejuvd.service", None, &[7]), (false, false));
    assert_eq!(owns("/s", UNIT, &[]), (false, false));
}

#[test]
fn v1_is_read_and_each_missing_controller_falls_back_by_itself() {
    let stat = "rss 1\ntotal_cache 900\ntotal_rss_huge 0\ntotal_rss 300\ntotal_shmem 50\n";
    let tree = Fixture::new(&[
        ("systemd/s/a.service/cgroup.procs", "7\n"),
        ("cpu/a.service/cpuacct.usage", "1500000000\n"),
        ("memory/s/a.service/memory.stat", stat),
        ("memory/s/a.service/memory.limit_in_bytes", "9223372036854771712\n"),
    ]);
    let groups = |memory| {
        let others = "2:cpu,cpuacct:/s/a.service\n1:name=systemd:/s/a.service\n";
        tree.groups(&format!("3:memory:{memory}\n{others}"), UNIT, &[])
    };
    let unaccounted = groups("/s");
    assert!(!unaccounted.owns_memory && unaccounted.processes.is_some());
    assert_eq!(unaccounted.cpu.unwrap().cpu(), Some(1.5));
    let memory = groups("/s/a.service").memory.unwrap();
    assert_eq!((used(&memory, NO_SWAP), used(&memory, SWAP)), (Some(350), None));
    assert_eq!(room(&memory, SWAP), None);
    tree.write("memory/s/a.service/memory.stat", &format!("{stat}total_swap 100\n"));
    tree.write("memory/s/a.service/memory.limit_in_bytes", "1000\n");
    tree.write("memory/s/a.service/memory.memsw.limit_in_bytes", "1500\n");
    assert_eq!((used(&memory, SWAP), room(&memory, SWAP)), (Some(450), Some(1050)));
    tree.write("memory/s/a.service/memory.swappiness", "0\n");
    assert_eq!(room(&memory, SWAP), Some(650));
}

#[test]
fn a_process_counts_its_share_of_what_no_file_backs() {
    let rollup = "Rss: 900 kB\nPss: 500 kB\nPss_Anon: 100 kB\nPss_File: 380 kB\nPss_Shmem: 20 kB\n\
                  LazyFree: 10 kB\nSwap: 8 kB\nSwapPss: 4 kB\n";
    assert_eq!((memory_in(rollup), memory_in("")), (Some(114 * 1024), None));
}

#[test]
fn cpu_time_keeps_what_has_exited_and_counts_it_once() {
    let stat = |pid, parent, own_ticks, reaped_ticks| Stat {
        pid,
        parent,
        own_ticks,
        reaped_ticks,
        ..Stat::default()
    };
    let samples = [
        (vec![stat(5, 1, 10, 0), stat(6, 5, 20, 0), stat(7, 1, 30, 0), stat(8, 5, 5, 0)], 65.0),
        // A child is waited for, and an orphan ends.
        (vec![stat(5, 1, 11, 22), stat(8, 5, 5, 0)], 68.0),
        // A child is gone a sample before its parent shows it.
        (vec![stat(5, 1, 11, 22)], 68.0),
        (vec![stat(5, 1, 11, 28)], 69.0),
    ];
    let (mut cpu, mut before) = (CpuTime::default(), Vec::new());
    for (now, ticks) in samples {
        let seconds = cpu.advance(&before, &now, None);
        assert_eq!((seconds * rustix::param::clock_ticks_per_second() as f64).round(), ticks);
        before = now;
    }
    let start = cpu.advance(&before, &before, Some(500.0));
    assert!(start < 1.0 && cpu.advance(&before, &before, Some(502.0)) == start + 2.0);
}

/// Every process of the script ends when its input does.
fn shell(script: &str) -> (Child, Meter) {
    let mut command = Command::new("bash");
    command.args(["-c", script]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    let meter = Meter::new(Service { main: child.id(), is_marked: true, ..Service::default() });
    (child, meter)
}

#[test]
fn real_forks_and_orphans_are_counted_and_their_shared_pages_once() {
    let (mut child, mut meter) = shell(
        "ulimit -Sx $((1 << 40 | $$)) -Sn 50; exec 3<&0; printf -v big %8000000s
         read -u3 & read -u3 & (read -u3 &); echo; read",
    );
    let sample = meter.read(&mut Host::new()).unwrap();
    let value = |kind| sample.values.iter().find(|value| value.0 == kind).unwrap().1;
    assert_eq!(value(Reading::Threads), 4.0);
    assert!((8e6..24e6).contains(&value(Reading::Memory)), "{sample:?}");
    assert!((30.0..=46.0).contains(&(sample.limit(Reading::Fds).unwrap() - value(Reading::Fds))));
    child.wait().unwrap();
}

#[test]
fn a_zombie_has_no_readings() {
    let (mut child, mut meter) = shell("echo; read");
    assert!(meter.read(&mut Host::new()).is_some());
    child.kill().unwrap();
    let began = Instant::now();
    while Stat::of(child.id()).unwrap().is_alive {
        assert!(began.elapsed() < Duration::from_secs(60));
        std::thread::sleep(Duration::from_millis(5));
    }
    assert_eq!(meter.read(&mut Host::new()), None);
    child.wait().unwrap();
}
