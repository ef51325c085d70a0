//! What the world tells the policy, and what the policy asks of the world.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::fleet::messages::Roster;
use super::slot::SlotClaim;
use crate::config::{Argv, Remedy};
use crate::events::{ActionRecord, EndKind, Entry, Gate, MemberId, Reading, RunId, Version};
use crate::units::Mono;

/// What a backend declares of its kind of target. The policy asks this, and never the kind.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Capabilities {
    /// Nobody but rejuvd starts it: at first, after a crash, and after a stop.
    pub is_ours_to_start: bool,
    /// A restart that a killed daemon ordered may still be at work, with no `Pending` to say so.
    pub has_unseen_orders: bool,
    /// A crash is told from a stop, even while an earlier daemon's order is carried out.
    pub tells_crash_from_stop: bool,
    /// The target, as it is shown, means the same service under any name of the process.
    pub has_unique_name: bool,
    /// Its runs are on other machines, so they outlive this one's boot.
    pub is_remote: bool,
    /// Its supervisor never gives up, so a new run that is not ready in time is left to that.
    pub heals_itself: bool,
    /// All its members are made from one template, so a version that none has had is a deploy.
    pub has_one_version: bool,
    /// What a person should do when it is down, if not just start it. `{member}` is filled in.
    pub remedy_when_down: Option<String>,
}

/// Why a side task failed, in the words that go into the log.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Reason(String);

impl Reason {
    pub fn of(error: impl ToString) -> Self {
        Self(error.to_string())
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

impl RunStart {
    pub fn new(run: RunId, pid: u32, since: Mono) -> Self {
        Self { run, pid, since, start_limited_until: Mono::default() }
    }
}

/// One sample of the whole service. A reading that failed is left out.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Measurement {
    /// CPU time is since the start of the run, and the counter is as it was reported.
    /// The heap may hold garbage. Latency is the mean since the last sample.
    pub values: Vec<(Reading, f64)>,
    /// Where each of them runs out, if that is known. It stands until the reading's next value.
    pub limits: Vec<(Reading, f64)>,
    /// The process that is nearest its limit on open files is one worker of several, and most of
    /// them are further from theirs.
    pub peers_have_files: bool,
    /// The share of the heap's limit to leave free, if its runtime is known to give up early.
    pub heap_reserve: Option<f64>,
    /// With this, the policy works out the limit on memory for itself.
    pub memory: Option<Box<MemoryView>>,
    /// In place of one value for memory. The policy picks the part that decides.
    pub parts: Vec<Part>,
}

/// The memory of a part of a service that has a limit of its own, such as a container of a pod.
#[derive(Clone, Debug, PartialEq)]
pub struct Part {
    /// As a sentence would name it.
    pub name: Arc<str>,
    /// Values with and without file cache make no trend together.
    pub has_cache: bool,
    pub memory: f64,
    pub limit: Option<f64>,
    /// How long ago it was measured.
    pub lag: Duration,
}

/// Why a supervisor allows no planned restart in a pool at present.
#[derive(Clone, Debug, PartialEq)]
pub struct Hold {
    pub gate: Gate,
    pub reason: String,
}

impl Measurement {
    pub fn readings(&self) -> impl Iterator<Item = Reading> {
        let of_parts = (!self.parts.is_empty()).then_some(Reading::Memory);
        self.values.iter().map(|(reading, _)| *reading).chain(of_parts)
    }

    pub fn value(&self, reading: Reading) -> Option<f64> {
        self.values.iter().find(|(kind, _)| *kind == reading).map(|(_, value)| *value)
    }

    pub fn limit(&self, reading: Reading) -> Option<f64> {
        self.limits.iter().find(|(kind, _)| *kind == reading).map(|(_, limit)| *limit)
    }
}

/// How a service stands against the kernel's limits on memory. Amounts are in bytes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MemoryView {
    /// The limit that binds it alone, and whether it has filled that, leaving swap aside.
    pub own_limit: Option<f64>,
    pub is_full: bool,
    pub shared: Vec<SharedMemory>,
    /// Read only while some memory is full.
    pub pressure: Option<Pressure>,
    pub oom_kills: Option<OomKills>,
    /// What it has in tmpfs and shared memory, and what the whole host has.
    pub tmpfs: f64,
    pub host_tmpfs: f64,
}

