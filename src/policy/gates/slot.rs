//! One member's end of the messages about its slot.

use crate::policy::context::Context;
use crate::policy::fact::Action;
use crate::policy::slot::{SlotAnswer, SlotClaim, SlotReply, SlotStage, SlotTerms};

/// Each step says afresh what it needs, and [`Self::send`] tells the difference. So no path can
/// forget to give a slot back.
#[derive(Default)]
pub struct Slot {
    sent: Option<Box<SlotClaim>>,
    answer: Option<SlotAnswer>,
    needed: Option<(SlotStage, Box<SlotTerms>)>,
    serial: u32,
}

impl Slot {
    /// Whether there is room on these terms. `None` until the provider has said.
    pub fn ask(&mut self, terms: SlotTerms) -> Option<&SlotAnswer> {
        let is_answered =
            self.answer.is_some() && self.sent.as_ref().is_some_and(|it| it.terms == terms);
        let goes_on = self.was_taking() && !is_answered;
        let stage = if goes_on { SlotStage::Take } else { SlotStage::Queue };
        self.needed = Some((stage, terms.into()));
        self.answer.as_ref().filter(|_| is_answered)
    }

    /// Follows an [`Self::ask`] that found room. Returns whether the slot is the member's by now.
    pub fn take(&mut self) -> bool {
        self.needed.iter_mut().for_each(|(stage, _)| *stage = SlotStage::Take);
        self.was_taking()
    }

    /// In this step it has passed all other gates, and waits only for the grant.
    pub fn is_taking(&self) -> bool {
        matches!(self.needed, Some((SlotStage::Take, _)))
    }

    /// The same for the last step.
    pub fn was_taking(&self) -> bool {
        self.sent.as_ref().is_some_and(|claim| claim.stage == SlotStage::Take)
    }

    /// It queues, and has yet to hear whether there is room.
    pub fn is_asking(&self) -> bool {
        self.only_queues() && self.sent.is_some() && self.answer.is_none()
    }

    pub fn only_queues(&self) -> bool {
        self.sent.as_ref().is_none_or(|claim| claim.stage == SlotStage::Queue)
    }

    pub fn is_claimed(&self) -> bool {
        self.sent.is_some()
    }

    pub fn on_reply(&mut self, reply: SlotReply) {
        if self.sent.as_deref() == Some(&reply.claim) {
            self.answer = Some(reply.answer);
        }
    }

    /// The slot of an operation that is over is not used for the next: others may have waited longer.
    pub fn give_back(&mut self, cx: &mut Context) {
        if self
            .sent
            .as_ref()
            .is_some_and(|claim| matches!(claim.stage, SlotStage::Hold | SlotStage::Check))
        {
            self.needed = None;
            self.send(cx, None);
        }
    }

    /// Ends a step. `held` is the stage of an operation that uses the slot.
    pub fn send(&mut self, cx: &mut Context, held: Option<SlotStage>) {
        let sent = self.sent.clone().map(|claim| (claim.stage, claim.terms));
        let mut needed = self.needed.take().map(|(stage, terms)| (stage, *terms));
        if let Some(stage) = held {
            needed = Some((stage, needed.or(sent.clone()).map(|it| it.1).unwrap_or_default()));
        }
        if needed != sent {
            self.serial = self.serial.wrapping_add(1);
            let claim =
                needed.map(|(stage, terms)| SlotClaim { serial: self.serial, stage, terms });
            (self.sent, self.answer) = (claim.clone().map(Box::new), None);
            cx.outbox.actions.push(Action::Claim(cx.id(), claim));
        }
    }
}
