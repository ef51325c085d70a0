//! What to do, and when: `(state, now, fact) → actions`.
//!
//! Nothing here reads a clock or a file, so the daemon, the simulator and the tests drive the
//! same decisions. An `Engine` has a `Learner` and a `Process` for each process, that has members,
//! and a `Member` has one each of the other parts. No part knows the one that holds it.

mod aging;
mod context;
mod control;
mod down;
mod engine;
mod fact;
mod fleet;
mod gates;
mod health;
mod latest;
mod learner;
mod levels;
mod lost_workers;
mod member;
mod memory;
mod operation;
mod outage;
mod parts;
mod process;
mod readings;
mod recovery;
mod scheduler;
mod slot;
mod slowness;
mod used_up;
mod versions;
mod vitals;
mod watchdog;

pub use control::{Control, Imported, Refusal};
pub use engine::Engine;
pub use fact::{
    Action, ActionCall, Capabilities, EndCause, Ending, Fact, Hook, HookCall, Measurement, Order,
    Reason, RestartResult, RunStart, SideTask,
};
#[cfg(any(test, feature = "kubernetes"))]
pub use fact::{Hold, Part};
pub use fact::{LastLook, MemoryView, OomKills, Place, Pressure, SharedMemory};
#[cfg(test)]
pub use fleet::messages::MemberReport;
pub use fleet::messages::{Condition, FleetFact, FleetPause, Outlook, Roster};
pub use latest::LatestReadings;
pub use learner::assess::{assess, assess_history};
pub use learner::estimate::Assessment;
pub use learner::evidence::Evidence;
pub use readings::Latest;
pub use slot::{SlotAnswer, SlotClaim, SlotReply, SlotStage, SlotTerms};

#[cfg(test)]
mod tests;
