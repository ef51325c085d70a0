//! What can happen to a process. These names are the stored format.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use strum::{IntoStaticStr, VariantNames};

use super::{
    ActionRecord, Alarm, Comparison, Decision, Discovered, EndKind, Exit, History, JobAttempt,
    PastRun, Reading, Settled, Slowing, Summaries, WorkerLoss,
};
use crate::units::{Mono, Now, optional_seconds, seconds};

/// The `process` of an event that concerns no single process. No process can have this name.
pub const WHOLE_DAEMON: &str = "*";

/// An event, with when and to whom it happened.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub time: Timestamp,
    #[serde(rename = "monotonic_s")]
    pub mono: Mono,
    pub process: String,
    /// Which member of a pool. Empty for a single process, and for the pool as a whole.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub member: String,
    #[serde(flatten)]
    pub event: Event,
}

impl Entry {
    pub fn new(now: Now, process: &str, member: &str, event: Event) -> Self {
        Self {
            time: now.wall,
            mono: now.mono,
            process: process.into(),
            member: member.into(),
            event,
        }
    }
}

/// One watched process: a member of a pool, or a single one, whose `member` is empty.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MemberId {
    pub process: String,
    pub member: String,
}

impl std::fmt::Display for MemberId {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let slash = if self.member.is_empty() { "" } else { "/" };
        write!(out, "{}{slash}{}", self.process, self.member)
    }
}

/// Tells one run from every other, also across reboots and reused process ids.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunId(pub String);

impl RunId {
    /// `rest` tells the runs of one pod apart.
    #[cfg(any(test, feature = "kubernetes"))]
    pub fn of_pod(name: &str, rest: impl std::fmt::Display) -> Self {
        Self(format!("pod/{name}/{rest}"))
    }

    pub fn pod(&self) -> Option<&str> {
        self.0.strip_prefix("pod/")?.split('/').next()
    }
}

/// Which software a run is of.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Version {
    #[serde(rename = "version")]
    pub fingerprint: String,
    /// What the fingerprint was taken of. Those of different sources cannot be compared.
    pub source: String,
    /// The fingerprint of what a wrapper went on to execute, where that was seen.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub launched: Option<String>,
    /// The fingerprint without the unit and its environment files, where it has any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
}

impl Version {
    pub fn new(fingerprint: String, source: impl Into<String>) -> Self {
        Self { fingerprint, source: source.into(), launched: None, code: None }
    }

    /// As hosts compare it. Their settings, and the commands that they ask for a version, may well
    /// differ where their software does not.
    pub fn across_hosts(&self) -> Self {
        let fingerprint = self.code.as_ref().unwrap_or(&self.fingerprint).clone();
        let kind = self.source.split(' ').next().unwrap_or_default();
        Self { launched: self.launched.clone(), ..Self::new(fingerprint, kind) }
    }

    /// Whether the two are known to differ. What only one of them tells does not count.
    pub fn differs_from(&self, other: &Self) -> bool {
        let launched = self.launched.as_ref().zip(other.launched.as_ref());
        self.source == other.source
            && (self.fingerprint != other.fingerprint || launched.is_some_and(|(a, b)| a != b))
    }

    /// Whether the two agree, leaving aside what a wrapper launched.
    pub fn begins_as(&self, other: &Self) -> bool {
        (&self.source, &self.fingerprint) == (&other.source, &other.fingerprint)
    }
}

impl std::fmt::Display for Version {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(&self.fingerprint)?;
        self.launched.iter().try_for_each(|launched| write!(out, "+{launched}"))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, IntoStaticStr, VariantNames)]
