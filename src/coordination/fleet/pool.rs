//! One process on this host: what it tells the fleet of its members, and the answers to their claims.

use std::collections::BTreeMap;
use std::time::Duration;

use super::claim::Claim;
use super::records::{Member, Members, plain};
use super::turns::{Blocker, Turns, Who};
use super::view::View;
use crate::etcd::{Lease, Revision};
use crate::events::{Gate, MemberId};
use crate::policy::{Roster, SlotAnswer, SlotClaim, SlotReply, SlotStage};
use crate::text::shell_word;
use crate::units::{Mono, show_duration};

/// What a pool goes by in one step.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub now: Mono,
    pub process: &'a str,
    pub host: &'a str,
    pub drop_after: Duration,
    pub view: &'a View,
    pub standing: Standing<'a>,
}

/// Whether this host can be given a slot at all.
#[derive(Clone, Copy)]
pub enum Standing<'a> {
    Member(Lease),
    /// That should be known in a moment.
    Unsure,
    Barred(&'a str),
}

#[derive(Default)]
pub struct Pool {
    pub roster: Roster,
    claims: BTreeMap<String, Claim>,
    last_turns: BTreeMap<String, Revision>,
}

impl Pool {
    pub fn set_claim(&mut self, member: &str, claim: Option<SlotClaim>) {
        let old = self.claims.remove(member);
        self.claims.extend(claim.map(|claim| (member.into(), Claim::after(old, claim))));
    }

    /// Takes in what this host's own limits say. Returns the reply, unless the claim is the fleet's.
    pub fn on_local(&mut self, reply: SlotReply) -> Option<SlotReply> {
        let Some(claim) = self.claims.get_mut(&reply.id.member) else { return Some(reply) };
        claim.local = Some(reply.answer);
        None
    }

    pub fn holds_slot(&self) -> bool {
        self.claims.values().any(Claim::holds_slot)
    }

    /// The record that etcd should have, if `taker` gets a slot too.
    pub fn record(&self, revision: Revision, taker: Option<&str>) -> Members {
        let members = self.roster.members.iter().map(|report| {
            let claim = self.claims.get(&report.name);
            let holds_slot = taker == Some(&report.name) || claim.is_some_and(Claim::holds_slot);
            let waits = claim.filter(|claim| claim.is_waiting() && !holds_slot);
            Member {
                name: plain(&report.name),
                condition: report.condition,
                began: report.began,
                version: report.version.as_deref().map(plain),
                holds_slot,
                waits: waits.map(|claim| claim.rank(revision, self.last_turn(&report.name))),
            }
        });
        Members { max_down: self.roster.max_down, members: members.collect() }
    }

    /// The claim that etcd is to confirm next: its member and its serial.
    pub fn next_to_confirm(&self, scene: Scene) -> Option<(&str, u32)> {
        let mut unsure = self.claims.iter().filter(|(_, it)| it.needs_confirmation(scene.now));
        let Standing::Member(_) = scene.standing else { return None };
        let (member, claim) = unsure.find(|(member, it)| self.hold(scene, member, it).is_none())?;
        Some((member, claim.claim.serial))
    }

    pub fn confirm(
        &mut self,
        (member, serial): (&str, u32),
        sent: Mono,
        lease: Lease,
        at: Revision,
    ) {
        if let Some(claim) = self.claims.get_mut(member).filter(|it| it.claim.serial == serial) {
            claim.confirm(sent, lease);
            self.last_turns.insert(member.into(), at);
            self.last_turns.retain(|name, _| self.roster.members.iter().any(|it| it.name == *name));
        }
    }