/// Memory that others may use too.
#[derive(Clone, Debug, PartialEq)]
pub struct SharedMemory {
    pub place: Place,
    /// By all of them.
    pub held: f64,
    /// With the swap that this service may use, which `is_full` leaves aside.
    pub room: f64,
    pub is_full: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    Host,
    Cgroup(PathBuf),
}

/// A count that rises while a service waits for memory.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pressure {
    /// The seconds in which none of its processes could work.
    Stalled(f64),
    /// Where the kernel does not time that: how often it was throttled. It is far over its limit.
    Throttled(u64),
}

/// How many processes the kernel has killed for lack of memory so far.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OomKills {
    Own(u64),
    /// Anybody's, for a service with no cgroup of its own.
    Host(u64),
}

/// The memory around a run that has just ended, and how much of that is still the run's.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LastLook {
    pub shared: Vec<SharedMemory>,
    pub still_held: f64,
}

/// What ended a run. Plain text makes one of no known kind.
#[derive(Clone, Debug, PartialEq)]
pub struct EndCause {
    pub kind: EndKind,
    pub text: String,
}

impl EndCause {
    pub fn new(kind: EndKind, text: impl Into<String>) -> Self {
        Self { kind, text: text.into() }
    }

    pub fn oom() -> Self {
        Self::new(EndKind::Oom, "killed for lack of memory (OOM)")
    }
}