#[serde(tag = "event", rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Event {
    /// The daemon took the process up, or its policy changed.
    Watching {
        target: String,
        observe: bool,
        boot: String,
        /// Its members are the workers of a service.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        workers: bool,
        /// No file names it: its labels do.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        #[serde(deserialize_with = "super::lenient::option")]
        discovered: Option<Box<Discovered>>,
        /// It is one pool with its namesakes on other hosts.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        fleet: bool,
    },
    /// The daemon let the process go: it stopped, or the process left the configuration.
    Unwatched {
        removed: bool,
        /// Its open runs were known to be running at this moment.
        in_view: bool,
    },
    Started {
        pid: u32,
        run: RunId,
        /// Above zero when the run began before it was seen.
        #[serde(rename = "uptime_s", with = "seconds")]
        uptime: Duration,
    },
    /// The run goes on, which a power cut would otherwise leave unknown.
    Alive {
        #[serde(rename = "uptime_s", with = "seconds")]
        uptime: Duration,
    },
    /// The run goes on at its age, with another main process. That is 0 if it has none.
    HandedOver {
        pid: u32,
    },
    /// The process is seen again, after an alarm that it was out of view.
    InView,
    /// The open run's version, which is no news.
    Version(Version),
    /// The open run is the first of a new version.
    Deployed {
        #[serde(flatten)]
        version: Version,
        previous: String,
    },
    Ready {
        /// How long the process was out of service before this.
        #[serde(rename = "downtime_s", with = "optional_seconds")]
        downtime: Option<Duration>,
    },
    /// This health check has passed for the first time, or for the first since an alarm about it.
    HealthPassed {
        check: u16,
    },
    Failed {
        #[serde(rename = "uptime_s", with = "seconds")]
        uptime: Duration,
        cause: String,
        #[serde(default, skip_serializing_if = "EndKind::is_unknown")]
        kind: EndKind,
        /// The run was shorter than `min_age`.
        early: bool,
        /// The process was still there, but did not serve.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        hung: bool,
        #[serde(default, skip_serializing_if = "Summaries::is_empty")]
        readings: Summaries,
    },
    Rejuvenated {
        #[serde(rename = "uptime_s", with = "seconds")]
        uptime: Duration,
        #[serde(default, skip_serializing_if = "Summaries::is_empty")]
        readings: Summaries,
    },
    Stopped {
        #[serde(rename = "uptime_s", with = "seconds")]
        uptime: Duration,
        cause: String,
        #[serde(default, skip_serializing_if = "EndKind::is_unknown")]
        kind: EndKind,
        early: bool,
        #[serde(default, skip_serializing_if = "Summaries::is_empty")]
        readings: Summaries,
    },
    /// The failure that was logged at `ended` was part of an outage, and says nothing of age.
    Outage {
        ended: Timestamp,
        #[serde(rename = "uptime_s", with = "seconds")]
        uptime: Duration,
        /// Another process that failed at the same moment.
        with: String,
    },
    /// The run goes on, since its master lives.
    WorkersLost(WorkerLoss),
    /// Past runs that were new to the window, at most as many as it holds.
    Imported {
        runs: Vec<PastRun>,
    },
    /// Runs of other hosts, as they are learned from here. One that the window has is corrected.
    FleetRuns {
        runs: Vec<PastRun>,
    },
    /// The counter's first answer in this run, from which its work is counted.
    Counting {
        value: f64,
    },
    /// The run has reached the `onset` threshold.
    Aged {
        #[serde(rename = "uptime_s", with = "seconds")]
        uptime: Duration,
        reading: Reading,
        value: f64,
    },
    /// A reading heads for a limit, or no longer does.
    Forecast {
        reading: Reading,
        limit: f64,
        #[serde(rename = "at_uptime_s", with = "optional_seconds")]
        at: Option<Duration>,
        reason: String,
    },
    /// Latency rises with the run's age.
    Slowing(Slowing),
    /// A run has shown that it no longer does.
    SlowingEnded,
    LatencyCompared(Comparison),
    LevelEntered {
        level: String,
        reading: Reading,
        value: f64,
    },
    LevelLeft {
        level: String,
        #[serde(rename = "lasted_s", with = "seconds")]
        lasted: Duration,
        cause: Exit,
        to: Option<String>,
    },
    /// The intent to take a level's action. It is on disk before anything is done.
    ActionStarted(ActionRecord),
    ActionDone {
        level: String,
        /// Unknown when the daemon or the machine went down meanwhile.
        #[serde(rename = "takes_s", with = "optional_seconds")]
        takes: Option<Duration>,
    },
    ActionSettled(Box<Settled>),
    /// The trouble is over, so actions that did not help may be tried again.
    ActionsRearmed {
        levels: Vec<String>,
    },
    Decided(Decision),
    /// The run's restart is held back.
    Deferred {
        gate: Gate,
        reason: String,
        /// The uptime before which this run is not restarted, when the wait is a promise.
        #[serde(rename = "until_uptime_s", with = "optional_seconds")]
        until: Option<Duration>,
    },
    /// The run is to be restarted at another age than the due one, or at that one again.
    Scheduled {
        #[serde(rename = "at_uptime_s", with = "optional_seconds")]
        uptime: Option<Duration>,
        /// It has to wait for a window, past the time when it is due.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        postponed: bool,
        reason: String,
    },
    RestartRequested {
        by: String,
    },
    Paused {
        until: Option<Timestamp>,
        by: String,
    },
    Resumed {
        by: String,
    },
    /// The same for all the hosts of a fleet.
    FleetPaused {
        until: Option<Timestamp>,
        by: String,
    },
    FleetResumed,
    /// The runs so far are no longer learned from.
    Forgot {
        runs: usize,
        by: String,
    },
    /// The configuration was read again, and took effect if `ok`.
    Reload {
        by: String,
        ok: bool,
        reason: String,
    },
    /// The member is no longer one of the pool.
    Left,
    /// The intent to restart. It is on disk before anything is done.
    Restarting {
        reason: String,
    },
    /// The intent is closed, one way or the other.
    RestartEnded {
        ok: bool,
        reason: String,
    },
    /// The intent to bring about a new run, outside a planned restart. The next run closes it.
    Replacing {
        reason: String,
    },
    /// The process is meant to stay stopped, which closes that intent too.
    Overruled,
    /// A job's points were planned from its history.
    JobPlanned {
        points_s: Vec<f64>,
        reason: String,
    },
    AttemptStarted {
        attempt: u32,
        pid: u32,
    },
    /// A job passed a point: its check, if it has one, and then its action.
    JobPoint {
        attempt: u32,
        point: usize,
        worked_s: f64,
        /// Why the action failed.
        problem: Option<String>,
    },
    AttemptEnded(JobAttempt),
    /// Something needs a person.
    Alarm(Alarm),
    /// This alarm is over, where no other event shows it.
    AlarmEnded(Alarm),
    /// All that earlier segments say of the process.
    Checkpoint {
        /// How many checkpoints open this segment, so that a missing one is noticed.
        of: usize,
        state: Box<History>,
    },
    /// An event from a later release, which adds nothing that this one needs.
    #[serde(other)]
    Unknown,
}

impl Event {
    /// As the log has it.
    pub fn name(&self) -> &'static str {
        self.into()
    }
}

/// What holds a restart back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Gate {
    Overdue,
    /// No gate to pass: the scheduler notes that this run goes by uptime.
    HighStart,
    Observe,
    Paused,
    Frozen,
    Window,
    Budget,
    NotReady,
    Retry,
    Veto,
    StartLimit,
    ApiServer,
    Lease,
    Rollout,
    ShortOfPods,
    DisruptionBudget,
    Sibling,
    Halted,
    Pool,
    Fleet,
    SilentHost,
    MemberDown,
    Log,
    Host,
    CannotStart,
    Idle,
    /// A gate from a later release.
    #[serde(other)]
    Unknown,
}

impl Gate {
    /// Whether even a restart that somebody asked for waits at it. `CannotStart` refuses one instead.
    pub fn holds_requests(self) -> bool {
        use Gate::*;
        matches!(self, Frozen | StartLimit | Pool | Fleet | SilentHost | MemberDown | Log | Host)
            || matches!(self, ApiServer | Lease | Rollout | ShortOfPods | DisruptionBudget)
    }
}
