//! Keeps one task for each member of a process. A single process has one, with an empty name.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::{Rc, Weak};
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::sync::watch;
use tokio::task::spawn_local;

use super::member::{Member, attend};
use super::{Discovery, World};
use crate::config::Policy;
use crate::events::{History, MemberId, RunId};
use crate::policy::{Fact, Order};
use crate::probe::Report;

/// A member is let go by dropping its entry.
type Members = RefCell<BTreeMap<String, Member>>;

/// What the discovery of a pool's members may need to know.
pub struct Pool {
    pub name: String,
    pub policy: watch::Receiver<Arc<Policy>>,
    /// The members that the log knows, each with its open run.
    pub logged: Vec<(String, Option<RunId>)>,
}

/// The daemon's end of a process. Dropping it lets the process go, which stops a command.
pub struct Handle(Kind);

enum Kind {
    Single(Member),
    Pool {
        members: Rc<Members>,
        policies: watch::Sender<Arc<Policy>>,
        kept: watch::Sender<BTreeSet<String>>,
    },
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
            let id = MemberId { process: name, member: String::new() };
            let (member, link) = Member::new(&world, id, policy);
            let subject = link.subject.clone();
            spawn_local(async move {
                subject.report(Fact::Members([String::new()].into())).await;
                attend(link).await;
                Box::pin(release(&world, subject.id.process.clone())).await;
            });
            return Self(Kind::Single(member));
        }
        let (members, (kept, to_keep)) = (Rc::default(), watch::channel(kept));
        let shared = Rc::downgrade(&members);
        spawn_local(async move {
            keep(&world, &name, discovery, latest, to_keep, shared).await;
            release(&world, name).await;
        });
        Self(Kind::Pool { members, policies, kept })
    }

    /// Returns false if the task cannot take it. A member that is leaving ignores orders.
    pub fn order(&self, member: &str, order: Order) -> bool {
        match &self.0 {
            Kind::Single(only) => !member.is_empty() || only.order(order),
            Kind::Pool { members, .. } => {
                members.borrow().get(member).is_none_or(|it| it.order(order))
            }
        }
    }

    /// These stay in the pool, although they are no longer discovered.
    pub fn keep(&self, members: BTreeSet<String>) {
        if let Kind::Pool { kept, .. } = &self.0 {
            kept.send_if_modified(|old| std::mem::replace(old, members) != *old);
        }
    }

    /// The target must be the same as before.
    pub fn set_policy(&self, policy: Arc<Policy>) {
        match &self.0 {
            Kind::Single(only) => only.set_policy(policy),
            Kind::Pool { members, policies, .. } => {
                members.borrow().values().for_each(|member| member.set_policy(policy.clone()));
                policies.send_replace(policy);
            }
        }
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
    members: Weak<Members>,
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
            let Some(members) = members.upgrade() else { break };
            members.borrow_mut().retain(|member, _| wanted.contains(member));
            for name in new {
                let (member, link) = Member::new(world, id(&name), policy.borrow().clone());
                members.borrow_mut().insert(name.clone(), member);
                tasks.push(spawn_local(attend(link).map(|()| name)));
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

fn configured(policy: &Policy) -> BTreeSet<String> {
    (1..=policy.replicas.unwrap_or(0)).map(|number| number.to_string()).collect()
}