    /// Adds the answers that have changed. Returns when to come back.
    pub fn answer(&mut self, scene: Scene, replies: &mut Vec<SlotReply>) -> Option<Mono> {
        for report in &self.roster.members {
            let claim = self.claims.get_mut(&report.name);
            claim.into_iter().for_each(|claim| claim.follow_time_left(report.time_left));
        }
        let mut wakes = Vec::new();
        for member in Vec::from_iter(self.claims.keys().cloned()) {
            let claim = self.claims.get(&member).filter(|claim| claim.has_room_here());
            let hold = claim.and_then(|claim| self.hold(scene, &member, claim));
            let Some(claim) = self.claims.get_mut(&member) else { continue };
            let is_granted = claim.answered == Some(SlotAnswer::Granted);
            let answer = match (claim.stage(), hold) {
                (SlotStage::Hold, _) => None,
                _ if !claim.has_room_here() => claim.local.clone(),
                (SlotStage::Take | SlotStage::Check, _) if is_granted => None,
                (SlotStage::Take | SlotStage::Check, None) => {
                    let is_member = matches!(scene.standing, Standing::Member(_));
                    (is_member && claim.is_confirmed(scene.now)).then_some(SlotAnswer::Granted)
                }
                (SlotStage::Queue, None) => {
                    wakes.extend(claim.offer(scene.now));
                    Some(SlotAnswer::Granted)
                }
                (stage, Some((gate, why))) => {
                    if stage != SlotStage::Check && gate != Gate::Fleet {
                        claim.wait(scene.view.revision);
                    }
                    Some(SlotAnswer::HeldByFleet(gate, why))
                }
            };
            if let Some(answer) = answer.filter(|it| claim.answered.as_ref() != Some(it)) {
                claim.answered = Some(answer.clone());
                let id = MemberId { process: scene.process.into(), member };
                replies.push(SlotReply { id, claim: claim.claim.clone(), answer });
            }
        }
        wakes.into_iter().min()
    }

    /// etcd's revisions have begun again.
    pub fn forget_tickets(&mut self) {
        self.last_turns.clear();
        self.claims.values_mut().for_each(Claim::forget_ticket);
    }

    fn last_turn(&self, member: &str) -> Revision {
        self.last_turns.get(member).copied().unwrap_or_default()
    }

    /// What holds a claim back, if anything is known to.
    fn hold(&self, scene: Scene, member: &str, claim: &Claim) -> Option<(Gate, String)> {
        let Scene { view, process, host, .. } = scene;
        let lease = match scene.standing {
            Standing::Member(lease) => lease,
            Standing::Unsure => return None,
            Standing::Barred(why) => return Some((Gate::Fleet, why.into())),
        };
        if claim.stage() == SlotStage::Check && claim.has_outlived(lease) {
            return Some((Gate::Fleet, "this host's lease ran out after it got the slot".into()));
        }
        let (own, name) = (self.record(view.revision, None), plain(member));
        let (turns, who) =
            (Turns::of(view, process, Some((host, &own))), Who { host, member: &name });
        let blocker = match claim.stage() {
            _ if claim.holds_slot() => turns.lack_of_room(who),
            // It joins the queue only once it has passed all its other gates.
            SlotStage::Queue if !claim.is_waiting() => None,
            _ => turns.blocker(who, claim.rank(view.revision, self.last_turn(member))),
        };
        blocker.map(|blocker| in_words(blocker, scene))
    }
}

fn in_words(blocker: Blocker, Scene { process, drop_after, .. }: Scene) -> (Gate, String) {
    let (gate, why) = match blocker {
        Blocker::Silent(host) => {
            let (time, word) = (show_duration(drop_after), shell_word(host));
            let why = format!(
                "{host} is silent, so it counts as down for up to {time} (max_down). \
                 If it is gone for good, run `rejuvd drop {word}`"
            );
            return (Gate::SilentHost, why);
        }
        Blocker::Unreadable(host) => {
            (Gate::MemberDown, format!("the record of {host} cannot be read, so it counts as down"))
        }
        Blocker::Down(who) => {
            (Gate::MemberDown, format!("it waits until {} is up", who.show(process)))
        }
        Blocker::Restarting(who) | Blocker::Ahead(who) => {
            (Gate::Pool, format!("it waits its turn, after {}", who.show(process)))
        }
    };
    (gate, format!("{why} (max_down)"))
}
