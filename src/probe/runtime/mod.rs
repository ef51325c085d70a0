//! Finds the JVM or the Node among a service's processes, with no configuration. These functions block.

pub mod hsperf;
pub mod jvm;
pub mod node;
mod perf_file;

use std::collections::{BTreeMap, BTreeSet};

use jvm::Jvm;
use perf_file::Search;

use crate::os::procfs::Stat;

/// Either runtime has more threads than this from its start, so most processes need no look.
const FEWEST_THREADS: u32 = 6;
/// A JVM that starts this many seconds after the service is one of its jobs.
const START_UP: u64 = 300;
/// A later JVM takes the place of an earlier one, its launcher, if it is this many times as large.
const OUTGROWN: u64 = 2;

/// In bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Heap {
    pub used: f64,
    pub limit: Option<f64>,
}

/// What a service runs on.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Runtime {
    #[default]
    Other,
    Jvm(jvm::Sample),
    /// A JVM with no hsperfdata file that can be read.
    SilentJvm,
    /// With the limit of its heap, if it was given one and is no cluster.
    Node(Option<f64>),
}

enum Kind {
    Other,
    Jvm(Box<Jvm>),
    SilentJvm,
    Node(Option<f64>),
}

impl Kind {
    fn of(pid: u32) -> Self {
        if node::runs_in(pid) {
            return Self::Node(node::heap_limit(pid));
        }
        match perf_file::search(pid) {
            Search::Found(file) => Self::Jvm(Box::new(Jvm::new(file))),
            Search::Hidden => Self::SilentJvm,
            Search::NoJvm => Self::Other,
        }
    }
}

/// A process, and the program that it has executed.
type Identity = (u32, u64, u64);

fn identity(stat: &Stat) -> Identity {
    (stat.pid, stat.birth, stat.stack)
}

/// Looks at each process once, and remembers what it is.
#[derive(Default)]
pub struct Runtimes {
    kinds: BTreeMap<Identity, Kind>,
    followed: Option<Identity>,
    latest: Runtime,
}

impl Runtimes {
    pub fn latest(&self) -> Runtime {
        self.latest
    }

    pub fn read(&mut self, living: &[Stat], main: u32) {
        let mut known = std::mem::take(&mut self.kinds);
        for stat in living.iter().filter(|stat| stat.threads >= FEWEST_THREADS) {
            let kind = known.remove(&identity(stat)).unwrap_or_else(|| Kind::of(stat.pid));
            self.kinds.insert(identity(stat), kind);
        }
        self.followed = self.choose_jvm(living, main);
        self.latest = match self.followed.and_then(|jvm| self.kinds.get_mut(&jvm)) {
            Some(Kind::Jvm(jvm)) => jvm.read().map_or(Runtime::SilentJvm, Runtime::Jvm),
            Some(_) => Runtime::SilentJvm,
            None => self.node(living).unwrap_or_default(),
        };
    }

    fn kind(&self, stat: &Stat) -> &Kind {
        self.kinds.get(&identity(stat)).unwrap_or(&Kind::Other)
    }

    fn choose_jvm(&self, living: &[Stat], main: u32) -> Option<Identity> {
        let began = living.iter().map(|stat| stat.birth).min()?;
        let latest = began + START_UP * rustix::param::clock_ticks_per_second();
        let jvms =
            living.iter().filter(|stat| matches!(self.kind(stat), Kind::Jvm(_) | Kind::SilentJvm));
        let mut jvms = Vec::from_iter(jvms.filter(|stat| stat.birth <= latest || stat.pid == main));
        jvms.sort_by_key(|stat| (Some(identity(stat)) != self.followed, stat.birth));
        let has_outgrown = |new: &Stat, old: &Stat| resident(new) > OUTGROWN * resident(old);
        jvms.into_iter()
            .reduce(|old, new| if has_outgrown(new, old) { new } else { old })
            .map(identity)
    }

    fn node(&self, living: &[Stat]) -> Option<Runtime> {
        let nodes = Vec::from_iter(living.iter().filter_map(|stat| match self.kind(stat) {
            Kind::Node(limit) => Some((stat, *limit)),
            _ => None,
        }));
        // Beside a launcher such as `npm start`, the one whose heap fills is soon the largest.
        let (_, limit) = nodes.iter().max_by_key(|(stat, _)| resident(stat))?;
        // A cluster's page may add up the heaps of its workers, and the limit is that of one.
        let parents = BTreeSet::from_iter(nodes.iter().map(|(stat, _)| stat.parent));
        Some(Runtime::Node(limit.filter(|_| parents.len() == nodes.len())))
    }
}

fn resident(stat: &Stat) -> u64 {
    stat.paging.1
}
