//! The states of an operation, what can befall it, and what it leaves for the member to do.

use std::time::Duration;

use crate::config::Level;
use crate::events::{ActionRecord, RunId};
use crate::policy::fact::{Ending, Reason};
use crate::units::Mono;

/// What is to be begun.
pub enum Plan {
    Restart(String),
    /// It may be a restart too.
    Action(Box<Level>, ActionRecord),
}

/// Each says what it waits for. A time is when it stops waiting.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum State {
    #[default]
    Idle,
    /// Nothing has been done to the run yet.
    Preparing(Job, Step),
    /// For the last look at what would stop the next run from starting.
    Checking,
    /// For the end of the old run, which has been ordered.
    Stopping(Mono),
    /// For the end of the old run, which a killed daemon may have ordered.
    Interrupted(Mono),
    /// For a new run that is ready. It has no deadline while the member is out of view or let go.
    Starting(Option<Mono>),
    /// For the `after` hook of a restart.
    Closing { ok: bool, reason: String },
    /// For a level's signal or command.
    Acting { level: Box<Level>, since: Mono },
    /// For a last resort to take effect, since a reboot command returns before it does.
    Settling { takes: Duration, until: Mono },
}

impl State {
    pub fn is_restart(&self) -> bool {
        use State::*;
        !matches!(self, Idle | Preparing(Job::Action(_), _) | Acting { .. } | Settling { .. })
    }

    pub fn deadline(&self) -> Option<Mono> {
        match *self {
            Self::Stopping(at) | Self::Interrupted(at) | Self::Settling { until: at, .. } => {
                Some(at)
            }
            Self::Starting(at) => at,
            _ => None,
        }
    }

    /// The job, if it is for the gates to say whether it goes on.
    pub fn at_gates(&self) -> Option<&Job> {
        let Self::Preparing(job, Step::FirstGates | Step::LastGates) = self else { return None };
        Some(job)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Job {
    Restart,
    /// A signal or a command.
    Action(Box<Level>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    /// For the intent to reach the disk.
    Storing,
    /// For the gates, ahead of `before`.
    FirstGates,
    Hook,
    /// For the gates, just ahead of the stop or the action.
    LastGates,
}

/// What an operation has to give back.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Holds {
    #[default]
    Nothing,
    Slot,
    /// `before` may have drained the service, so `after` has yet to run.
    SlotAndDrain,
}

#[derive(Debug)]
pub enum Input<'a> {
    /// Its intent is on disk.
    Stored,
    /// The gates were passed again, or hold it back for this reason.
    Gates(Option<String>),
    BeforeDone(Result<(), Reason>),
    /// The next run could start, or the restart is withheld for this reason.
    StartChecked(Option<String>),
    AfterDone,
    RunEnded(&'a RunId, &'a Ending),
    RunStarted(Mono),
    RunReady,
    Acted(&'a RunId, Result<(), Reason>),
    OrderFailed(&'a str),
    /// The supervisor refuses it for now.
    PutOff(&'a str),
    /// Somebody else stopped the process.
    Overruled,
    /// The backend has said how things stand, perhaps to a new daemon.
    InView,
    /// The supervisor has finished an order that this daemon did not give.
    NoLongerPending,
    /// The time that its state names has come.
    Deadline {
        check_is_doubtful: bool,
    },
    LetGo,
}

#[derive(Debug, PartialEq)]
pub enum FollowUp {
    CheckStart(RunId),
    /// The old run is gone, and a new one is ours to bring about.
    Replace,
    /// The same, for a restart that was taken up again.
    ResumeStart,
    /// The start failed, for this reason.
    StartAgain(String),
    /// The new run ended before it was ready.
    NewRunLost(String),
    /// The new run does not get ready.
    Hung(RunId, String),
    /// Nothing has come of the order in time.
    OrderIsLate(String),
    /// The order that was put off was none of this operation's.
    OrderAgain,
    /// The order that failed was none of this operation's.
    NotOurOrder(String),
}
