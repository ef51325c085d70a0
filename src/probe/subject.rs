//! The member that is measured, and what the probes of all members share.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use futures_util::future::LocalBoxFuture;
use tokio::sync::{Notify, mpsc};

use super::health::CheckTimes;
use super::main_process::MainProcess;
use super::query::Query;
use super::readings::Sampler;
use super::version::Reader;
use crate::config::Policy;
use crate::events::MemberId;
use crate::os::reaper::Reaper;
use crate::policy::Fact;

/// What the daemon hears, in order.
#[derive(Debug)]
pub enum Report {
    Fact(MemberId, Fact),
    /// The task for this process has finished.
    Released(String),
}

/// Which processes belong to a run, beside the main one and its descendants.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    Descendants,
    /// Those that bear its mark.
    Marked,
    /// Those of its cgroup. Readings wait until the backend has said which that is.
    ControlGroup,
}

pub struct Probes {
    pub reaper: Reaper,
    pub reports: mpsc::Sender<Report>,
    pub(super) versions: Reader,
    pub(super) sampler: Rc<Sampler>,
}

impl Probes {
    pub fn new(reports: mpsc::Sender<Report>) -> anyhow::Result<Self> {
        Ok(Self {
            reaper: Reaper::start()?,
            reports,
            versions: Reader::new(),
            sampler: Sampler::start(),
        })
    }

    /// For a backend that takes its own readings, in step with all others.
    #[cfg(feature = "kubernetes")]
    pub async fn tick(&self, every: std::time::Duration) -> tokio::time::Instant {
        self.sampler.tick(every).await
    }

    pub async fn report(&self, id: MemberId, fact: Fact) {
        // The receiver goes only when the daemon does.
        let _ = self.reports.send(Report::Fact(id, fact)).await;
    }
}

pub struct Subject {
    pub probes: Rc<Probes>,
    pub id: MemberId,
    pub scope: Scope,
    pub main: MainProcess,
    policy: RefCell<Arc<Policy>>,
    reloaded: Notify,
    /// A run is ready when its backend says so and its check, if it has one, passes.
    pub(super) is_up: Cell<bool>,
    pub(super) passes: Cell<bool>,
    pub(super) check_times: CheckTimes,
}

impl Subject {
    pub fn new(probes: Rc<Probes>, id: MemberId, scope: Scope, policy: Arc<Policy>) -> Rc<Self> {
        let (main, reloaded, is_up, passes, check_times) = Default::default();
        Rc::new(Self {
            probes,
            id,
            scope,
            main,
            policy: policy.into(),
            reloaded,
            is_up,
            passes,
            check_times,
        })
    }

    pub fn policy(&self) -> Arc<Policy> {
        self.policy.borrow().clone()
    }

    /// Returns the old one.
    pub fn replace_policy(&self, policy: Arc<Policy>) -> Arc<Policy> {
        self.reloaded.notify_waiters();
        self.policy.replace(policy)
    }

    /// Waits until the policy is another than `old`.
    pub async fn policy_after(&self, old: &Arc<Policy>) -> Arc<Policy> {
        while Arc::ptr_eq(old, &self.policy()) {
            self.reloaded.notified().await;
        }
        self.policy()
    }

    pub fn is_ready(&self) -> bool {
        self.is_up.get() && self.passes.get()
    }

    /// Boxed, so that a task which reports now and then does not hold the room for that all along.
    pub fn report(&self, fact: Fact) -> LocalBoxFuture<'_, ()> {
        Box::pin(self.probes.report(self.id.clone(), fact))
    }

    pub(super) fn query(&self, pid: u32) -> Query<'_> {
        Query { reaper: &self.probes.reaper, id: &self.id, pid }
    }
}
