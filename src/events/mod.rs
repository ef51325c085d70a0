//! The event types, the state that they add up to, and the append-only log that holds them.

mod alarm;
mod by_member;
mod codec;
mod decision;
mod deploys;
mod discovered;
mod encoder;
mod event;
mod fleet;
mod import;
mod job;
mod ledger;
mod lenient;
mod level;
mod lost_workers;
mod member_state;
mod open_run;
mod packed;
mod past_run;
mod reader;
mod reading;
mod retention;
mod runs;
mod series;
mod slowness;
mod store;
mod upgrade;
mod window;

pub use alarm::{Alarm, AlarmKind, OpenAlarm};
pub use by_member::ByMember;
pub use codec::{Line, Record, decode, encode};
pub use decision::{Answer, Decision, Due};
pub use discovered::{Discovered, Labelled};
pub use encoder::{Chunk, Encoder};
pub use event::{Entry, Event, Gate, MemberId, RunId, Version, WHOLE_DAEMON};
pub use fleet::Origin;
pub use import::{Lots, Sifted, shortlist};
pub use job::{JobAttempt, JobOutcome};
pub use ledger::{History, Ledger, RESTARTS_KEPT};
pub use level::{ActionKind, ActionRecord, Effect, Exit, LEVEL_ENTRIES_LOGGED, Settled};
pub use lost_workers::{LostWorkers, WorkerLoss};
pub use member_state::{Down, Intent, MemberState, PROBATION};
pub use open_run::{Foreseen, OpenRun};
pub use past_run::{EndKind, Outcome, PastRun};
pub use reader::{Tail, newest_segment_size, replay};
pub use reading::{Clock, Reading, Summaries, Summary};
pub use retention::prune;
pub use runs::Runs;
pub use series::{RunEnd, RunSeries, SERIES_FOLDER, SeriesFolder};
pub use slowness::{Comparison, Relief, Slowing};
pub use store::{LOCK_FILE, Store, has_writer};
pub use window::{WINDOW, thin_out};

#[cfg(test)]
mod tests;
