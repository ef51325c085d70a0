//! The outside world: systemd units, spawned commands, attached processes, probes and readings.
//!
//! One task owns each process. It reports facts and carries out orders, and decides nothing.

pub mod attached;
pub mod check;
mod command;
mod hook_runner;
pub mod main_process;
mod pool;
pub mod systemd;

use std::collections::BTreeSet;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
pub use check::{Checkup, check, check_all};
pub use hook_runner::Notice;
use tokio::sync::{mpsc, watch};

use crate::config::{Policy, Target};
use crate::events::MemberId;
use crate::os::{descendants, reaper};
use crate::policy::{Capabilities, Fact, Order, RunStart};
use crate::probe::{health, readings, version};
use crate::units::{Mono, show_duration};

/// One kind of target.
pub trait Backend {
    fn capabilities(&self) -> Capabilities;
}

/// The one place that knows all the kinds.
pub fn of(target: &Target) -> &dyn Backend {
    match target {
        Target::Unit(unit) => unit,
        Target::Command(command) => command,
        Target::Attached(attached) => &**attached,
    }
}

/// What a target's task tells the daemon.
#[derive(Debug)]
pub enum Report {
    Fact(MemberId, Fact),
    /// The task for this process has finished.
    Released(String),
}

/// What all targets share.
pub struct World {
    pub reaper: reaper::Reaper,
    families: descendants::Families,
    buses: systemd::Buses,
    pub versions: version::Reader,
    pub checkers: health::Checkers,
    pub sampler: readings::Sampler,
    hooks: hook_runner::Hooks,
    pub reports: mpsc::Sender<Report>,
}

impl World {
    /// Needs the lock on `state_dir`: it ends what an earlier daemon there left running.
    pub async fn new(state_dir: &Path, reports: mpsc::Sender<Report>) -> Result<Rc<Self>> {
        let families = descendants::Families::of(state_dir)?;
        families.end_leftovers().await;
        let (reaper, buses) = (reaper::Reaper::start()?, systemd::Buses::default());
        Ok(Rc::new(Self {
            reaper,
            families,
            buses,
            versions: version::Reader::new()?,
            checkers: health::Checkers::default(),
            sampler: readings::Sampler::new(),
            hooks: hook_runner::Hooks::default(),
            reports,
        }))
    }

    /// Starts the task that owns a process. For `kept`, see [`Handle::keep`].
    pub fn watch(
        self: &Rc<Self>,
        name: &str,
        policy: Arc<Policy>,
        kept: BTreeSet<String>,
    ) -> Handle {
        let ((policies, latest), (kept, to_keep)) = (watch::channel(policy), watch::channel(kept));
        let inboxes = Rc::default();
        let (world, name, shared) = (self.clone(), name.to_string(), Rc::downgrade(&inboxes));
        tokio::task::spawn_local(async move {
            pool::keep(&world, &name, latest, to_keep, shared).await;
            let _ = world.reports.send(Report::Released(name)).await;
        });
        Handle { inboxes, policies, kept }
    }

    pub async fn report(&self, id: MemberId, fact: Fact) {
        // The receiver goes only when the daemon does.
        let _ = self.reports.send(Report::Fact(id, fact)).await;
    }

    /// The task of one member.
    async fn attend(
        self: Rc<Self>,
        id: MemberId,
        latest: watch::Receiver<Arc<Policy>>,
        inbox: mpsc::Receiver<Order>,
    ) {
        let target = latest.borrow().target.for_member(&id.member);
        let link =
            Link { world: self.clone(), id, policy: latest, orders: inbox, main: Rc::default() };
        // Boxed, so that each kind takes only its own room.
        match &target {
            Target::Unit(unit) => Box::pin(systemd::watch(link, unit)).await,
            Target::Command(command) => Box::pin(command::supervise(link, command)).await,
            Target::Attached(target) => Box::pin(attached::watch(link, target)).await,
        }
    }
}

/// The daemon's end of a task. Dropping it lets the process go, which stops a command.
pub struct Handle {
    inboxes: Rc<pool::Inboxes>,
    policies: watch::Sender<Arc<Policy>>,
    kept: watch::Sender<BTreeSet<String>>,
}

impl Handle {
    /// Returns false if the task cannot take it. A member that is leaving ignores orders.
    pub fn order(&self, member: &str, order: Order) -> bool {
        self.inboxes.borrow().get(member).is_none_or(|inbox| inbox.try_send(order).is_ok())
    }

    /// These stay in a pool of units, although systemd no longer lists them.
    pub fn keep(&self, members: BTreeSet<String>) {
        self.kept.send_if_modified(|old| std::mem::replace(old, members) != *old);
    }

    /// The target must be the same as before.
    pub fn set_policy(&self, policy: Arc<Policy>) {
        self.policies.send_replace(policy);
    }
}

/// The task's end.
pub struct Link {
    pub world: Rc<World>,
    pub id: MemberId,
    pub policy: watch::Receiver<Arc<Policy>>,
    orders: mpsc::Receiver<Order>,
    pub main: Rc<main_process::MainProcess>,
}

impl Drop for Link {
    fn drop(&mut self) {
        self.world.checkers.forget(&self.id);
        self.world.sampler.forget(&self.id);
    }
}

impl Link {
    async fn tell(&self, fact: Fact) {
        if let Fact::Running(start) | Fact::Renewed(start) = &fact {
            self.main.follow(start.pid);
        }
        self.world.sampler.notice(self, &fact);
        if !self.world.checkers.admit(self, &fact) {
            return;
        }
        self.world.report(self.id.clone(), fact).await;
    }

    /// Tells of a run whose main process has changed, and whose age began again at `renewed`.
    async fn tell_handover(&self, start: &mut RunStart, renewed: Option<Mono>) {
        start.since = renewed.unwrap_or(start.since);
        let fact = if renewed.is_some() { Fact::Renewed } else { Fact::Running };
        self.tell(fact(start.clone())).await;
        self.tell(Fact::Ready).await;
    }

    pub fn policy(&self) -> Arc<Policy> {
        self.policy.borrow().clone()
    }

    fn warn_of_kill(&self) {
        let waited = show_duration(self.policy().stop_timeout);
        tracing::warn!("{}: still running after stop_timeout ({waited}), so it is killed", self.id);
    }
}
