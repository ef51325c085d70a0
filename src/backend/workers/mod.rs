//! The workers of a master. They are its children and not ours: we may end one, and it starts the next.
//!
//! With `workers` they are a pool, and their master is a process of its own, of any other kind.

mod check;
mod masters;
mod member;
mod places;
mod roster;

use std::rc::Rc;

use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
pub use masters::Masters;

use super::{Backend, Checkup, Discovery, Link, Pool, World};
use crate::config::WorkersTarget;
use crate::policy::Capabilities;

const NONE_FOUND: &str = "none of its master's children is known for a worker: \
                          set `workers` to a part of a worker's command line";

impl Backend for WorkersTarget {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            // A killed daemon may have sent its signal, and the worker may be finishing a request.
            has_unseen_orders: true,
            remedy_when_down: Some(format!("run `rejuvd restart {}`", self.master.0)),
            ..Capabilities::default()
        }
    }

    fn watch(&self, link: Link) -> LocalBoxFuture<'_, ()> {
        Box::pin(member::watch(link, self).map(drop))
    }

    fn obstacle(&self, _: &World) -> LocalBoxFuture<'_, Option<String>> {
        Box::pin(async { None })
    }

    fn check(&self) -> LocalBoxFuture<'_, Checkup> {
        Box::pin(check::check(self))
    }

    fn check_watched(&self, main_of: &dyn Fn(&str) -> Option<u32>) -> Option<Checkup> {
        let (name, master) = &self.master;
        let is_ours = super::of(master).capabilities().is_ours_to_start;
        is_ours.then(|| check::check_under(main_of(name), self))
    }

    fn discover(&self, world: &Rc<World>, pool: Pool) -> Option<Discovery> {
        Some(roster::discover(world, self, pool))
    }
}
