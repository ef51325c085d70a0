//! What the world tells the policy, and what the policy asks of the world.

use std::fmt;

use crate::events::{Entry, RunId, Version};
use crate::units::Mono;

/// One watched process: a member of a pool, or a single one, whose `member` is empty.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MemberId {
    pub process: String,
    pub member: String,
}

impl fmt::Display for MemberId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let slash = if self.member.is_empty() { "" } else { "/" };
        write!(out, "{}{slash}{}", self.process, self.member)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct RunStart {
    pub run: RunId,
    pub pid: u32,
    pub since: Mono,
    /// A restart before this would use up the supervisor's limit on starts.
    pub start_limited_until: Mono,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Ending {
    Failed(String),
    /// By our order to restart.
    Restarted,
    Stopped(String),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Fact {
    /// This is the current run. It may be one that is already known.
    Running(RunStart),
    Ready,
    /// Which software this run is of. It may come again, with what a wrapper has launched.
    Version(RunId, Version),
    /// Nothing runs.
    Absent,
    Ended {
        run: RunId,
        at: Mono,
        ending: Ending,
    },
    /// An order to start or restart did not lead to a new run.
    OrderFailed(String),
    /// Somebody else stopped or restarted the process, so our restart is off.
    Overruled,
    /// The process cannot be seen or reached.
    Trouble(String),
    /// Every event so far is on disk.
    Stored,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Order {
    /// Start a run, unless one is there.
    Start,
    /// End this run, and no other, and start the next.
    Restart(RunId),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Record(Entry),
    Order(MemberId, Order),
    /// Answer with [`Fact::Stored`].
    ConfirmStored(MemberId),
}
