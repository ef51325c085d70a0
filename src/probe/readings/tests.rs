use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use super::cgroup::{Groups, Hierarchies};
use super::cpu::CpuTime;
use super::limits::Limits;
use super::meter::{Host, Meter, Service};
use super::process::memory_in;
use super::surroundings::Surroundings;
use crate::events::Reading;
use crate::os::procfs::Stat;
use crate::policy::{MemoryView, OomKills, Place, Pressure};

const NO_SWAP: &str = "SwapTotal: 0 kB\nSwapFree: 0 kB\n";
const SWAP: &str = "SwapTotal: 9 kB\nSwapFree: 5 kB\n";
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

    /// A sample's memory, and how that stands.
    fn sample(&self, limits: &mut Limits, groups: &Groups) -> Option<(u64, MemoryView)> {
        let around = &mut Surroundings::at(self.0.path());
        limits.read_memory(groups, around, || None).zip(limits.view(groups, around))
    }

    fn used(&self, groups: &Groups, meminfo: &str) -> Option<u64> {
        self.write("meminfo", meminfo);
        Some(self.sample(&mut Limits::default(), groups)?.0)
    }

    /// Under the tightest limit.
    fn room(&self, groups: &Groups, meminfo: &str) -> Option<f64> {
        self.write("meminfo", meminfo);
        let (memory, view) = self.sample(&mut Limits::default(), groups)?;
        let own = view.own_limit.map(|limit| limit - memory as f64);
        view.shared.iter().map(|shared| shared.room).chain(own).reduce(f64::min)
    }

    /// Gives a v2 cgroup so much anonymous memory, and so much cache.
    fn fill(&self, path: &str, anon: u64, cache: u64) {
        self.write(&format!("v2/{path}/memory.current"), &(anon + cache).to_string());
        let stat = format!("active_file 0\ninactive_file {cache}\n");
        self.write(&format!("v2/{path}/memory.stat"), &stat);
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
    assert_eq!(groups.processes.as_ref().unwrap().processes(), Some(BTreeSet::from([7, 8])));
    assert_eq!(groups.cpu.as_ref().unwrap().cpu(), Some(2.5));
    assert_eq!(tree.used(&groups, SWAP), Some(370 + 100));
    assert_eq!(
        (tree.room(&groups, NO_SWAP), tree.room(&groups, SWAP)),
        (Some(1630.0), Some(6750.0))
    );
    tree.write("v2/s/a.service/memory.swap.max", "150\n");
    tree.write("v2/s/memory.max", "3200\n");
    assert_eq!(tree.room(&groups, SWAP), Some(200.0 + 50.0));
    tree.write("v2/s/a.service/memory.current", "");
    assert_eq!(tree.used(&groups, SWAP), None);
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
    let groups = groups("/s/a.service");
    assert_eq!((tree.used(&groups, NO_SWAP), tree.used(&groups, SWAP)), (Some(350), None));
    assert_eq!(tree.room(&groups, NO_SWAP), None);
    tree.write("memory/s/a.service/memory.stat", &format!("{stat}total_swap 100\n"));
    tree.write("memory/s/a.service/memory.limit_in_bytes", "1000\n");
    tree.write("memory/s/a.service/memory.memsw.limit_in_bytes", "1500\n");
    assert_eq!((tree.used(&groups, SWAP), tree.room(&groups, SWAP)), (Some(450), Some(1050.0)));
    tree.write("memory/s/a.service/memory.swappiness", "0\n");
    assert_eq!(tree.room(&groups, SWAP), Some(650.0));
}

#[test]
fn the_host_and_a_slice_are_shared_and_the_host_keeps_a_reserve() {
    let tree = v2();
    let groups = tree.groups("0::/s/a.service\n", UNIT, &[]);
    tree.write("v2/s/memory.high", "5000\n");
    tree.write("meminfo", "MemTotal: 100 kB\nMemAvailable: 30 kB\nShmem: 2 kB\n");
    let (_, view) = tree.sample(&mut Limits::default(), &groups).unwrap();
    let shared = Vec::from_iter(view.shared.iter().map(|it| (it.place.clone(), it.held, it.room)));
    let slice = Place::Cgroup(tree.0.path().join("v2/s"));
    assert_eq!(shared, [(slice, 3000.0, 2000.0), (Place::Host, 70.0 * 1024.0, 5.0 * 1024.0)]);
    assert_eq!((view.own_limit, view.tmpfs, view.host_tmpfs), (Some(2100.0), 50.0, 2048.0));
}

