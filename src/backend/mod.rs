//! Watches and restarts each kind of target. A backend reports facts and carries out orders, and
//! decides nothing. docs/maintainers/architecture.md says how to add one.

mod attached;
mod check;
mod command;
pub mod container;
mod exit;
mod findings;
pub mod growth;
#[cfg_attr(not(feature = "kubernetes"), path = "no_kubernetes.rs")]
pub mod kubernetes;
mod link;
mod lost_workers;
mod member;
mod orders;
mod pool;
mod program;
pub mod systemd;
mod worker;
mod workers;
pub mod workloads;

use std::collections::BTreeSet;
use std::rc::Rc;

pub use check::{Checkup, Identity, check, check_all, check_newcomer};
pub use findings::Example;
use futures_util::future::LocalBoxFuture;
use futures_util::stream::LocalBoxStream;
pub use link::{Link, World};
pub use pool::{Handle, Pool};
pub use workers::Masters;

use crate::config::{Policy, Target};
use crate::events::{Discovered, Entry};
use crate::policy::{Capabilities, Reason};
use crate::probe::Scope;

/// Why a backend declines to finish a restart that an earlier daemon began.
const CUT_SHORT: &str = "a restart was cut short, and somebody may have stopped it since";

/// Each kind is registered here.
pub fn of(target: &Target) -> &dyn Backend {
    match target {
        Target::Unit(unit) => unit,
        Target::Container(container) => &**container,
        Target::Workload(workload) => &**workload,
        Target::Command(command) => command,
        Target::Attached(attached) => &**attached,
        Target::Workers(workers) => &**workers,
    }
}

/// All the members of a pool whenever they may have changed, or why they cannot be listed.
pub type Discovery = LocalBoxStream<'static, Result<BTreeSet<String>, Reason>>;

/// The services that their labels or annotations put under watch, whenever they change.
pub type Search = LocalBoxStream<'static, Found>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Found {
    /// Those that cannot be seen at present are as they were.
    pub services: BTreeSet<Discovered>,
    pub trouble: Option<Reason>,
}

/// One kind of target. The type in its variant of [`Target`] implements it.
pub trait Backend {
    fn capabilities(&self) -> Capabilities;

    /// Follows one member, and carries out its orders until the link has no more.
    ///
    /// It begins with `Running` or `Absent`. Each run is told as `Running`, `Ready` and `Ended`.
    /// An order leads to a new run or to `OrderFailed`, unless it names a run that is gone.
    fn watch(&self, link: Link) -> LocalBoxFuture<'_, ()>;

    /// What would stop the next run of one member from starting. It changes nothing.
    fn obstacle<'a>(&'a self, world: &'a World) -> LocalBoxFuture<'a, Option<String>>;

    /// Looks the target over for `rejuvd check`, with no daemon. It changes nothing.
    fn check(&self) -> LocalBoxFuture<'_, Checkup>;

    /// The same, for a target that finds its own readings.
    fn check_with<'a>(&'a self, _: &'a Policy) -> LocalBoxFuture<'a, Checkup> {
        self.check()
    }

    /// Takes the place of `check`, for a target that only a running daemon can point to.
    /// `main_of` gives the main process that the daemon has under a name.
    fn check_watched(&self, _main_of: &dyn Fn(&str) -> Option<u32>) -> Option<Checkup> {
        None
    }

    fn scope(&self) -> Scope {
        Scope::Descendants
    }

    /// For a pool whose members come and go. Without it, they are those of the configuration.
    fn discover(&self, _: &Rc<World>, _: Pool) -> Option<Discovery> {
        None
    }

    /// Passes an event on to a supervisor that keeps a record of its own. `words` describe it.
    fn publish(&self, _: &World, _: &Entry, _words: &dyn Fn() -> String) {}

    /// Whether a member that the log knows could be one of those that are discovered.
    fn could_discover(&self, _member: &str) -> bool {
        false
    }
}
