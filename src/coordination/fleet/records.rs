//! The values in etcd. These names are a stored format. Whatever is read is distrusted.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::config::check_name;
use crate::etcd::Revision;
use crate::events::{Origin, PastRun, Reading, Summary, Version};
use crate::policy::{Condition, FleetPause};
use crate::text::printable;

/// It is raised only for a change that an older release would misread.
pub const FORMAT: u32 = 1;
const LONGEST_TEXT: usize = 300;
const LONGEST_RUN: Duration = Duration::from_secs(20 * 365 * 86_400);
/// In bytes, files or seconds.
const HIGHEST_READING: f32 = 1e20;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Flaw {
    #[error("it is too large")]
    TooLarge,
    #[error("it is not a record of rejuvd's")]
    Unreadable,
    #[error("it has format {0}, which needs a later release of rejuvd")]
    Later(u32),
    #[error("it holds an impossible value")]
    Impossible,
}

pub trait Record: Serialize + DeserializeOwned {
    /// In bytes.
    const LARGEST: usize = 4 << 10;

    fn is_possible(&self) -> bool;

    fn encode(&self) -> Vec<u8> {
        #[derive(Serialize)]
        struct Versioned<'a, T> {
            format: u32,
            #[serde(flatten)]
            record: &'a T,
        }
        serde_json::to_vec(&Versioned { format: FORMAT, record: self }).unwrap_or_default()
    }

    fn decode(value: &[u8]) -> Result<Self, Flaw> {
        #[derive(Deserialize)]
        struct Head {
            format: u32,
        }
        if value.len() > Self::LARGEST {
            return Err(Flaw::TooLarge);
        }
        match serde_json::from_slice(value) {
            Ok(Head { format: FORMAT }) => {}
            Ok(Head { format }) if format > FORMAT => return Err(Flaw::Later(format)),
            _ => return Err(Flaw::Unreadable),
        }
        let record: Self = serde_json::from_slice(value).map_err(|_| Flaw::Unreadable)?;
        if record.is_possible() { Ok(record) } else { Err(Flaw::Impossible) }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Charter {
    /// A new one shows that etcd has lost its data.
    pub id: String,
    /// Not every host may have said how it stands yet, so no slot is granted.
    pub settling: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Presence {
    /// Tells a daemon that was started again from another that has the same host name.
    pub daemon: String,
}

/// The members of one process on one host. It outlasts the host's lease.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Members {
    pub max_down: usize,
    pub members: Vec<Member>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Member {
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub name: String,
    pub condition: Condition,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub began: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub holds_slot: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub waits: Option<Waiting>,
}

/// Revisions order these, so no host's clock matters.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Waiting {
    /// When it began to wait.
    pub ticket: Revision,
    /// When it last had a slot.
    pub last_turn: Revision,
    /// About how many seconds it has until it reaches a limit.
    pub left_s: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SharedRun {
    pub host: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub version: Option<Version>,
    /// It is that of a worker, which does not age as a whole service does.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub workers: bool,
    pub run: PastRun,
}

impl Member {
    pub fn is_down(&self) -> bool {
        self.holds_slot || self.condition != Condition::Up
    }
}

impl SharedRun {
    /// The same run has the same name on every host.
    pub fn name_of(run: &PastRun) -> String {
        format!("{}-{}", run.ended.as_nanosecond(), run.uptime.as_micros())
    }

    /// Without what only says where it stood in one host's window.
    pub fn bare(run: &PastRun) -> PastRun {
        let (deployed, unordered, imported, early) = Default::default();
        PastRun { deployed, unordered, imported, early, origin: None, ..run.clone() }
    }

    pub fn to_run(&self) -> PastRun {
        let (host, version) = (Some(self.host.clone()), self.version.clone());
        PastRun {
            origin: Some(Origin { host, version, lasted: None }.into()),
            ..Self::bare(&self.run)
        }
    }
}

/// As it may be stored.
pub fn plain(text: &str) -> String {
    printable(text).chars().take(LONGEST_TEXT).collect()
}

fn is_plain(text: &str) -> bool {
    plain(text) == text
}

impl Record for Charter {
    fn is_possible(&self) -> bool {
        true
    }
}

impl Record for Presence {
    fn is_possible(&self) -> bool {
        true
    }
}

impl Record for FleetPause {
    fn is_possible(&self) -> bool {
        is_plain(&self.by)
    }
}

impl Record for Members {
    const LARGEST: usize = 1 << 20;

    fn is_possible(&self) -> bool {
        let mut texts = self.members.iter().flat_map(|it| it.version.iter().chain([&it.name]));
        self.max_down > 0 && texts.all(|text| is_plain(text))
    }
}

impl Record for SharedRun {
    fn is_possible(&self) -> bool {
        let run = &self.run;
        let is_sound = |summary: &Summary| {
            let mut amounts = [summary.start, summary.end, summary.rise].into_iter();
            let mut sizes = summary.limit.into_iter().chain(summary.jump);
            amounts.all(|it| it.abs() <= HIGHEST_READING)
                && sizes.all(|it| it > 0.0 && it <= HIGHEST_READING)
        };
        let mut times = [run.uptime].into_iter().chain(run.downtime).chain(run.robust);
        let mut texts = self.version.iter().flat_map(|it| {
            [&it.fingerprint, &it.source].into_iter().chain(&it.launched).chain(&it.code)
        });
        check_name(&self.host).is_ok()
            && !run.uptime.is_zero()
            && times.all(|time| time <= LONGEST_RUN)
            && texts.all(|text| is_plain(text))
            && BTreeMap::<Reading, Summary>::from(run.readings.clone()).values().all(is_sound)
    }
}
