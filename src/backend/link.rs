//! What a backend is given: its link to the daemon, and what all backends share.

use std::any::Any;
use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use futures_util::future::LocalBoxFuture;
use tokio::sync::mpsc;

use super::orders::Orders;
use crate::os::descendants::Marks;
use crate::policy::{Fact, RunStart};
use crate::probe::{Monitor, Probes, Report, Subject};
use crate::units::{Mono, show_duration};

pub struct World {
    pub probes: Rc<Probes>,
    pub marks: Marks,
    pub state_dir: PathBuf,
    shared: RefCell<Vec<Rc<dyn Any>>>,
}

impl World {
    /// Needs the lock on `state_dir`: it ends what an earlier daemon there left running.
    pub async fn new(state_dir: &Path, reports: mpsc::Sender<Report>) -> anyhow::Result<Rc<Self>> {
        let marks = Marks::of(state_dir)?;
        marks.end_leftovers().await;
        let probes = Rc::new(Probes::new(reports)?);
        Ok(Rc::new(Self { probes, marks, state_dir: state_dir.into(), shared: RefCell::default() }))
    }

    /// The one `T` that all targets of a kind share, such as a connection. It is made at first use.
    pub fn shared<T: Default + 'static>(&self) -> Rc<T> {
        let mut all = self.shared.borrow_mut();
        all.iter().find_map(|any| any.clone().downcast().ok()).unwrap_or_else(|| {
            let new = Rc::<T>::default();
            all.push(new.clone());
            new
        })
    }
}

/// One member's.
pub struct Link {
    pub world: Rc<World>,
    /// It closes when the member is let go.
    pub orders: Orders,
    /// Its id, its policy and its main process.
    pub subject: Rc<Subject>,
    pub monitor: Rc<Monitor>,
}

impl Link {
    /// Tells the policy. A new run gets its health check and its readings from this too.
    pub fn tell(&self, fact: Fact) -> LocalBoxFuture<'_, ()> {
        Box::pin(async move {
            if let Some(look) = self.monitor.last_look(&fact) {
                self.subject.report(look).await;
            }
            if self.monitor.admit(&self.subject, &fact) {
                self.subject.report(fact).await;
            }
        })
    }

    /// Tells of a run whose main process has changed, and whose age began again at `renewed`.
    pub async fn tell_handover(&self, start: &mut RunStart, renewed: Option<Mono>) {
        start.since = renewed.unwrap_or(start.since);
        let fact = if renewed.is_some() { Fact::Renewed } else { Fact::Running };
        self.tell(fact(start.clone())).await;
        self.tell(Fact::Ready).await;
    }

    pub fn warn_of_kill(&self) {
        let (id, waited) = (&self.subject.id, show_duration(self.subject.policy().stop_timeout));
        tracing::warn!("{id}: still running after stop_timeout ({waited}), so it is killed");
    }
}
