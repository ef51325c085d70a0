//! What to do, and when: `(state, now, fact) → actions`.
//!
//! Nothing here reads a clock or a file, so the daemon, the simulator and the tests drive the
//! same decisions.

mod control;
mod decision;
mod engine;
mod evidence;
mod fact;
mod gates;
mod hang;
mod idle;
mod import;
mod process;
mod restart;
mod runs;
mod timing;
mod versions;

pub use control::Control;
pub use decision::{Assessment, assess};
pub use engine::Engine;
pub use evidence::Evidence;
pub use fact::{
    Action, Chore, Ending, Fact, Hook, HookCall, MemberId, Order, RestartResult, RunStart,
};
pub use import::Imported;

#[cfg(test)]
mod tests;
