//! Reads what earlier releases stored in another shape.

use serde::Deserialize;

use super::alarm::{Alarm, AlarmKind, Alarms, OpenAlarm};

/// An alarm that was stored with no kind, as by 0.1, is told by its first words. Never reword these.
const FIRST_WORDS: [(&str, AlarmKind); 14] = [
    ("it is down", AlarmKind::Down),
    ("its restart is withheld", AlarmKind::CannotStart),
    ("a service that its restart stopped", AlarmKind::DependentDown),
    ("it does not stay up", AlarmKind::CrashLoop),
    ("it did not come back from a planned restart", AlarmKind::NotBack),
    ("the restart failed", AlarmKind::RestartFailed),
    ("it hangs, and is left as it is", AlarmKind::Hung),
    ("its health check", AlarmKind::HealthCheck),
    ("it cannot be restarted in time", AlarmKind::NoTime),
    ("nothing left to try", AlarmKind::NothingHelps),
    ("every restart is vetoed", AlarmKind::MissingHook),
    ("the `after` hook", AlarmKind::AfterFailed),
    ("out of view", AlarmKind::OutOfView),
    ("it left the configuration", AlarmKind::Abandoned),
];

#[derive(Deserialize)]
pub struct StoredAlarm {
    kind: Option<AlarmKind>,
    reason: String,
}

impl From<StoredAlarm> for Alarm {
    fn from(StoredAlarm { kind, reason }: StoredAlarm) -> Self {
        let by_words = || Some(FIRST_WORDS.iter().find(|(words, _)| reason.starts_with(words))?.1);
        Self { kind: kind.or_else(by_words).unwrap_or(AlarmKind::Unknown), reason }
    }
}

/// A checkpoint of 0.1 has the latest alarm and at most one more, in place of the list.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct StoredAlarms {
    alarms: Vec<OpenAlarm>,
    alarm: Option<String>,
    alarm_member: String,
    hidden_alarm: Option<(String, String)>,
}

impl From<StoredAlarms> for Alarms {
    fn from(StoredAlarms { mut alarms, alarm, alarm_member, hidden_alarm }: StoredAlarms) -> Self {
        let old = hidden_alarm.into_iter().chain(alarm.map(|reason| (reason, alarm_member)));
        alarms.extend(old.map(|(reason, member)| OpenAlarm {
            member,
            alarm: StoredAlarm { kind: None, reason }.into(),
            since: None,
        }));
        Self { alarms }
    }
}
