//! A Deployment, StatefulSet or DaemonSet, whose pods are a pool. Kubernetes stays their supervisor.

mod census;
mod check;
mod client;
mod cluster;
mod ending;
mod error;
mod hold;
mod lease;
mod login;
mod mailbox;
mod mirror;
mod notes;
mod objects;
mod permissions;
mod place;
mod readings;
mod restart;
mod roster;
mod session;
mod store;
mod survey;
mod table;
#[cfg(test)]
mod tests;

use std::rc::Rc;

pub use census::discover;
pub use check::cluster as check;
use cluster::Clusters;
use futures_util::future::LocalBoxFuture;
use notes::Note;
use session::Session;
pub use survey::survey;

use crate::backend::{Backend, Checkup, Discovery, Link, Pool, World};
use crate::config::{Policy, WorkloadId, WorkloadTarget};
use crate::events::Entry;
use crate::policy::{Capabilities, Order};

impl Backend for WorkloadTarget {
    fn capabilities(&self) -> Capabilities {
        let WorkloadId { namespace, kind, name } = &self.id;
        Capabilities {
            tells_crash_from_stop: true,
            has_unique_name: true,
            is_remote: true,
            heals_itself: true,
            has_one_version: true,
            remedy_when_down: Some(format!(
                "see `kubectl -n {namespace} logs {kind}/{name} --previous`"
            )),
            ..Capabilities::default()
        }
    }

    /// The session takes the readings of the whole pool, so the facts pass the member's monitor by.
    fn watch(&self, mut link: Link) -> LocalBoxFuture<'_, ()> {
        Box::pin(async move {
            let member = link.subject.id.member.clone();
            let Some(session) = link.world.shared::<Clusters>().session(&self.id) else { return };
            let Some(mailbox) = session.mailbox(&member) else { return };
            loop {
                tokio::select! {
                    biased;
                    fact = mailbox.next() => match fact {
                        Some(fact) => link.subject.report(fact).await,
                        None => return,
                    },
                    order = link.orders.recv() => match order {
                        // Boxed, so that a pod which is left alone pays for none of it.
                        Some(Order::Restart(run)) => {
                            let answer = Box::pin(session.restart(&member, &run)).await;
                            answer.into_iter().for_each(|fact| mailbox.push(fact));
                        }
                        // Its controller is already at work on that.
                        Some(Order::Start | Order::Resume) => {}
                        None => return,
                    },
                }
            }
        })
    }

    /// What speaks against a restart is told as a hold, and looked at again with the order.
    fn obstacle<'a>(&'a self, _: &'a World) -> LocalBoxFuture<'a, Option<String>> {
        Box::pin(async { None })
    }

    fn check(&self) -> LocalBoxFuture<'_, Checkup> {
        Box::pin(check::workload(self, None))
    }

    fn check_with<'a>(&'a self, policy: &'a Policy) -> LocalBoxFuture<'a, Checkup> {
        Box::pin(check::workload(self, Some(policy)))
    }

    fn discover(&self, world: &Rc<World>, pool: Pool) -> Option<Discovery> {
        Some(Session::open(world, self, pool))
    }

    fn publish(&self, world: &World, entry: &Entry, words: &dyn Fn() -> String) {
        let Some(session) = world.shared::<Clusters>().session(&self.id) else { return };
        let message = || match session.pod_of(&entry.member) {
            Some(pod) => format!("pod {pod}: {}", words()),
            None => words(),
        };
        Note::of(&entry.event, message).into_iter().for_each(|note| session.post(note));
    }
}

/// For a daemon that stops.
pub async fn leave(world: &World) {
    world.shared::<Clusters>().leave().await;
}

fn missing(WorkloadId { namespace, kind, name }: &WorkloadId) -> String {
    format!("namespace {namespace} has no {kind} {name}: create it, or correct `workload`")
}
