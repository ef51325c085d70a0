//! The slots of one host, first come first served. It reads no clock.

use std::collections::{BTreeMap, BTreeSet};
use std::task::{Context, Poll};

use super::SlotProvider;
use crate::events::MemberId;
use crate::policy::{SlotAnswer, SlotClaim, SlotReply, SlotStage, SlotTerms};

#[derive(Default)]
pub struct LocalSlots {
    claims: BTreeMap<MemberId, Ticket>,
    tickets: u64,
    /// Those that take up room.
    holders: BTreeSet<MemberId>,
    has_news: bool,
    /// Polls in a row that offered room which nobody took.
    untaken: u32,
}

struct Ticket {
    number: u64,
    claim: SlotClaim,
    answer: Option<SlotAnswer>,
}

#[cfg(any(test, fuzzing))]
impl LocalSlots {
    /// Answers the engine's claims until it has no more, and returns its other actions.
    pub fn serve(
        &mut self,
        engine: &mut crate::policy::Engine,
        now: crate::units::Now,
    ) -> Vec<crate::policy::Action> {
        let mut others = Vec::new();
        loop {
            for action in engine.take_actions() {
                match action {
                    crate::policy::Action::Claim(id, claim) => self.claim(id, claim),
                    other => others.push(other),
                }
            }
            let Some(replies) = self.replies() else { return others };
            engine.handle_slots(now, replies);
        }
    }
}

impl SlotProvider for LocalSlots {
    fn claim(&mut self, id: MemberId, claim: Option<SlotClaim>) {
        (self.tickets, self.has_news) = (self.tickets + 1, true);
        let number = self.claims.remove(&id).map_or(self.tickets, |old| old.number);
        match claim.as_ref().map(|claim| claim.stage) {
            None | Some(SlotStage::Queue) => _ = self.holders.remove(&id),
            Some(SlotStage::Take) => {}
            Some(SlotStage::Hold | SlotStage::Check) => _ = self.holders.insert(id.clone()),
        }
        self.claims.extend(claim.map(|claim| (id, Ticket { number, claim, answer: None })));
    }

    fn poll_replies(&mut self, _: &mut Context) -> Poll<Vec<SlotReply>> {
        if !std::mem::take(&mut self.has_news) {
            return Poll::Pending;
        }
        let (mut queue, mut replies) = (Vec::from_iter(&mut self.claims), Vec::new());
        // Those that take a slot go first, so that the others hear how things then stand.
        queue.sort_by_key(|(_, ticket)| (ticket.claim.stage == SlotStage::Queue, ticket.number));
        // Freed room is offered to one that waits, then to two, and so on, and not to thousands.
        let mut offers = 2_usize.saturating_pow(self.untaken);
        for (id, ticket) in queue {
            let answer = answer(id, &ticket.claim.terms, &self.holders);
            match (ticket.claim.stage, &ticket.answer, &answer) {
                (SlotStage::Take, _, SlotAnswer::Granted) => _ = self.holders.insert(id.clone()),
                (SlotStage::Queue, Some(SlotAnswer::HostIsFull), SlotAnswer::Granted) => {
                    self.has_news = offers == 0;
                    let Some(left) = offers.checked_sub(1) else { continue };
                    offers = left;
                }
                _ => {}
            }
            if ticket.answer.replace(answer.clone()).as_ref() != Some(&answer) {
                replies.push(SlotReply { id: id.clone(), claim: ticket.claim.clone(), answer });
            }
        }
        self.untaken = if self.has_news { self.untaken + 1 } else { 0 };
        Poll::Ready(replies)
    }
}

fn answer(id: &MemberId, terms: &SlotTerms, holders: &BTreeSet<MemberId>) -> SlotAnswer {
    let others = holders.iter().filter(|holder| *holder != id);
    let siblings = others.clone().filter(|holder| holder.process == id.process);
    let down = BTreeSet::from_iter(siblings.map(|holder| &holder.member).chain(&terms.down));
    match down.first() {
        Some(&first) if down.len() >= terms.max_down => SlotAnswer::PoolIsFull(first.clone()),
        _ if others.count() >= terms.max_parallel_restarts => SlotAnswer::HostIsFull,
        _ => SlotAnswer::Granted,
    }
}

#[test]
fn slots_go_in_turn_and_within_both_limits() {
    use SlotAnswer::*;
    let mut slots = LocalSlots::default();
    let mut claim = |process: &str, member: &str, stage: Option<SlotStage>| {
        let terms = SlotTerms { max_parallel_restarts: 2, max_down: 1, ..SlotTerms::default() };
        let id = MemberId { process: process.into(), member: member.into() };
        slots.claim(id, stage.map(|stage| SlotClaim { serial: 0, stage, terms }));
        Vec::from_iter(
            slots.replies().unwrap().into_iter().map(|it| (it.id.to_string(), it.answer)),
        )
    };
    let take = Some(SlotStage::Take);
    assert_eq!(claim("q", "", Some(SlotStage::Queue)), [("q".into(), Granted)]);
    assert_eq!(claim("z", "1", take), [("z/1".into(), Granted)]);
    assert_eq!(claim("z", "2", take), [("z/2".into(), PoolIsFull("1".into()))]);
    assert_eq!(claim("b", "", take), [("b".into(), Granted), ("q".into(), HostIsFull)]);
    assert_eq!(claim("a", "", take), [("a".into(), HostIsFull)]);
    assert_eq!(claim("z", "1", None), [("z/2".into(), Granted)]);
    for waiter in ["a", "r", "s"] {
        claim(waiter, "", Some(SlotStage::Queue));
    }
    assert_eq!(claim("b", "", None), [("q".into(), Granted)]);
    assert_eq!(claim("q", "", None), [("a".into(), Granted), ("r".into(), Granted)]);
    assert_eq!(claim("a", "", take), [("a".into(), Granted), ("r".into(), HostIsFull)]);
}
