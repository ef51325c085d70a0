//! A kubelet's word that it stops a container. A pod's status does not say who did.

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Event;

use super::{Item, time};

#[derive(Debug)]
pub struct Kill {
    uid: String,
    pod: String,
    pub container: String,
    /// The latest time, if it has happened more than once.
    pub at: Timestamp,
    /// The kind of probe that had failed, if that was why.
    pub probe: Option<&'static str>,
}

impl Kill {
    pub const FIELDS: &str = "reason=Killing,involvedObject.kind=Pod";

    pub fn of(event: Event) -> Option<Self> {
        // Such as `spec.containers{web}`.
        let (_, container) = event.involved_object.field_path.as_ref()?.split_once('{')?;
        let repeated = event.series.and_then(|series| series.last_observed_time);
        let precise = || Timestamp::from_second(repeated.or(event.event_time)?.0.as_second()).ok();
        let message = event.message.unwrap_or_default();
        let has_failed = |kind: &&str| message.contains(&format!("failed {kind} probe"));
        Some(Self {
            container: container.trim_end_matches('}').into(),
            at: time(event.last_timestamp.as_ref()).or_else(precise)?,
            probe: ["liveness", "startup"].into_iter().find(has_failed),
            uid: event.metadata.uid?,
            pod: event.involved_object.uid?,
        })
    }
}

impl Item for Kill {
    fn uid(&self) -> &str {
        &self.uid
    }

    fn parent(&self) -> &str {
        &self.pod
    }
}
