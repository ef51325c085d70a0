//! Keeps one task for each member of a process. A single process has one, with an empty name.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::{Rc, Weak};
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::sync::watch;
use tokio::task::spawn_local;

use super::orders::{self, Inbox};
use super::{Discovery, Link, World, lost_workers};
use crate::config::Policy;
use crate::events::{History, MemberId, RunId};
use crate::policy::{Fact, Order};
use crate::probe::{Report, Subject};

/// Where each member takes its orders. A member is let go by dropping its entry.
type Inboxes = RefCell<BTreeMap<String, Inbox>>;

/// What the discovery of a pool's members may need to know.
pub struct Pool {
    pub name: String,
    pub policy: watch::Receiver<Arc<Policy>>,
    /// The members that the log knows, each with its open run.
    pub logged: Vec<(String, Option<RunId>)>,
}

/// The daemon's end of a process. Dropping it lets the process go, which stops a command.
pub struct Handle {
    members: Members,
    policies: watch::Sender<Arc<Policy>>,
}

enum Members {
    One(Inbox),
    Pool { inboxes: Rc<Inboxes>, kept: watch::Sender<BTreeSet<String>> },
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
        let (policies, latest) = watch::channel(policy.clone());
        let (world, name) = (world.clone(), name.to_string());
        let logged = history.iter().flat_map(|history| history.members.iter());
        let logged =
            logged.map(|(name, it)| (name.clone(), it.run.as_ref().map(|run| run.id.clone())));
        let pool = Pool { name: name.clone(), policy: latest.clone(), logged: logged.collect() };
        let discovery = super::of(&policy.target).discover(&world, pool);
        if discovery.is_none() && policy.replicas.is_none() {
            let (inbox, link) =
                link(&world, MemberId { process: name, member: String::new() }, &latest);
            let subject = link.subject.clone();
            spawn_local(async move {
                subject.report(Fact::Members([String::new()].into())).await;
                attend(link, latest).await;
                Box::pin(release(&world, subject.id.process.clone())).await;
            });
            return Self { members: Members::One(inbox), policies };
        }
        let (inboxes, (kept, to_keep)) = (Rc::default(), watch::channel(kept));
        let shared = Rc::downgrade(&inboxes);
        spawn_local(async move {
            keep(&world, &name, discovery, latest, to_keep, shared).await;
            release(&world, name).await;
        });
        Self { members: Members::Pool { inboxes, kept }, policies }
    }

    /// Returns false if the task cannot take it. A member that is leaving ignores orders.
    pub fn order(&self, member: &str, order: Order) -> bool {
        match &self.members {
            Members::One(inbox) => !member.is_empty() || inbox.put(order),
            Members::Pool { inboxes, .. } => {
                inboxes.borrow().get(member).is_none_or(|inbox| inbox.put(order))
            }
        }
    }

    /// These stay in the pool, although they are no longer discovered.
    pub fn keep(&self, members: BTreeSet<String>) {
        if let Members::Pool { kept, .. } = &self.members {
            kept.send_if_modified(|old| std::mem::replace(old, members) != *old);
        }
    }

    /// The target must be the same as before.
    pub fn set_policy(&self, policy: Arc<Policy>) {
        self.policies.send_replace(policy);
    }
}

async fn release(world: &World, name: String) {
    let _ = world.probes.reports.send(Report::Released(name)).await;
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
                let (inbox, link) = link(world, id(&member), &policy);
                inboxes.borrow_mut().insert(member.clone(), inbox);
                let task = attend(link, policy.clone());
                tasks.push(spawn_local(task.map(|()| member)));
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

/// Ends once the member has been let go, and has finished.
async fn attend(link: Box<Link>, mut policies: watch::Receiver<Arc<Policy>>) {
    let (world, subject, monitor) =
        (link.world.clone(), link.subject.clone(), link.monitor.clone());
    let (first, member) = (policies.borrow_and_update().clone(), &subject.id.member);
    let own = (!member.is_empty()).then(|| Box::new(first.target.for_member(member)));
    let follow_reloads = async {
        let mut old = first.clone();
        while policies.changed().await.is_ok() {
            monitor.follow_policy(&subject, &old);
            old = subject.policy();
        }
        std::future::pending().await
    };
    // With `workers`, each that fails is a failed run.
    let may_lose_workers = !first.is_master && !first.is_of_workers();
    let watch = super::of(own.as_deref().unwrap_or(&first.target)).watch(*link);
    tokio::select! {
        biased;
        () = follow_reloads => {}
        () = watch => {}
        _ = lost_workers::watch(&world, &subject), if may_lose_workers => {}
    }
}

fn link(
    world: &Rc<World>,
    id: MemberId,
    policy: &watch::Receiver<Arc<Policy>>,
) -> (Inbox, Box<Link>) {
    let ((inbox, orders), scope) = (orders::channel(), super::of(&policy.borrow().target).scope());
    let subject = Subject::new(world.probes.clone(), id, scope, policy.clone());
    (inbox, Box::new(Link { world: world.clone(), orders, subject, monitor: Rc::default() }))
}

fn configured(policy: &Policy) -> BTreeSet<String> {
    (1..=policy.replicas.unwrap_or(0)).map(|number| number.to_string()).collect()
}
