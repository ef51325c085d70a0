//! A Docker or Podman container, watched through its engine's events. The engine stays its supervisor.

mod calls;
mod census;
mod check;
mod client;
mod ending;
mod engine;
mod error;
mod event;
mod health;
mod listing;
mod marker;
mod narrator;
mod obstacle;
mod owner;
mod race;
mod rest;
mod session;
mod sight;
mod socket;
mod state;
mod stats;
pub mod survey;
#[cfg(test)]
mod tests;
mod tracker;

use std::rc::Rc;

pub use census::discover_labelled;
pub use check::labelled;
use futures_util::future::LocalBoxFuture;
use session::Session;

use crate::backend::{Backend, Checkup, Discovery, Link, Pool, World};
use crate::config::{ContainerTarget, MEMBER, Selector};
use crate::policy::Capabilities;
use crate::probe::Scope;

impl Backend for ContainerTarget {
    fn capabilities(&self) -> Capabilities {
        let logs = match &self.selector {
            Selector::Name(_) if self.is_pool() => format!("docker logs {MEMBER}"),
            Selector::Name(name) => format!("docker logs {name}"),
            Selector::Compose { service, .. } => {
                format!("docker compose -p {} logs {}", service.project, service.service)
            }
        };
        Capabilities {
            tells_crash_from_stop: true,
            has_unique_name: true,
            remedy_when_down: Some(format!(
                "see `{logs}`, then start the container, or end this alarm by removing it"
            )),
            ..Capabilities::default()
        }
    }

    fn scope(&self) -> Scope {
        Scope::ControlGroup
    }

    fn watch(&self, link: Link) -> LocalBoxFuture<'_, ()> {
        Box::pin(async { Session::open(link, self).await.follow().await })
    }

    fn obstacle<'a>(&'a self, world: &'a World) -> LocalBoxFuture<'a, Option<String>> {
        Box::pin(obstacle::obstacle(self, world))
    }

    fn check(&self) -> LocalBoxFuture<'_, Checkup> {
        Box::pin(async { check::check(self).await.unwrap_or_else(Checkup::failed) })
    }

    fn discover(&self, world: &Rc<World>, _: Pool) -> Option<Discovery> {
        self.is_pool().then(|| census::discover(world, self))
    }

    fn could_discover(&self, member: &str) -> bool {
        self.is_pool() && self.selector.could_have_member(member)
    }
}
