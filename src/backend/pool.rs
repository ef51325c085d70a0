//! Keeps one task for each member of a process. A single process has one, with an empty name.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::{Rc, Weak};
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::sync::{mpsc, watch};

use crate::backend::{World, systemd};
use crate::config::{Policy, Target};
use crate::events::MemberId;
use crate::policy::{Fact, Order};

/// Where each member takes its orders. A member is let go by dropping its entry.
pub type Inboxes = RefCell<BTreeMap<String, mpsc::Sender<Order>>>;

/// Runs until the [`super::Handle`] is gone and every member has finished.
pub async fn keep(
    world: &Rc<World>,
    name: &str,
    mut policy: watch::Receiver<Arc<Policy>>,
    mut kept: watch::Receiver<BTreeSet<String>>,
    inboxes: Weak<Inboxes>,
) {
    let id = |member: &str| MemberId { process: name.into(), member: member.into() };
    let tell = async |member: &str, fact| {
        world.report(id(member), fact).await;
    };
    let mut census = match &policy.borrow().target {
        Target::Unit(unit) if unit.is_pattern() => {
            Some(Box::new(systemd::Census::new(world, unit)))
        }
        _ => None,
    };
    let mut wanted = census.is_none().then(|| configured(&policy.borrow()));
    let (mut tasks, mut live) = (FuturesUnordered::new(), BTreeSet::<String>::new());
    let mut is_first = true;
    loop {
        if let Some(mut wanted) = wanted.clone() {
            if let (Some(_), Target::Unit(pattern)) = (&census, &policy.borrow().target) {
                let fits = |member: &&String| pattern.matches(&pattern.for_member(member).name);
                wanted.extend(kept.borrow_and_update().iter().filter(fits).cloned());
            }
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
                let task = world.clone().attend(id(&member), policy.clone(), inbox);
                tasks.push(tokio::task::spawn_local(task.map(|()| member)));
            }
        }
        tokio::select! {
            // A member that ends because all are let go has not left.
            biased;
            changed = policy.changed() => match changed {
                Ok(()) if census.is_none() => wanted = Some(configured(&policy.borrow())),
                Ok(()) => {}
                Err(_) => break,
            },
            Ok(()) = kept.changed() => {}
            Some(Ok(member)) = tasks.next() => {
                live.remove(&member);
                tell(&member, Fact::Left).await;
            }
            Some(found) = async { Box::pin(census.as_mut()?.next()).await } => match found {
                Ok(members) => wanted = Some(members),
                Err(trouble) => tell("", Fact::PoolTrouble(trouble)).await,
            },
        }
    }
    while tasks.next().await.is_some() {}
}

fn configured(policy: &Policy) -> BTreeSet<String> {
    match policy.replicas {
        Some(count) => (1..=count).map(|number| number.to_string()).collect(),
        None => [String::new()].into(),
    }
}
