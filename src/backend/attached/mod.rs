//! A process that somebody else started. We find it, watch it, and run a command to restart it.

mod check;
mod ending;
mod error;
mod find;
mod job;
mod matching;
mod run;
mod watcher;

use futures_util::future::LocalBoxFuture;

use super::{Backend, Checkup, Link, World, program};
use crate::config::AttachTarget;
use crate::policy::Capabilities;

impl Backend for AttachTarget {
    fn capabilities(&self) -> Capabilities {
        Capabilities { has_unseen_orders: true, ..Capabilities::default() }
    }

    fn watch(&self, link: Link) -> LocalBoxFuture<'_, ()> {
        Box::pin(watcher::watch(link, self))
    }

    fn obstacle(&self, _: &World) -> LocalBoxFuture<'_, Option<String>> {
        Box::pin(program::obstacle(&self.restart, "restart"))
    }

    fn check(&self) -> LocalBoxFuture<'_, Checkup> {
        Box::pin(check::check(self))
    }
}
