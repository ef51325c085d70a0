//! What all the workloads of one cluster share. It lasts as long as any of them is watched.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use super::client::{PATIENCE, within};
use super::lease::Lease;
use super::login::Login;
use super::mirror::Mirror;
use super::notes::Notes;
use super::readings::Usage;
use super::session::Session;
use crate::backend::World;
use crate::config::{self, WorkloadId};
use crate::os::task::Task;

#[derive(Default)]
pub struct Clusters {
    all: RefCell<Vec<Weak<Cluster>>>,
    /// That of the latest cluster. The daemon gives it up last of all.
    lease: RefCell<Option<Rc<Lease>>>,
    sessions: RefCell<BTreeMap<WorkloadId, Weak<Session>>>,
}

pub struct Cluster {
    pub login: Rc<Login>,
    pub lease: Rc<Lease>,
    pub usage: Usage,
    pub notes: Rc<Notes>,
    mirrors: RefCell<BTreeMap<Option<String>, Weak<Mirror>>>,
    _task: Task,
}

impl Clusters {
    pub fn session(&self, id: &WorkloadId) -> Option<Rc<Session>> {
        self.sessions.borrow().get(id)?.upgrade()
    }

    pub fn add_session(&self, id: &WorkloadId, session: &Rc<Session>) {
        let mut sessions = self.sessions.borrow_mut();
        sessions.retain(|_, session| session.strong_count() > 0);
        sessions.insert(id.clone(), Rc::downgrade(session));
    }

    /// For a daemon that stops.
    pub async fn leave(&self) {
        if let Some(lease) = self.lease.take()
            && let Err(why) = within(PATIENCE, lease.give_up()).await
        {
            tracing::warn!("the Lease is left to run out: {why}");
        }
    }
}

impl Cluster {
    pub fn of(world: &World, settings: &Arc<config::Cluster>) -> Rc<Self> {
        let clusters = world.shared::<Clusters>();
        let mut all = clusters.all.borrow_mut();
        all.retain(|cluster| cluster.strong_count() > 0);
        let known = all.iter().filter_map(Weak::upgrade).find(|it| it.login.settings == *settings);
        known.unwrap_or_else(|| {
            let cluster = Rc::new(Self::new(world, settings.clone()));
            all.push(Rc::downgrade(&cluster));
            clusters.lease.replace(Some(cluster.lease.clone()));
            cluster
        })
    }

    fn new(world: &World, settings: Arc<config::Cluster>) -> Self {
        let login = Rc::new(Login::new(settings));
        let host = sysinfo::System::host_name().unwrap_or_default();
        let identity = format!("{host}_{}", crate::os::identity(&world.state_dir));
        let (lease, notes) = (Rc::new(Lease::new(login.clone(), identity)), Rc::<Notes>::default());
        let shared = (login.clone(), lease.clone(), notes.clone());
        let _task = Task::spawn(async move {
            let (login, lease, notes) = shared;
            tokio::join!(lease.keep(), notes.post_all(&login, &lease, &host));
        });
        let usage = Usage::new(login.clone());
        Self { login, lease, usage, notes, mirrors: RefCell::default(), _task }
    }

    /// Of one namespace, or of all.
    pub fn mirror(&self, namespace: Option<&str>) -> Rc<Mirror> {
        let mut mirrors = self.mirrors.borrow_mut();
        let known = mirrors.entry(namespace.map(String::from)).or_default();
        known.upgrade().unwrap_or_else(|| {
            let mirror = Rc::new(Mirror::new(&self.login, namespace));
            *known = Rc::downgrade(&mirror);
            mirror
        })
    }
}
