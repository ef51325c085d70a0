//! What to do, and when: `(state, now, fact) → actions`.
//!
//! Nothing here reads a clock or a file, so the daemon, the simulator and the tests drive the
//! same decisions.

mod decision;
mod engine;
mod evidence;
mod fact;
mod gates;
mod import;
mod process;
mod restart;
mod runs;

pub use decision::{Assessment, assess};
pub use engine::Engine;
pub use evidence::Evidence;
pub use fact::{Action, Ending, Fact, MemberId, Order, RunStart};
pub use import::Imported;

#[cfg(test)]
mod tests;
