//! Which alarms stand. A member has at most one on each topic.
//!
//! A stored alarm's topic is told by its first words, so these are part of the stored format.

use serde::{Deserialize, Serialize};

use super::{Entry, Event, History};

pub const NOTHING_HELPS: &str = "nothing left to try";
pub const LEFT_HANGING: &str = "it hangs, and is left as it is";
pub const DOUBTFUL_CHECK: &str = "its health check";
pub const NO_TIME: &str = "it cannot be restarted in time";
pub const NOT_BACK: &str = "it did not come back from a planned restart";
pub const OUT_OF_VIEW: &str = "out of view";
pub const MISSING_HOOK: &str = "every restart is vetoed";
pub const DOWN: &str = "it is down";
pub const CRASH_LOOP: &str = "it does not stay up";
pub const WITHHELD: &str = "its restart is withheld";
pub const STRANDED: &str = "a service that its restart stopped";

/// All other alarms share one topic.
const TOPICS: [&str; 11] = [
    NOTHING_HELPS,
    LEFT_HANGING,
    DOUBTFUL_CHECK,
    NO_TIME,
    NOT_BACK,
    OUT_OF_VIEW,
    MISSING_HOOK,
    DOWN,
    CRASH_LOOP,
    WITHHELD,
    STRANDED,
];

fn topic(reason: &str) -> &'static str {
    TOPICS.into_iter().find(|words| reason.starts_with(words)).unwrap_or_default()
}

/// The topics whose cause ends with `event`.
fn ended_by(event: &Event) -> Vec<&'static str> {
    match event {
        Event::ActionsRearmed { .. } => vec![NOTHING_HELPS],
        Event::Ready { .. } => vec![LEFT_HANGING, NOT_BACK, DOWN],
        Event::Overruled => vec![LEFT_HANGING, NOT_BACK, DOWN, CRASH_LOOP, WITHHELD, STRANDED],
        Event::InView => vec![OUT_OF_VIEW],
        Event::HealthPassed { .. } => vec![DOUBTFUL_CHECK],
        Event::Forecast { at: None, .. } | Event::Resumed { .. } => vec![NO_TIME],
        // Each is raised again if the new policy has not mended it.
        Event::Watching { .. } => vec![DOUBTFUL_CHECK, NO_TIME, MISSING_HOOK],
        Event::AlarmEnded { reason } => vec![topic(reason)],
        _ => Vec::new(),
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alarm {
    /// Empty for a single process, and for a pool as a whole.
    pub member: String,
    pub reason: String,
}

/// Oldest first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Stored")]
pub struct Alarms {
    alarms: Vec<Alarm>,
}

/// A checkpoint of 0.1 has the latest alarm and at most one more, in place of the list.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Stored {
    alarms: Vec<Alarm>,
    alarm: Option<String>,
    alarm_member: String,
    hidden_alarm: Option<(String, String)>,
}

impl From<Stored> for Alarms {
    fn from(Stored { mut alarms, alarm, alarm_member, hidden_alarm }: Stored) -> Self {
        let old = hidden_alarm.into_iter().chain(alarm.map(|reason| (reason, alarm_member)));
        alarms.extend(old.map(|(reason, member)| Alarm { member, reason }));
        Self { alarms }
    }
}

impl Alarms {
    pub fn all(&self) -> &[Alarm] {
        &self.alarms
    }

    pub fn latest(&self) -> Option<&str> {
        self.alarms.last().map(|alarm| alarm.reason.as_str())
    }

    /// The one on this topic that is about this very member.
    pub fn find(&self, first_words: &str, member: &str) -> Option<&str> {
        let mut own = self.alarms.iter().filter(|alarm| alarm.member == member);
        own.find(|alarm| topic(&alarm.reason) == topic(first_words)).map(|alarm| &*alarm.reason)
    }

    pub(super) fn raise(&mut self, member: &str, reason: &str) {
        self.alarms.retain(|old| old.member != member || topic(&old.reason) != topic(reason));
        self.alarms.push(Alarm { member: member.into(), reason: reason.into() });
    }
}

impl History {
    /// Whether an alarm on this topic stands, about this member or its whole pool.
    pub fn has_alarm(&self, first_words: &str, member: &str) -> bool {
        self.alarms.all().iter().any(|alarm| {
            topic(&alarm.reason) == first_words
                && (alarm.member == member || !self.seats.contains_key(&alarm.member))
        })
    }

    /// Ends those whose cause `entry` ends.
    pub(super) fn follow_alarms(&mut self, entry: &Entry) {
        if !self.alarms.all().is_empty() {
            let ended = ended_by(&entry.event);
            self.end_alarms_if(entry, |topic| ended.contains(&topic));
        }
    }

    /// After a run or a restart that went well.
    pub(super) fn end_alarms(&mut self, entry: &Entry) {
        // These may have come while `after` ran.
        let is_restart = matches!(entry.event, Event::RestartEnded { .. });
        self.end_alarms_if(entry, |topic| {
            !(is_restart && [DOWN, CRASH_LOOP, STRANDED].contains(&topic))
        });
    }

    /// One member's good news says nothing of another's trouble.
    fn end_alarms_if(&mut self, entry: &Entry, is_over: impl Fn(&str) -> bool) {
        let is_for_all = matches!(entry.event, Event::Watching { .. } | Event::Resumed { .. });
        self.alarms.alarms.retain(|Alarm { member, reason }| {
            let is_meant =
                is_for_all || *member == entry.member || !self.seats.contains_key(member);
            !(is_meant && is_over(topic(reason)))
        });
    }
}
