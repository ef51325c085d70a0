//! Which alarms stand. A member has at most one of each kind. These names are the stored format.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Entry, Event};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AlarmKind {
    Down,
    CrashLoop,
    CannotStart,
    NotBack,
    RestartFailed,
    DependentDown,
    Hung,
    UsedUp,
    HealthCheck,
    NoTime,
    NothingHelps,
    NotFreed,
    MissingHook,
    AfterFailed,
    OutOfView,
    Unmeasured,
    BadLabel,
    Abandoned,
    NoFleet,
    Halted,
    BadRecord,
    Log,
    /// A kind from a later release.
    #[serde(other)]
    Unknown,
}

impl AlarmKind {
    /// Those that say that no run lasts.
    pub const FAILING: [Self; 3] = [Self::NotBack, Self::Down, Self::CrashLoop];
    /// Those that say nothing of the runs on this host.
    pub const OF_FLEET: [Self; 3] = [Self::NoFleet, Self::Halted, Self::BadRecord];

    /// An alarm of this kind. Each kind has its own first words, and `details` follow them.
    pub fn raised(self, details: impl std::fmt::Display) -> Alarm {
        let lead = match self {
            Self::Down => "it is down",
            Self::CrashLoop => "it does not stay up",
            Self::CannotStart => "its restart is withheld, since it could not start again: ",
            Self::NotBack => "it did not come back from a planned restart: ",
            Self::RestartFailed => "the restart failed, and the old run goes on: ",
            Self::DependentDown => "a service that its restart stopped, ",
            Self::Hung => "it hangs, and is left as it is, ",
            Self::UsedUp => "it stays at a limit, and is left as it is, ",
            Self::HealthCheck => "its health check ",
            Self::NoTime => "it cannot be restarted in time: ",
            Self::NothingHelps => "nothing left to try ",
            Self::NotFreed => "a restart does not give its memory back: ",
            Self::MissingHook => "every restart is vetoed: ",
            Self::AfterFailed => "the `after` hook ",
            Self::OutOfView => "out of view: ",
            Self::Unmeasured => "its memory cannot be read, so no OOM kill is foreseen: ",
            Self::BadLabel => "a label or annotation is wrong, so rejuvd only observes it: ",
            Self::Abandoned => "it left the configuration in mid-restart, ",
            Self::NoFleet => "planned restarts wait until the fleet can be reached: ",
            Self::Halted => "the fleet's planned restarts are halted, since ",
            Self::BadRecord => "a record in etcd is skipped: ",
            Self::Log | Self::Unknown => "",
        };
        Alarm { kind: self, reason: format!("{lead}{details}") }
    }

    /// Whether `event` shows that its cause is over.
    fn is_ended_by(self, event: &Event) -> bool {
        use AlarmKind::*;
        match event {
            Event::AlarmEnded(ended) => self == ended.kind,
            // No run can mend it.
            _ if matches!(self, BadLabel | Unmeasured) || Self::OF_FLEET.contains(&self) => false,
            // The memory stays taken from one run to the next.
            Event::Failed { .. }
            | Event::Stopped { .. }
            | Event::Rejuvenated { .. }
            | Event::RestartEnded { .. }
                if self == NotFreed =>
            {
                false
            }
            Event::ActionsRearmed { .. } => self == NothingHelps,
            Event::Ready { .. } => matches!(self, Hung | UsedUp | NotBack | Down),
            Event::Overruled => {
                matches!(
                    self,
                    Hung | UsedUp
                        | NotBack
                        | Down
                        | CrashLoop
                        | CannotStart
                        | DependentDown
                        | NotFreed
                )
            }
            Event::InView => self == OutOfView,
            Event::HealthPassed { .. } => self == HealthCheck,
            Event::Forecast { at: None, .. } | Event::Resumed { .. } | Event::FleetResumed => {
                self == NoTime
            }
            // Each is raised again if the new policy has not mended it.
            Event::Watching { .. } => matches!(self, HealthCheck | NoTime | MissingHook),
            // These three may have come while `after` ran.
            Event::RestartEnded { ok, .. } => {
                *ok && !matches!(self, Down | CrashLoop | DependentDown)
            }
            Event::Failed { early, .. } | Event::Stopped { early, .. } => !early,
            Event::Rejuvenated { .. } | Event::Left => true,
            _ => false,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "super::upgrade::StoredAlarm")]
pub struct Alarm {
    pub kind: AlarmKind,
    pub reason: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OpenAlarm {
    /// Empty for a single process, and for a pool as a whole.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub member: String,
    #[serde(flatten)]
    pub alarm: Alarm,
    /// Unknown for one from a checkpoint of 0.1.
    pub since: Option<Timestamp>,
}

/// Oldest first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "super::upgrade::StoredAlarms")]
pub struct Alarms {
    pub(super) alarms: Vec<OpenAlarm>,
}

impl Alarms {
    pub fn all(&self) -> &[OpenAlarm] {
        &self.alarms
    }

    pub fn latest(&self) -> Option<&str> {
        self.alarms.last().map(|open| open.alarm.reason.as_str())
    }

    /// The one of this kind that is about this very member.
    pub fn find(&self, kind: AlarmKind, member: &str) -> Option<&Alarm> {
        let own = self.alarms.iter().filter(|open| open.member == member);
        own.map(|open| &open.alarm).find(|alarm| alarm.kind == kind)
    }

    /// One that already stands gets the new words, and keeps its time.
    pub(super) fn raise(&mut self, entry: &Entry, alarm: &Alarm) {
        let is_same =
            |old: &mut OpenAlarm| old.member == entry.member && old.alarm.kind == alarm.kind;
        let old = self.alarms.extract_if(.., is_same).last();
        let since = old.map_or(Some(entry.time), |old| old.since);
        self.alarms.push(OpenAlarm { member: entry.member.clone(), alarm: alarm.clone(), since });
    }

    /// Ends those whose cause `entry` ends. One member's good news says nothing of another's trouble.
    pub(super) fn follow(&mut self, entry: &Entry, is_member: impl Fn(&str) -> bool) {
        let is_for_all = matches!(
            entry.event,
            Event::Watching { .. } | Event::Resumed { .. } | Event::FleetResumed
        );
        self.alarms.retain(|OpenAlarm { member, alarm, .. }| {
            let is_meant = is_for_all || *member == entry.member || !is_member(member);
            !(is_meant && alarm.kind.is_ended_by(&entry.event))
        });
    }
}
