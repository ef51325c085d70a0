//! The outside world: systemd units, spawned commands, attached processes, probes and readings.
//!
//! One task owns each process. It reports facts and carries out orders, and decides nothing.

mod attach;
mod blocking;
mod checkup;
mod chore;
pub mod clock;
mod command;
mod errand;
mod family;
mod health;
mod http;
mod launch;
mod output;
mod pidfd;
mod pool;
mod probe;
pub mod procfs;
mod readings;
mod reaper;
pub mod survey;
mod unit;
mod version;

use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
use tokio::sync::{mpsc, watch};

pub use blocking::blocking;
pub use checkup::{Checkup, check};
pub use chore::Notice;
pub use command::describe as describe_exit;
pub use launch::{keep_oom_shelter, raise_file_limit};
pub use pidfd::{KILL_PATIENCE, to_pid};

use crate::config::{Policy, Target};
use crate::policy::{Fact, MemberId, Order};
use crate::units::show_duration;

/// What a target's task tells the daemon.
#[derive(Debug)]
pub enum Report {
    Fact(MemberId, Fact),
    /// The task for this process has finished.
    Released(String),
}

/// What all targets share.
pub struct World {
    reaper: reaper::Reaper,
    families: family::Families,
    buses: unit::Buses,
    versions: version::Reader,
    checkers: health::Checkers,
    sampler: readings::Sampler,
    hooks: chore::Hooks,
    reports: mpsc::Sender<Report>,
}

impl World {
    /// Needs the lock on `state_dir`: it ends what an earlier daemon there left running.
    pub async fn new(state_dir: &Path, reports: mpsc::Sender<Report>) -> Result<Rc<Self>> {
        let families = family::Families::of(state_dir)?;
        families.end_leftovers().await;
        let (reaper, buses) = (reaper::Reaper::start()?, unit::Buses::default());
        Ok(Rc::new(Self {
            reaper,
            families,
            buses,
            versions: version::Reader::new()?,
            checkers: health::Checkers::default(),
            sampler: readings::Sampler::new(),
            hooks: chore::Hooks::default(),
            reports,
        }))
    }

    /// Starts the task that owns a process.
    pub fn watch(self: &Rc<Self>, name: &str, policy: Arc<Policy>) -> Handle {
        let (policies, latest) = watch::channel(policy);
        let inboxes = Rc::default();
        let (world, name, shared) = (self.clone(), name.to_string(), Rc::downgrade(&inboxes));
        tokio::task::spawn_local(async move {
            pool::keep(&world, &name, latest, shared).await;
            let _ = world.reports.send(Report::Released(name)).await;
        });
        Handle { inboxes, policies }
    }

    /// The task of one member.
    async fn attend(
        self: Rc<Self>,
        id: MemberId,
        latest: watch::Receiver<Arc<Policy>>,
        inbox: mpsc::Receiver<Order>,
    ) {
        let target = latest.borrow().target.for_member(&id.member);
        let link = Link { world: self.clone(), id, policy: latest, orders: inbox };
        // Boxed, so that each kind takes only its own room.
        match &target {
            Target::Unit(unit) => Box::pin(unit::watch(link, unit)).await,
            Target::Command(command) => Box::pin(command::supervise(link, command)).await,
            Target::Attached(target) => Box::pin(attach::watch(link, target)).await,
        }
    }
}

/// The daemon's end of a task. Dropping it lets the process go, which stops a command.
pub struct Handle {
    inboxes: Rc<pool::Inboxes>,
    policies: watch::Sender<Arc<Policy>>,
}

impl Handle {
    /// Returns false if the task cannot take it. A member that is leaving ignores orders.
    pub fn order(&self, member: &str, order: Order) -> bool {
        self.inboxes.borrow().get(member).is_none_or(|inbox| inbox.try_send(order).is_ok())
    }

    /// The target must be the same as before.
    pub fn set_policy(&self, policy: Arc<Policy>) {
        self.policies.send_replace(policy);
    }
}

/// The task's end.
struct Link {
    world: Rc<World>,
    id: MemberId,
    policy: watch::Receiver<Arc<Policy>>,
    orders: mpsc::Receiver<Order>,
}

impl Drop for Link {
    fn drop(&mut self) {
        self.world.checkers.forget(&self.id);
        self.world.sampler.forget(&self.id);
    }
}

impl Link {
    async fn tell(&self, fact: Fact) {
        self.world.sampler.notice(self, &fact);
        if !self.world.checkers.admit(self, &fact) {
            return;
        }
        // The receiver goes only when the daemon does.
        let _ = self.world.reports.send(Report::Fact(self.id.clone(), fact)).await;
    }

    fn policy(&self) -> Arc<Policy> {
        self.policy.borrow().clone()
    }

    fn warn_of_kill(&self) {
        let waited = show_duration(self.policy().stop_timeout);
        tracing::warn!("{}: still running after stop_timeout ({waited}), so it is killed", self.id);
    }
}

/// "SIGSEGV", or "signal 40".
pub fn signal_name(signal: i32) -> String {
    signal_hook::low_level::signal_name(signal).map_or(format!("signal {signal}"), String::from)
}

fn killed_by(signal: i32) -> String {
    format!("killed by {}", signal_name(signal))
}
