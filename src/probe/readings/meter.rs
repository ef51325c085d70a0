//! One sample of a whole service. These functions block.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::time::{Duration, Instant};

use super::census::Census;
use super::cgroup::{Group, Groups, Hierarchies};
use super::cpu::CpuTime;
use super::limits::Limits;
use super::process;
use super::surroundings::Surroundings;
use crate::events::Reading;
use crate::os::clock;
use crate::os::descendants::Mark;
use crate::os::procfs::{self, Stat, read};
use crate::policy::{LastLook, Measurement, MemoryView, Place};
use crate::probe::runtime::{Runtime, Runtimes};

/// While no process of a service stirs, what is dear to read is read only once in so many samples.
const QUIET_SAMPLES: u8 = 6;
/// While none of them runs at all, only others can change what they hold. They are then read only
/// once in so many samples, and at the first sample after any has run.
const ASLEEP_SAMPLES: u8 = 30;

/// What its target knows of a run.
#[derive(Debug, Default)]
pub struct Service {
    /// 0 for a unit that has none.
    pub main: u32,
    /// It is a command of ours, whose orphans can be told by their mark.
    pub is_marked: bool,
    /// Once the main process is gone, whatever is in its cgroup belongs to the next run.
    pub ends_with_main: bool,
    pub control_group: Option<String>,
    pub memory_max: Option<u64>,
}

/// What a supervisor says of a service whose processes we cannot see.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Reported {
    /// In bytes, without what can be reclaimed.
    pub memory: Option<u64>,
    pub memory_max: Option<u64>,
    /// In seconds.
    pub cpu: Option<f64>,
    pub threads: Option<u64>,
}

/// What is read once for all services that are due together.
pub struct Host {
    hierarchies: Hierarchies,
    our_mark: Option<Mark>,
    census: Census,
    since: Instant,
    is_counted: bool,
    around: Surroundings<'static>,
}

impl Host {
    pub fn new() -> Self {
        let own = |file| read(format!("/proc/self/{file}")).unwrap_or_default();
        Self {
            hierarchies: Hierarchies::new(&own("mountinfo"), own("cgroup")),
            our_mark: Mark::of(std::process::id()),
            census: Census::default(),
            since: Instant::now(),
            is_counted: false,
            around: Surroundings::default(),
        }
    }

    pub fn forget_before(&mut self, due: Instant) {
        if self.since < due {
            (self.since, self.is_counted) = (Instant::now(), false);
            self.around = Surroundings::default();
        }
    }

    /// The cgroup of `pid` that is named after `id`, if its memory can be read from here.
    pub fn cgroup_named(&self, pid: u32, id: &str) -> Option<String> {
        let membership = procfs::cgroups(pid)?;
        let mut paths = membership.lines().filter_map(|line| {
            let path = &line[line.find(":/")? + 1..];
            let name = path.find(id)?;
            Some(&path[..path[name..].find('/').map_or(path.len(), |end| name + end)])
        });
        let is_readable = |path: &&str| {
            self.hierarchies.groups(&membership, Some(path), &BTreeSet::new()).owns_memory
        };
        paths.find(is_readable).map(String::from)
    }

    fn census(&mut self) -> &Census {
        if !std::mem::replace(&mut self.is_counted, true) {
            self.census.refresh();
        }
        &self.census
    }
}

/// What is dear to read.
#[derive(Clone, Copy, Default)]
struct Details {
    memory: Option<u64>,
    /// How many more files the process that is nearest its limit may open.
    fds_left: Option<process::FilesLeft>,
}

#[derive(Default)]
pub struct Meter {
    service: Service,
    mark: Option<Mark>,
    groups: Groups,
    /// A hash of the main process's cgroups, when `groups` were found.
    membership: Option<u64>,
    /// As last seen, in the order of their ids. One that loses its parent stays.
    members: Vec<Stat>,
    cpu: CpuTime,
    limits: Limits,
    details: Details,
    /// A hash of what was cheap to read, and for how many more samples `details` may stand.
    quiet: (u64, u8),
    /// The CPU time of `members` just before they were read, and for how many more samples they may sleep.
    asleep: Option<(Duration, u8)>,
    fds: Option<u64>,
    runtimes: Runtimes,
    reported: Option<Box<Reported>>,
}

impl Meter {
    pub fn new(service: Service) -> Self {
        Self { service, ..Self::default() }
    }

