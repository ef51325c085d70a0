//! One run's part in a memory that it shares, and what limit that sets it.

use std::time::Duration;

use super::growth::{Growth, Holdings};
use crate::events::{AlarmKind, EndKind, History, MemberId, Reading};
use crate::policy::context::Context;
use crate::policy::fact::{Place, SharedMemory};
use crate::policy::learner::exhaustion::RECENT_RUNS;
use crate::policy::readings::{LimitOf, sample_life};
use crate::units::{from_seconds, show_bytes};

/// A service, with all its members, is not to blame for less than this share of the memory. On a
/// big host, this many bytes are enough.
const LEAST_GAIN: (f64, f64) = (0.02, (512u64 << 20) as f64);
/// A cgroup's limit is as good as its own for a run that holds this share of what is in there.
const ALONE: f64 = 0.9;
/// A run is no bystander if it has gained this share of what the culprit has.
const ACCOMPLICE: f64 = 0.5;
/// A young neighbour has gained little, but may grow fast. Its warm-up is faster still, and soon over,
/// so the latest pace leaves a run at least this share of the room that the gains would give it.
const LEAST_PART: f64 = 0.4;
/// Every warm-up heads for the host's memory. So a shared limit counts only once a run has gone
/// this share of the way there, from where it was at so many times `min_age`.
const WAY: f64 = 0.5;
const START_UP: u32 = 2;

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Bystander,
    Accomplice,
    /// It is at this level when the memory runs out, if all go on as they have.
    Culprit {
        limit: f64,
    },
}

pub struct Share {
    /// These two are as of the latest sample.
    pub shared: SharedMemory,
    memory: f64,
    /// Up to this level it only warms up, as earlier runs did.
    usual: f64,
    growth: Growth,
    role: Role,
    /// Its lowest level since its start-up, and whether it has come near enough its limit since.
    settled: f64,
    matters: bool,
}

impl Share {
    pub fn new(shared: SharedMemory, history: &History) -> Self {
        let (growth, role) = (Growth::default(), Role::Bystander);
        Self {
            shared,
            memory: 0.0,
            usual: usual_level(history),
            growth,
            role,
            settled: f64::INFINITY,
            matters: false,
        }
    }

    pub fn follow(&mut self, cx: &mut Context, uptime: Duration, memory: f64, new: SharedMemory) {
        let (id, now, held, room) = (cx.id(), cx.now.mono, new.held, new.room);
        let least = (LEAST_GAIN.0 * (held + room)).min(LEAST_GAIN.1) / cx.pool_size.max(1) as f64;
        let are_workers = cx.policy.is_of_workers();
        let is_sibling = |other: &MemberId| are_workers && other.process == id.process;
        let tenants = cx.neighbours.of(&new.place);
        let strangers = held - tenants.note_memory(&id, memory);
        let holdings = Holdings { level: memory.max(self.usual), strangers, room };
        let gain = self.growth.add(uptime.as_secs_f64(), holdings, least.max(1.0));
        let until = now + from_seconds(sample_life(cx.policy));
        tenants.note_gain(&id, gain.map(|gain| gain.own), now, until);
        if uptime >= cx.policy.min_age().saturating_mul(START_UP) {
            self.settled = self.settled.min(memory);
        }
        self.role = match gain.zip(tenants.culprit()) {
            // Workers grow alike. They all head for the limit, so that the oldest is retired first.
            Some((gain, (culprit, most)))
                if *culprit == id || (is_sibling(culprit) && gain.own >= ACCOMPLICE * most) =>
            {
                let part = gain.own / (tenants.total_gain() + gain.strangers);
                let way = memory - self.settled;
                self.matters |= way >= least && way >= WAY * (way + part * room);
                let part = gain.latest_part.max(LEAST_PART * part).min(part);
                Role::Culprit { limit: memory + part * room.max(0.0) }
            }
            Some((gain, (_, most))) if gain.own >= ACCOMPLICE * most => Role::Accomplice,
            _ => Role::Bystander,
        };
        (self.shared, self.memory) = (new, memory);
    }

    /// `None` while others are to blame, or it may be warming up. An earlier failure `is_proof` that it is not.
    pub fn limit(&self, is_proof: bool) -> Option<(f64, LimitOf)> {
        if self.is_alone() {
            return Some((self.memory + self.shared.room, LimitOf::Service));
        }
        let Role::Culprit { limit } = self.role else { return None };
        let whose = if self.shared.place == Place::Host { LimitOf::Host } else { LimitOf::Cgroup };
        (self.matters || is_proof).then_some((limit, whose))
    }

    pub fn is_filling(&self) -> bool {
        self.matters && self.role != Role::Bystander
    }

    /// Whether it is for this run to make room.
    pub fn is_culprit(&self) -> bool {
        matches!(self.role, Role::Culprit { .. }) || self.is_alone()
    }

    /// Whether no more than this share of it is left.
    pub fn is_down_to(&self, share: f64) -> bool {
        self.shared.room <= share * (self.shared.held + self.shared.room)
    }

    /// "the host ran out of memory because of ...", unless this run had a hand in that.
    pub fn excuse(&self, cx: &mut Context) -> Option<String> {
        let who = match self.role {
            _ if self.is_alone() => return None,
            _ if cx.has_alarm(AlarmKind::NotFreed) => "what a restart did not give back".into(),
            Role::Bystander => {
                let culprit = cx.neighbours.of(&self.shared.place).culprit();
                culprit.map_or("other processes".into(), |(id, _)| MemberId::to_string(id))
            }
            Role::Accomplice | Role::Culprit { .. } => return None,
        };
        let (place, own) = (self.place(), show_bytes(self.memory));
        Some(format!("{place} ran out of memory because of {who}, while this service held {own}"))
    }

    /// "the host", "web.slice".
    pub fn place(&self) -> String {
        match &self.shared.place {
            Place::Host => "the host".into(),
            Place::Cgroup(folder) => {
                format!("the cgroup {}", folder.file_name().unwrap_or_default().display())
            }
        }
    }

    fn is_alone(&self) -> bool {
        self.shared.place != Place::Host && self.memory >= ALONE * self.shared.held
    }
}

/// What its runs have needed with no fault of theirs. A hog may still be there when the run that it
/// got killed is followed by the next, whose warm-up then takes the last of the memory.
fn usual_level(history: &History) -> f64 {
    let levels = history.recent_runs(RECENT_RUNS).filter_map(|run| {
        let memory = run.readings.get(Reading::Memory)?;
        Some(if run.kind == EndKind::Starved { memory.end } else { memory.start })
    });
    levels.fold(0.0, f32::max).into()
}
