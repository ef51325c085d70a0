//! The event types, the state that they add up to, and the append-only log that holds them.

mod codec;
mod event;
mod ledger;
mod reader;
mod window;
mod writer;

pub use codec::{Line, Record, decode, encode};
pub use event::{Answer, Clock, Decision, Due, Entry, Event, RunId, Version, WHOLE_DAEMON};
pub use ledger::{History, Ledger, OpenRun, Outcome, PastRun, Seat};
pub use reader::{Tail, replay};
pub use writer::{Chunk, Encoder, Store, has_writer};

#[cfg(test)]
mod tests;