    /// Names the main process, which may have been handed over.
    pub fn follow(&mut self, main: u32) {
        if std::mem::replace(&mut self.service.main, main) != main {
            self.asleep = None;
        }
    }

    /// The next samples are made of this, and of what the host shows.
    pub fn take_in(&mut self, reported: Reported) {
        self.reported = Some(reported.into());
    }

    /// All its processes, as the latest sample saw them.
    pub fn members(&self) -> &[Stat] {
        &self.members
    }

    /// The main process, as the latest sample saw it.
    pub fn main(&self) -> Option<Stat> {
        self.members.iter().copied().find(|stat| stat.pid == self.service.main)
    }

    /// What the latest sample found it to run on.
    pub fn runtime(&self) -> Runtime {
        self.runtimes.latest()
    }

    /// `None` when the service is not there, or ended meanwhile.
    pub fn read(&mut self, host: &mut Host) -> Option<Measurement> {
        if let Some(&reported) = self.reported.as_deref() {
            return Some(self.complete(reported, host));
        }
        self.quiet.1 = self.quiet.1.saturating_sub(1);
        let cpu = self.members.iter().map(|stat| clock::cpu_time(stat.pid)).sum::<Option<_>>();
        self.asleep = match self.asleep.take() {
            Some((then, left @ 1..)) if Some(then) == cpu && !self.has_newcomer(host, left) => {
                Some((then, left - 1))
            }
            _ => {
                self.read_processes(host)?;
                cpu.map(|cpu| (cpu, ASLEEP_SAMPLES - 1))
            }
        };
        Some(self.measurement(host))
    }

    /// Others can put a process into its cgroup at any time, as `docker exec` does. And it may have
    /// forked after the census that it was last read by, just before it fell asleep.
    fn has_newcomer(&self, host: &mut Host, samples_left: u8) -> bool {
        let members = || self.members.iter().map(|stat| stat.pid);
        (self.groups.processes.is_some() || samples_left == ASLEEP_SAMPLES - 1)
            && !self.pids(host).is_some_and(|all| members().eq(all))
    }

    fn read_processes(&mut self, host: &mut Host) -> Option<()> {
        if self.membership.is_none() {
            let main = self.service.main;
            self.members = Stat::of(main).into_iter().collect();
            let mark = self.service.is_marked.then(|| Mark::of(main)).flatten();
            self.mark = mark.filter(|mark| Some(*mark) != host.our_mark);
            self.find_groups(host);
        }
        if self.main().is_none() && self.groups.processes.is_none() {
            self.members.extend(Stat::of(self.service.main));
            self.members.sort_by_key(|stat| stat.pid);
        }
        let members: Vec<Stat> = self.pids(host)?.into_iter().filter_map(Stat::of).collect();
        let living: Vec<Stat> = members.iter().copied().filter(|stat| stat.is_alive).collect();
        // A unit may change its main process.
        let witness = living.iter().find(|stat| stat.pid == self.service.main);
        let may_change = self.groups.processes.is_some() && !self.service.ends_with_main;
        let witness = witness.or(living.first().filter(|_| may_change))?;
        let files: Vec<_> = living.iter().map(|stat| process::open_files(stat.pid)).collect();
        let state = hash((&members, &files));
        if self.quiet.0 != state || self.quiet.1 == 0 {
            self.find_groups(host);
            let details = self.details(host, &living, &files);
            self.details = witness.still_lives().then_some(details)?;
            self.quiet = (state, QUIET_SAMPLES);
        }
        let in_cgroup = self.groups.cpu.as_ref().and_then(Group::cpu);
        self.cpu.advance(&self.members, &members, in_cgroup);
        // Unlike the list as it was collected, a copy has no spare room.
        (self.members, self.fds) = (members.to_vec(), sum(&living, files));
        self.runtimes.read(&living, self.service.main);
        Some(())
    }