#[test]
fn pressure_is_told_only_when_what_cannot_be_reclaimed_fills_a_limit() {
    let tree = v2();
    let groups = tree.groups("0::/s/a.service\n", UNIT, &[]);
    tree.write("v2/s/a.service/memory.swap.current", "0\n");
    tree.write("v2/s/a.service/memory.high", "1000\n");
    tree.write("v2/s/a.service/memory.events", "low 0\nhigh 7\nmax 0\n");
    let pressure = |anon, cache| {
        tree.fill("s/a.service", anon, cache);
        let (_, view) = tree.sample(&mut Limits::default(), &groups).unwrap();
        assert_eq!(view.own_limit, Some(1000.0));
        view.pressure
    };
    assert_eq!([pressure(1010, 0), pressure(1100, 0)], [None, Some(Pressure::Throttled(7))]);
    let timed = "some avg10=9.00 total=9000000\nfull avg10=1.00 avg60=0.50 total=2500000\n";
    tree.write("v2/s/a.service/memory.pressure", timed);
    assert_eq!([pressure(300, 700), pressure(990, 10)], [None, Some(Pressure::Stalled(2.5))]);
}

#[test]
fn a_limit_below_the_unit_counts_for_the_part_that_grows() {
    let tree = v2();
    let groups = tree.groups("0::/s/a.service\n", UNIT, &[]);
    tree.write("v2/s/a.service/memory.max", "max\n");
    tree.write("v2/s/a.service/memory.swap.current", "0\n");
    tree.write("v2/s/a.service/sub/memory.max", "200\n");
    let limit_after = |rest: fn(u64) -> u64, part: fn(u64) -> u64| {
        let mut limits = Limits::default();
        let samples = (0..10).map(|time| {
            tree.fill("s/a.service", rest(time) + part(time), 0);
            tree.fill("s/a.service/sub", part(time), 0);
            tree.sample(&mut limits, &groups).unwrap().1.own_limit
        });
        Vec::from_iter(samples)[9]
    };
    assert_eq!(limit_after(|_| 1000, |time| 20 * time), Some(1200.0));
    assert_eq!(limit_after(|time| 1000 + 20 * time, |_| 199), None, "a helper at its limit");
    assert_eq!(limit_after(|_| 10, |_| 150), Some(210.0), "it is most of the service");
}

#[test]
fn a_last_look_is_taken_only_after_an_oom_kill() {
    let (tree, mut limits) = (v2(), Limits::default());
    let groups = tree.groups("0::/s/a.service\n", UNIT, &[]);
    tree.write("vmstat", "oom_kill 3\n");
    assert_eq!(tree.sample(&mut limits, &groups).unwrap().1.oom_kills, Some(OomKills::Host(3)));
    tree.write("v2/s/a.service/memory.events", "oom 5\noom_kill 2\noom_group_kill 0\n");
    assert_eq!(tree.sample(&mut limits, &groups).unwrap().1.oom_kills, Some(OomKills::Own(2)));
    let look = |it: &Limits| it.last_look(&groups, &mut Surroundings::at(tree.0.path()), || 0);
    assert_eq!(look(&limits), None);
    tree.write("vmstat", "oom_kill 4\n");
    assert_eq!(look(&limits).unwrap().still_held, 470.0);
    tree.sample(&mut limits, &groups);
    assert!(look(&limits).is_some(), "a sample may come between the kill and the end");
    std::fs::remove_dir_all(tree.0.path().join("v2/s/a.service")).unwrap();
    assert_eq!(look(&limits).unwrap().still_held, 50.0, "its files in tmpfs stay");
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
fn a_service_that_has_slept_is_read_as_soon_as_it_runs() {
    let (mut child, mut meter) =
        shell("echo; read; printf -v big %8000000s; exec 3<&0; read -u3 & echo; read");
    let mut sample = || meter.read(&mut Host::new()).unwrap();
    let asleep = Vec::from_iter((0..10).map(|_| sample().value(Reading::Memory).unwrap()));
    assert!(asleep.iter().all(|memory| *memory < 4e6), "{asleep:?}");
    writeln!(child.stdin.as_mut().unwrap()).unwrap();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    let awake = sample();
    assert!(awake.value(Reading::Memory).unwrap() > 8e6, "{awake:?}");
    assert_eq!(awake.value(Reading::Threads), Some(2.0));
    child.wait().unwrap();
}

#[test]
fn a_child_that_came_just_after_the_census_is_found_by_the_next() {
    let (mut child, mut meter) = shell("echo; read; exec 3<&0; read -u3 & echo; read");
    let mut stale = Host::new();
    meter.read(&mut stale);
    writeln!(child.stdin.as_mut().unwrap()).unwrap();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    let mut threads = |host: &mut Host| meter.read(host).unwrap().value(Reading::Threads);
    assert_eq!([threads(&mut stale), threads(&mut Host::new())], [Some(1.0), Some(2.0)]);
    child.wait().unwrap();
}

#[test]
fn what_others_do_to_a_sleeping_service_is_seen_too() {
    let (mut child, mut meter) = shell("ulimit -Sn 50; echo; read");
    let mut limit = || meter.read(&mut Host::new()).unwrap().limit(Reading::Fds).unwrap();
    assert_eq!([limit(), limit(), limit()], [50.0; 3]);
    let lower = Rlimit { current: Some(40), maximum: Some(40) };
    prlimit(Some(Pid::from_child(&child)), Resource::Nofile, lower).unwrap();
    assert!((0..30).any(|_| limit() == 40.0));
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
