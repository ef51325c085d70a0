//! Follows a requested restart through the log, so that no connection stays open for it.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::events::{Alarm, AlarmKind, Entry, Event, History, MemberState};

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Standing {
    Done,
    Failed,
    Waiting,
}

impl Standing {
    pub fn words(self) -> &'static str {
        match self {
            Self::Done => "restarted",
            Self::Failed => "failed",
            Self::Waiting => "still waiting",
        }
    }
}

#[derive(Serialize)]
pub struct MemberProgress {
    #[serde(skip_serializing_if = "String::is_empty")]
    pub member: String,
    pub result: Standing,
    pub reason: String,
}

pub struct Progress {
    process: String,
    history: History,
    /// The members asked for, each with its result once there is one.
    asked: BTreeMap<String, Option<(Standing, String)>>,
}

impl Progress {
    pub fn of(process: &str) -> Self {
        Self { process: process.into(), history: History::default(), asked: BTreeMap::new() }
    }

    /// Takes in what happened before the request.
    pub fn recall(&mut self, entry: &Entry) {
        if entry.process == self.process {
            self.history.apply(entry);
        }
    }

    pub fn follow(&mut self, entry: &Entry) {
        if entry.process != self.process {
            return;
        }
        self.history.apply(entry);
        let logged = self.history.member(&entry.member);
        let is_under_way = logged.intent.is_some();
        let is_pending = logged.run.as_ref().is_some_and(|run| run.requested);
        let result = match &entry.event {
            Event::RestartRequested { .. } => {
                self.asked.entry(entry.member.clone()).or_default();
                return;
            }
            Event::Unwatched { .. } => {
                for result in self.asked.values_mut() {
                    result.get_or_insert((Standing::Failed, "rejuvd let it go".into()));
                }
                return;
            }
            Event::Alarm(alarm) if AlarmKind::OF_FLEET.contains(&alarm.kind) => return,
            Event::RestartEnded { ok: true, reason } => (Standing::Done, reason.clone()),
            Event::RestartEnded { reason, .. } | Event::Alarm(Alarm { reason, .. }) => {
                (Standing::Failed, reason.clone())
            }
            // A hung run is replaced with no planned restart.
            Event::Ready { .. } if !is_under_way && !is_pending => {
                (Standing::Done, "it is serving again".into())
            }
            Event::Failed { cause, .. } | Event::Stopped { cause, .. } if !is_under_way => {
                (Standing::Failed, format!("the run ended first: {cause}"))
            }
            Event::Left => (Standing::Failed, "it left the pool".into()),
            _ => return,
        };
        if let Some(open) = self.asked.get_mut(&entry.member) {
            open.get_or_insert(result);
        }
    }

    /// One failure is enough, since the other members may wait for that one for ever.
    pub fn is_over(&self) -> bool {
        self.asked.values().all(Option::is_some)
            || self.asked.values().flatten().any(|(result, _)| *result == Standing::Failed)
    }

    pub fn members(&self) -> Vec<MemberProgress> {
        let describe = |(member, result): (&String, &Option<(Standing, String)>)| {
            let waiting = || (Standing::Waiting, awaited(self.history.member(member)));
            let (result, reason) = result.clone().unwrap_or_else(waiting);
            MemberProgress { member: member.clone(), result, reason }
        };
        self.asked.iter().map(describe).collect()
    }
}

fn awaited(logged: &MemberState) -> String {
    let run = logged.run.as_ref().filter(|_| logged.intent.is_none());
    run.and_then(|run| run.deferrals.iter().rfind(|deferral| deferral.gate.holds_requests()))
        .map_or("the restart is under way".into(), |deferral| deferral.reason.clone())
}
