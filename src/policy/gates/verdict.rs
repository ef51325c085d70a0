//! What a gate is asked about, and what it says.

/// Why an operation is wanted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    DueAge,
    /// `max_age` or a limit leaves no time to spare.
    LastChance,
    /// Somebody ran `rejuvd restart`.
    Request,
    LevelRestart,
    /// A level's command that may be a reboot.
    RiskyAction,
    /// A level's signal or command that leaves the service running.
    MildAction,
}

#[derive(Debug, PartialEq)]
pub enum Verdict {
    Pass,
    /// The answer is on its way.
    Asking,
    Hold(String),
}

impl Verdict {
    pub fn hold_if(holds: bool, reason: impl ToString) -> Self {
        if holds { Self::Hold(reason.to_string()) } else { Self::Pass }
    }
}
