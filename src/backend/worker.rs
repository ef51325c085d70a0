//! A hold on one of a master's children, and how it ended.

use std::process::ExitStatus;
use std::rc::Rc;
use std::time::Duration;

use rustix::process::Signal;
use tokio::time::{sleep, timeout};

use crate::backend::World;
use crate::os::clock;
use crate::os::exit_feed::{self, ExitFeed};
use crate::os::process::Process;
use crate::os::procfs::{self, Stat};
use crate::probe::family::Child;
use crate::units::Mono;

/// A child that is younger than this may be on its way to executing another program, or to its end.
pub const SETTLED: Duration = Duration::from_secs(1);
/// How often and how long to look whether a master has collected its child.
const COLLECTING: (Duration, Duration) = (Duration::from_millis(50), Duration::from_secs(5));
/// At TERM, the workers of these drop the request in hand. At QUIT they finish it.
const QUITTERS: [&str; 2] = ["php-fpm", "nginx"];

/// Only where pidfds do not tell. It is opened for the first worker, and shared by all.
pub struct Feed(pub Option<ExitFeed>);

impl Default for Feed {
    fn default() -> Self {
        Self(if exit_feed::pidfds_tell() { None } else { ExitFeed::open() })
    }
}

pub struct Worker {
    pub process: Process,
    pub stat: Stat,
    pub master: Stat,
    pub since: Mono,
    pub graceful_signal: Signal,
    feed: Rc<Feed>,
}

impl Worker {
    /// `None` if it is gone.
    pub fn hold(child: &Child, master: Stat, world: &World) -> Option<Self> {
        let process = Process::open(child.stat.pid).ok()?.filter(|_| child.stat.still_lives())?;
        let (since, graceful_signal) = (clock::ago(process.age()), graceful_signal(child));
        Some(Self {
            process,
            stat: child.stat,
            master,
            since,
            graceful_signal,
            feed: world.shared(),
        })
    }

    pub fn is(&self, child: &Child) -> bool {
        self.stat.id() == child.stat.id()
    }

    pub fn is_asleep(&self) -> bool {
        procfs::status_field(self.stat.pid, "State:").is_some_and(|state| state.starts_with('S'))
    }

    /// Call it as soon as the process has ended. `None` if Linux does not say.
    pub async fn exit_status(&self) -> Option<ExitStatus> {
        match (self.process.exit_status(), &self.feed.0) {
            (None, Some(feed)) => feed.status_of(&self.process).await,
            (None, None) => self.status_once_collected().await,
            (status, _) => status,
        }
    }

    /// Another user's zombie hides its status, which a pidfd tells once the master has collected it.
    async fn status_once_collected(&self) -> Option<ExitStatus> {
        let is_there = || Stat::of(self.stat.pid).is_some_and(|it| it.birth == self.stat.birth);
        let collected = async {
            while is_there() {
                sleep(COLLECTING.0).await;
            }
        };
        timeout(COLLECTING.1, collected).await.ok()?;
        self.process.exit_status()
    }
}

pub fn graceful_signal(worker: &Child) -> Signal {
    let name = procfs::name(worker.stat.pid).unwrap_or_default();
    if QUITTERS.iter().any(|it| name.starts_with(it)) { Signal::QUIT } else { Signal::TERM }
}

pub fn age(child: &Child) -> Duration {
    clock::since_birth(child.stat.birth)
}
