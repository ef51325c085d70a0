//! What to do, and when: `(state, now, fact) → actions`.
//!
//! Nothing here reads a clock or a file, so the daemon, the simulator and the tests drive the
//! same decisions.

mod announce;
mod axis;
mod control;
mod deciding;
mod decision;
mod down;
mod due;
mod engine;
mod evidence;
mod fact;
mod forecast;
mod gates;
mod hang;
mod health;
mod hooks;
mod idle;
mod import;
mod levels;
mod outage;
mod process;
mod readings;
mod reason;
mod restart;
mod runs;
mod start_check;
mod starts;
mod timing;
mod versions;

pub use control::{Control, Refusal};
pub use decision::{Assessment, assess, assess_history};
pub use engine::Engine;
pub use evidence::Evidence;
pub use fact::{
    Action, ActionCall, Ending, Fact, Hook, HookCall, Measurement, Order, RestartResult, RunStart,
    SideTask,
};
pub use import::Imported;

#[cfg(test)]
mod tests;