    /// The processes as they were last read, and the memory around them as it is now.
    fn measurement(&mut self, host: &mut Host) -> Measurement {
        let (Details { memory, fds_left }, fds, cpu) = (self.details, self.fds, self.cpu.seconds());
        let living = self.members.iter().filter(|stat| stat.is_alive);
        let threads = living.map(|stat| u64::from(stat.threads)).sum();
        let counts =
            [(Reading::Memory, memory), (Reading::Fds, fds), (Reading::Threads, Some(threads))];
        let fds_limit = fds.zip(fds_left).map(|(open, left)| open.saturating_add(left.least));
        let view = self.memory_view(host);
        let memory_limit = view.as_ref().zip(memory).and_then(|(view, it)| cgroup_limit(view, it));
        let limits = [(Reading::Memory, memory_limit), (Reading::Fds, fds_limit)];
        let known = |(kind, count): (Reading, Option<u64>)| Some((kind, count? as f64));
        Measurement {
            heap_reserve: None,
            peers_have_files: fds_left.is_some_and(|left| left.peers_have_more),
            values: counts.into_iter().filter_map(known).chain([(Reading::Cpu, cpu)]).collect(),
            limits: limits.into_iter().filter_map(known).collect(),
            memory: view.map(Box::new),
            parts: Vec::new(),
        }
    }

    fn complete(&mut self, reported: Reported, host: &mut Host) -> Measurement {
        let Reported { memory, memory_max, cpu, threads } = reported;
        self.service.memory_max = memory_max;
        self.limits.read_memory(&self.groups, &mut host.around, || memory);
        let number = |count: Option<u64>| count.map(|count| count as f64);
        let values = [
            (Reading::Memory, number(memory)),
            (Reading::Threads, number(threads)),
            (Reading::Cpu, cpu),
        ];
        Measurement {
            values: values.into_iter().filter_map(|(kind, it)| Some((kind, it?))).collect(),
            limits: Vec::from_iter(number(memory.and(memory_max)).map(|it| (Reading::Memory, it))),
            memory: self.memory_view(host).map(Box::new),
            ..Measurement::default()
        }
    }

    /// For a run that has just failed. It reads nothing that can block.
    pub fn last_look(&self) -> Option<LastLook> {
        let by_processes = || {
            let now = self.members.iter().filter_map(|old| {
                Stat::of(old.pid).filter(|stat| stat.birth == old.birth).map(|stat| stat.paging.1)
            });
            now.sum::<u64>().saturating_mul(rustix::param::page_size() as u64)
        };
        self.limits.last_look(&self.groups, &mut Surroundings::default(), by_processes)
    }

    fn pids(&self, host: &mut Host) -> Option<BTreeSet<u32>> {
        match &self.groups.processes {
            Some(group) => group.processes(),
            None => Some(host.census().family(&self.members, self.mark)),
        }
    }

    /// Only a move to another cgroup changes them, so a visitor such as `docker exec` does not.
    fn find_groups(&mut self, host: &mut Host) {
        let membership = procfs::cgroups(self.service.main);
        if self.membership.is_some() && membership.is_none() {
            return;
        }
        let membership = membership.unwrap_or_default();
        if self.membership.replace(hash(&membership)) != self.membership {
            let unit = self.service.control_group.as_deref();
            let family = unit.is_none().then(|| host.census().family(&self.members, self.mark));
            self.groups = host.hierarchies.groups(&membership, unit, &family.unwrap_or_default());
        }
    }

    fn details(&mut self, host: &mut Host, living: &[Stat], files: &[Option<u64>]) -> Details {
        let by_processes = || sum(living, living.iter().map(|stat| process::memory(stat.pid)));
        let memory = self.limits.read_memory(&self.groups, &mut host.around, by_processes);
        Details { memory, fds_left: process::FilesLeft::of(living, files) }
    }

    fn memory_view(&mut self, host: &mut Host) -> Option<MemoryView> {
        let mut view = self.limits.view(&self.groups, &mut host.around)?;
        // Its own cgroup has the unit's limits as they are now, and knows of swap.
        if !self.groups.owns_memory {
            view.own_limit = self.service.memory_max.map(|limit| limit as f64);
        }
        Some(view)
    }
}

/// Where the tightest cgroup would stop it, if nobody else grew.
fn cgroup_limit(view: &MemoryView, memory: u64) -> Option<u64> {
    let cgroups = view.shared.iter().filter(|shared| shared.place != Place::Host);
    let limits = cgroups.map(|shared| memory as f64 + shared.room.max(0.0)).chain(view.own_limit);
    limits.reduce(f64::min).map(|limit| limit as u64)
}

/// Unknown if the part of any process is, unless that process has ended since.
fn sum(processes: &[Stat], parts: impl IntoIterator<Item = Option<u64>>) -> Option<u64> {
    let parts = processes.iter().zip(parts);
    parts.filter(|(stat, part)| part.is_some() || stat.still_lives()).map(|(_, part)| part).sum()
}

fn hash(value: impl std::hash::Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(value)
}
