//! The whole fleet as one daemon sees it. The fields are the JSON of `status --fleet`.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::keys::Key;
use super::membership::Membership;
use super::records::Member;
use super::turns::{Turns, Who};
use super::view::View;
use crate::policy::{Condition, FleetPause};
use crate::units::Mono;

#[derive(Debug, Serialize, Deserialize)]
pub struct FleetStatus {
    pub fleet: String,
    /// The one that was asked.
    pub host: String,
    /// Why it gets no slot. All else is then as it last knew it.
    pub error: Option<String>,
    pub processes: Vec<PoolStatus>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct PoolStatus {
    pub process: String,
    /// `None` if no host is live.
    pub max_down: Option<usize>,
    /// These two are of the whole pool, even where only some members are listed.
    pub down: usize,
    pub size: usize,
    pub pause: Option<FleetPause>,
    pub members: Vec<MemberStatus>,
    pub bad_records: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct MemberStatus {
    pub host: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub member: String,
    pub state: MemberState,
    pub began: Option<Timestamp>,
    pub version: Option<String>,
    pub holds_slot: bool,
    /// Its place in the queue, from 1.
    pub waits: Option<usize>,
    /// While it waits, about how long it has until it reaches a limit.
    pub left_s: Option<u64>,
    /// How long a silent host will yet count as down.
    pub dropped_in_s: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MemberState {
    Up,
    Down,
    Restarting,
    RestartFailed,
    /// Its host's lease has run out.
    Silent,
    Unreadable,
}

pub fn pools(now: Mono, view: &View, membership: &Membership) -> Vec<PoolStatus> {
    let in_use = view.pools.iter().filter(|(_, pool)| !pool.hosts.is_empty());
    let statuses = in_use.map(|(process, pool)| {
        let turns = Turns::of(view, process, None);
        let (queue, unknown) = (turns.queue(), [Member::default()]);
        let mut members = Vec::new();
        for (host, stored) in &pool.hosts {
            let dropped_in =
                membership.time_to_drop(now, &Key::Members(process.clone(), host.clone()));
            for member in stored.good().map_or(&unknown[..], |it| &it.members) {
                let who = Who { host, member: &member.name };
                members.push(MemberStatus {
                    host: host.clone(),
                    member: member.name.clone(),
                    state: match member.condition {
                        _ if !view.is_live(host) => MemberState::Silent,
                        _ if stored.good().is_none() => MemberState::Unreadable,
                        Condition::RestartFailed => MemberState::RestartFailed,
                        _ if member.holds_slot => MemberState::Restarting,
                        Condition::Down => MemberState::Down,
                        Condition::Up => MemberState::Up,
                    },
                    began: member.began,
                    version: member.version.clone(),
                    holds_slot: member.holds_slot,
                    waits: queue.iter().position(|it| *it == who).map(|at| at + 1),
                    left_s: member.waits.and_then(|it| it.left_s),
                    dropped_in_s: dropped_in.map(|time| time.as_secs_f64()),
                });
            }
        }
        PoolStatus {
            process: process.clone(),
            max_down: Some(turns.max_down).filter(|most| *most < usize::MAX),
            down: turns.down.len(),
            size: members.len(),
            pause: pool.pause.as_ref().and_then(|it| it.good().cloned()),
            members,
            bad_records: bad_records(view, process).collect(),
        }
    });
    statuses.collect()
}

/// Each in words, with its remedy.
pub fn bad_records(view: &View, process: &str) -> impl Iterator<Item = String> {
    view.flaws(process).map(|(key, flaw)| {
        let path = crate::text::shell_word(&view.prefix.path(&key));
        format!("{flaw}. See it with `etcdctl get {path}`, and remove it with `etcdctl del`")
    })
}
