//! Keeps one task for each member of a process. A single process has one, with an empty name.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::{Rc, Weak};
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::sync::{mpsc, watch};

use super::{Discovery, Link, World, lost_workers};
use crate::config::Policy;
use crate::events::{History, MemberId, RunId};
use crate::policy::{Fact, Order};
use crate::probe::{Monitor, Report, Subject};

/// Where each member takes its orders. A member is let go by dropping its entry.
type Inboxes = RefCell<BTreeMap<String, mpsc::Sender<Order>>>;

/// What the discovery of a pool's members may need to know.
pub struct Pool {
    pub name: String,
    pub policy: watch::Receiver<Arc<Policy>>,
    /// The members that the log knows, each with its open run.
    pub logged: Vec<(String, Option<RunId>)>,
}

/// The daemon's end of a process. Dropping it lets the process go, which stops a command.
pub struct Handle {
    inboxes: Rc<Inboxes>,
    policies: watch::Sender<Arc<Policy>>,
    kept: watch::Sender<BTreeSet<String>>,
}

impl Handle {
    /// Starts the task that owns a process. For `kept`, see [`Self::keep`].
    pub fn watch(
        world: &Rc<World>,
        name: &str,
        policy: Arc<Policy>,
        history: Option<&History>,
        kept: BTreeSet<String>,
    ) -> Self {
        let ((policies, latest), (kept, to_keep)) = (watch::channel(policy), watch::channel(kept));
        let inboxes = Rc::default();
        let (world, name, shared) = (world.clone(), name.to_string(), Rc::downgrade(&inboxes));
        let logged = history.iter().flat_map(|history| &history.members);
        let logged =
            logged.map(|(name, it)| (name.clone(), it.run.as_ref().map(|run| run.id.clone())));
        let pool = Pool { name: name.clone(), policy: latest.clone(), logged: logged.collect() };
        let discovery = super::of(&latest.borrow().target).discover(&world, pool);
        tokio::task::spawn_local(async move {
            keep(&world, &name, discovery, latest, to_keep, shared).await;
            let _ = world.probes.reports.send(Report::Released(name)).await;
        });
        Self { inboxes, policies, kept }
    }

    /// Returns false if the task cannot take it. A member that is leaving ignores orders.
    pub fn order(&self, member: &str, order: Order) -> bool {
        self.inboxes.borrow().get(member).is_none_or(|inbox| inbox.try_send(order).is_ok())
    }

    /// These stay in the pool, although they are no longer discovered.
    pub fn keep(&self, members: BTreeSet<String>) {
        self.kept.send_if_modified(|old| std::mem::replace(old, members) != *old);
    }

    /// The target must be the same as before.
    pub fn set_policy(&self, policy: Arc<Policy>) {
        self.policies.send_replace(policy);
    }
}

/// Runs until the [`Handle`] is gone and every member has finished.
async fn keep(
    world: &Rc<World>,
    name: &str,
    mut discovery: Option<Discovery>,
    mut policy: watch::Receiver<Arc<Policy>>,
    mut kept: watch::Receiver<BTreeSet<String>>,
    inboxes: Weak<Inboxes>,
) {
    let id = |member: &str| MemberId { process: name.into(), member: member.into() };
    let tell = async |member: &str, fact| world.probes.report(id(member), fact).await;
    let mut wanted = discovery.is_none().then(|| configured(&policy.borrow()));
    let (mut tasks, mut live) = (FuturesUnordered::new(), BTreeSet::<String>::new());
    let (mut is_first, mut is_in_view) = (true, false);
    loop {
        if let Some(mut wanted) = wanted.clone() {
            let fits = |member: &&String| super::of(&policy.borrow().target).could_discover(member);
            wanted.extend(kept.borrow_and_update().iter().filter(fits).cloned());
            // One that is still winding up comes back after that, so that the two never overlap.
            let new: Vec<String> = wanted.difference(&live).cloned().collect();
            live.extend(new.iter().cloned());
            if std::mem::take(&mut is_first) || !new.is_empty() {
                tell("", Fact::Members(live.clone())).await;
            }
            let Some(inboxes) = inboxes.upgrade() else { break };
            inboxes.borrow_mut().retain(|member, _| wanted.contains(member));
            for member in new {
                let (orders, inbox) = mpsc::channel(4);
                inboxes.borrow_mut().insert(member.clone(), orders);
                let task = attend(world.clone(), id(&member), policy.clone(), inbox);
                tasks.push(tokio::task::spawn_local(task.map(|()| member)));
            }
        }
        tokio::select! {
            // A member that ends because all are let go has not left.
            biased;
            changed = policy.changed() => match changed {
                Ok(()) if discovery.is_none() => wanted = Some(configured(&policy.borrow())),
                Ok(()) => {}
                Err(_) => break,
            },
            Ok(()) = kept.changed() => {}
            Some(Ok(member)) = tasks.next() => {
                live.remove(&member);
                tell(&member, Fact::Left).await;
            }
            Some(found) = async { discovery.as_mut()?.next().await } => match found {
                Ok(members) => {
                    wanted = Some(members);
                    if !std::mem::replace(&mut is_in_view, true) {
                        tell("", Fact::PoolInView).await;
                    }
                }
                Err(trouble) => {
                    is_in_view = false;
                    tell("", Fact::PoolTrouble(trouble.to_string())).await
                }
            },
        }
    }
    while tasks.next().await.is_some() {}
}

async fn attend(
    world: Rc<World>,
    id: MemberId,
    policy: watch::Receiver<Arc<Policy>>,
    orders: mpsc::Receiver<Order>,
) {
    let target = policy.borrow().target.for_member(&id.member);
    let backend = super::of(&target);
    let subject = Subject::new(world.probes.clone(), id, backend.scope(), policy);
    let link = Link {
        world: world.clone(),
        orders,
        subject: subject.clone(),
        monitor: Monitor::default(),
    };
    // With `workers`, each that fails is a failed run.
    let may_lose_workers = !subject.policy().is_master && !subject.policy().is_of_workers();
    tokio::select! {
        () = backend.watch(link) => {}
        _ = lost_workers::watch(&world, &subject), if may_lose_workers => {}
    }
}

fn configured(policy: &Policy) -> BTreeSet<String> {
    match policy.replicas {
        Some(count) => (1..=count).map(|number| number.to_string()).collect(),
        None => [String::new()].into(),
    }
}
