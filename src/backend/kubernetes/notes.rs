//! Posts decisions as Kubernetes Events, for `kubectl describe`. The event log stays the record.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::time::Duration;

use k8s_openapi::api::core::v1 as api;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, Time};
use k8s_openapi::jiff::Timestamp;
use tokio::sync::Notify;
use tokio::time::sleep;

use super::client::{PATIENCE, within};
use super::error::Error;
use super::lease::{Lease, Standing};
use super::login::Login;
use crate::config::WorkloadId;
use crate::events::Event;

/// With more, the oldest are dropped.
const MOST_WAITING: usize = 2000;
const GAP: Duration = Duration::from_millis(20);
const TRIES: u32 = 5;
const LONGEST_MESSAGE: usize = 1000;

pub struct Note {
    reason: &'static str,
    is_warning: bool,
    message: String,
    time: Timestamp,
}

#[derive(Default)]
pub struct Notes {
    /// Each with its workload, and the uid by which `kubectl describe` finds it.
    waiting: RefCell<VecDeque<(WorkloadId, String, Note)>>,
    news: Notify,
    is_failing: Cell<bool>,
}

impl Note {
    /// `None` for an event that is no decision, and no ground for one.
    pub fn of(event: &Event, message: impl FnOnce() -> String) -> Option<Self> {
        let (reason, is_warning) = match event {
            Event::Decided(_) => ("Decided", false),
            Event::Forecast { .. } => ("Forecast", false),
            Event::Scheduled { .. } => ("Scheduled", false),
            Event::Deferred { .. } => ("Deferred", false),
            Event::Restarting { .. } => ("Restarting", false),
            Event::RestartEnded { ok: true, .. } => ("Restarted", false),
            Event::RestartEnded { .. } => ("NotRestarted", true),
            Event::Replacing { .. } => ("Replacing", true),
            Event::ActionStarted(_) => ("ActionStarted", false),
            Event::Failed { .. } => ("Failed", true),
            Event::Deployed { .. } => ("Deployed", false),
            Event::Paused { .. } => ("Paused", false),
            Event::Resumed { .. } => ("Resumed", false),
            Event::Alarm(_) => ("Alarm", true),
            _ => return None,
        };
        let message = message().chars().take(LONGEST_MESSAGE).collect();
        Some(Self { reason, is_warning, message, time: Timestamp::now() })
    }

    fn event(&self, id: &WorkloadId, uid: &str, host: &str) -> api::Event {
        let stem = id.name.get(..200).unwrap_or(&id.name).trim_end_matches(['.', '-']);
        api::Event {
            // A name of our own, so that a second try makes no second Event.
            metadata: ObjectMeta {
                name: Some(format!("{stem}.{:x}", self.time.as_nanosecond())),
                ..Default::default()
            },
            involved_object: api::ObjectReference {
                api_version: Some("apps/v1".into()),
                kind: Some(format!("{:?}", id.kind)),
                namespace: Some(id.namespace.clone()),
                name: Some(id.name.clone()),
                uid: Some(uid.into()),
                ..Default::default()
            },
            type_: Some(if self.is_warning { "Warning" } else { "Normal" }.into()),
            reason: Some(self.reason.into()),
            message: Some(self.message.clone()),
            count: Some(1),
            first_timestamp: Some(Time(self.time)),
            last_timestamp: Some(Time(self.time)),
            source: Some(api::EventSource { component: Some("rejuvd".into()), host: None }),
            reporting_component: Some("rejuvd".into()),
            reporting_instance: Some(host.into()),
            ..Default::default()
        }
    }
}

impl Notes {
    pub fn push(&self, about: &WorkloadId, uid: &str, note: Note) {
        let mut waiting = self.waiting.borrow_mut();
        if waiting.len() >= MOST_WAITING {
            waiting.pop_front();
        }
        waiting.push_back((about.clone(), uid.into(), note));
        self.news.notify_one();
    }

    pub async fn post_all(&self, login: &Login, lease: &Lease, host: &str) {
        let mut standing = lease.standing.subscribe();
        loop {
            let is_known = |it: &Standing| matches!(it, Standing::Ours | Standing::Taken(_));
            let is_ours = standing.wait_for(is_known).await.is_ok_and(|it| *it == Standing::Ours);
            let next = self.waiting.borrow_mut().pop_front();
            match next {
                None => self.news.notified().await,
                Some((id, uid, note)) if is_ours => {
                    let outcome = post(login, &id.namespace, &note.event(&id, &uid, host)).await;
                    if !self.is_failing.replace(outcome.is_err())
                        && let Err(why) = outcome
                    {
                        tracing::warn!("decisions are not posted as Kubernetes Events: {why}");
                    }
                    sleep(GAP).await;
                }
                // The holder posts its own.
                Some(_) => {}
            }
        }
    }
}

async fn post(login: &Login, namespace: &str, event: &api::Event) -> Result<(), Error> {
    let (api, params) = (login.client().await?.api(Some(namespace)), Default::default());
    let mut tries = 1;
    loop {
        match within(PATIENCE, api.create(&params, event)).await {
            Err(error) if error.has_code(409) => return Ok(()),
            Err(error) if error.is_passing() && tries < TRIES => {
                sleep(Duration::from_secs(tries.into())).await;
                tries += 1;
            }
            outcome => return outcome.map(drop),
        }
    }
}