impl<T: Into<String>> From<T> for EndCause {
    fn from(text: T) -> Self {
        Self::new(EndKind::Unknown, text)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Ending {
    Failed(EndCause),
    /// By our order to restart.
    Restarted,
    /// At somebody else's wish.
    Stopped(EndCause),
    /// With no failure, and at nobody's wish, as when its work is done.
    Finished(EndCause),
}

impl Ending {
    /// A new run that finishes sooner than this has failed to start. A later clean exit may be
    /// its answer to a person's signal, or the end of its work.
    pub const AT_ONCE: Duration = Duration::from_secs(1);

    /// When a run ends whose place a `new` one takes. An upgrade that is taken back returns to an
    /// older process.
    pub fn of_upgrade(old: Mono, new: Mono, now: Mono) -> Mono {
        if new > old { new } else { now }
    }
}

/// Every backend tells `Running`, `Ready`, `Ended`, `Absent` and `OrderFailed`. The others are for
/// supervisors that know more, or come from the probes and the daemon.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(not(feature = "kubernetes"), allow(dead_code, reason = "some come only from a cluster"))]
pub enum Fact {
    /// This is the current run. It may be one that is already known, with a new main process.
    Running(RunStart),
    /// The current run was upgraded in place, and its age began again. `Ready` follows.
    Renewed(RunStart),
    Ready,
    /// Which software this run is of. It may come again, with what a wrapper has launched.
    Version(RunId, Version),
    /// Nothing runs.
    Absent,
    /// Nothing runs, nobody stopped it, and its supervisor has given up.
    Down {
        since: Mono,
        why: String,
        /// The last run ended by somebody's SIGKILL, which is no sign that it cannot start.
        was_killed: bool,
    },
    /// Nothing runs, and that seems to be meant. Unlike `Overruled`, it ends none of our tries.
    Retired,
    /// Nothing runs, and nothing is left to say why.
    Inactive,
    /// The answer to an order to start, where a person may want it to stay down. It says why.
    Declined(String),
    /// A service that our restart stopped too does not come back, or with `None`, now has.
    Stranded(Option<String>),
    /// What `Trouble` said is over.
    InView,
    /// How long the supervisor may take, by its own timeouts, to stop a run and start the next.
    Patience(Duration),
    /// How long the supervisor's own check may take to find a new run ready.
    WarmUp(Duration),
    Ended {
        run: RunId,
        at: Mono,
        ending: Ending,
    },
    /// The run is still there, but has not served since then. `Ready` takes it back.
    Hung {
        run: RunId,
        since: Mono,
        cause: String,
    },
    /// Processes of the current run crashed or were killed, and its main process lives on. An OOM
    /// kill may come twice, and counts once: as `Killed` with its `pid`, and as `Oom` with none.
    WorkersLost {
        cause: EndCause,
        count: u64,
        pid: Option<u32>,
    },
    /// The health check with this fingerprint has passed.
    Passed(u16),
    /// As `Hung`, for a run that has not passed its check once since that came to it.
    NeverPassed {
        run: RunId,
        since: Mono,
        cause: String,
        /// It was past its start-up by then.
        was_old: bool,
    },
    /// The supervisor's own check has never passed, so it may be the check that is wrong.
    Unproven(String),
    /// The health check cannot be made.
    Unchecked(String),
    /// These are all the members. It comes before any fact about a new one.
    Members(BTreeSet<String>),
    /// The members cannot be listed.
    PoolTrouble(String),
    /// They can again.
    PoolInView,
    /// What holds back every restart in the pool, or with `None`, nothing any more.
    Held(Option<Hold>),
    /// Why the memory of no member can be read, or with `None`, that it can again.
    Unmeasured(Option<String>),
    /// Samples of several members, which the pool takes in one step.
    Samples(Vec<(String, RunId, Measurement)>),
    /// What the next run is waiting for, as far as its supervisor tells.
    Awaiting(Option<String>),
    /// The program of the `before` hook is not there.
    BeforeIsMissing(String),
    /// The member is no longer one of the pool.
    Left,
    Measured(RunId, Measurement),
    /// The kernel has killed some process since the run's last sample. `Ended` follows.
    OomKill(RunId, LastLook),
    /// The answer to [`SideTask::ProbeIdle`].
    Idle(RunId, Result<f64, Reason>),
    /// The answer to [`SideTask::CheckStart`]: what would stop a start, if anything.
    StartChecked(RunId, Option<String>),
    /// The answer to [`SideTask::Hook`].
    HookDone(Hook, Result<(), Reason>),
    /// The answer to [`SideTask::Act`].
    Acted(RunId, Result<(), Reason>),
    /// A start or a restart did not lead to a new run, whoever asked for it.
    OrderFailed(String),
    /// The supervisor has refused a restart for now, and has said by `Held` what to wait for.
    PutOff(String),
    /// Somebody else stopped the process, so our restart is off.
    Overruled,
    /// Whether the supervisor is at work on an order that this daemon did not give.
    /// `true` comes ahead of `Running` or `Absent`, and `false` after what the order brought about.
    Pending(bool),
    /// Whether somebody has suspended the run, as `docker pause` does.
    Frozen(bool),
    /// The process cannot be seen or reached.
    Trouble(String),
    /// Every event so far is on disk.
    Stored,
}

impl Fact {
    /// The samples in it, each with its member. `member` is whom the fact is about.
    pub fn samples<'a>(
        &'a self,
        member: &'a str,
    ) -> impl Iterator<Item = (&'a str, &'a RunId, &'a Measurement)> {
        let (one, several) = match self {
            Self::Measured(run, sample) => (Some((member, run, sample)), &[][..]),
            Self::Samples(all) => (None, &all[..]),
            _ => (None, &[][..]),
        };
        one.into_iter().chain(several.iter().map(|(member, run, it)| (&**member, run, it)))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Order {
    /// Start a run, unless one is there.
    Start,
    /// The same, for a restart that was out of view: not if it looks stopped on purpose since.
    Resume,
    /// End this run, and no other, and start the next.
    Restart(RunId),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Record(Entry),
    Order(MemberId, Order),
    SideTask(MemberId, SideTask),
    /// Answer with [`Fact::Stored`].
    ConfirmStored(MemberId),
    /// For the provider of slots. It takes the place of the last claim, and `None` withdraws that.
    Claim(MemberId, Option<SlotClaim>),
    /// For the fleet, about one process. `None` says that it has left.
    Report(String, Option<Roster>),
}

/// Work beside the process, which is the same for every kind of target. Each gets one answer.
#[derive(Clone, Debug, PartialEq)]
pub enum SideTask {
    /// The hooks of one member run in the order asked, never two at once.
    Hook(HookCall),
    /// A level's signal or command.
    Act(Box<ActionCall>),
    /// Looks for what would stop the next run from starting. It changes nothing.
    CheckStart(RunId),
    ProbeIdle {
        run: RunId,
        pid: u32,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct ActionCall {
    pub remedy: Remedy,
    pub record: ActionRecord,
    pub run: RunId,
    pub pid: u32,
    /// When the run had this `pid`. A process that began later has only inherited the number.
    pub seen: Mono,
}

#[derive(Clone, Debug, PartialEq)]
pub struct HookCall {
    pub hook: Hook,
    pub argv: Argv,
    pub timeout: Duration,
    /// Of the current run, or else of the one that was restarted.
    pub pid: u32,
    /// Why the restart is made.
    pub reason: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hook {
    Before,
    After(RestartResult),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RestartResult {
    Done,
    Failed,
    Vetoed,
    CalledOff,
}
