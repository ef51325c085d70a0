//! One member's claim on a slot of the fleet, from its place in the queue to the grant.

use std::time::Duration;

use super::records::Waiting;
use crate::etcd::{Lease, Revision, TIMEOUT};
use crate::policy::{SlotAnswer, SlotClaim, SlotStage};
use crate::units::Mono;

/// A member whose turn has come, and that waits for an idle moment instead, then stands aside.
const OFFER: Duration = Duration::from_secs(1);
/// The time that it has left is told again when that is off by this share.
const TOLERANCE: f64 = 0.2;

pub struct Claim {
    pub claim: SlotClaim,
    /// What this host's own limits say.
    pub local: Option<SlotAnswer>,
    pub answered: Option<SlotAnswer>,
    /// When the request was sent by which etcd confirmed the slot for this claim.
    confirmed: Option<Mono>,
    /// The lease under which the slot was taken.
    lease: Option<Lease>,
    ticket: Option<Revision>,
    place: Place,
    left_s: Option<u64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// It holds nobody up. It may have a ticket from before.
    Aside,
    InQueue,
    /// It has been told, at this time, that its turn has come.
    Offered(Mono),
}

impl Claim {
    /// It keeps the ticket and the lease of the claim that it follows.
    pub fn after(old: Option<Self>, claim: SlotClaim) -> Self {
        let (local, answered, confirmed, lease, ticket, left_s) = Default::default();
        let place = Place::Aside;
        let fresh = Self { claim, local, answered, confirmed, lease, ticket, place, left_s };
        let Some(Self { lease, ticket, place, left_s, .. }) = old else { return fresh };
        match fresh.claim.stage {
            SlotStage::Queue | SlotStage::Take => Self { ticket, place, left_s, ..fresh },
            SlotStage::Hold | SlotStage::Check => Self { lease, ..fresh },
        }
    }

    pub fn stage(&self) -> SlotStage {
        self.claim.stage
    }

    pub fn has_room_here(&self) -> bool {
        self.local == Some(SlotAnswer::Granted)
    }

    pub fn holds_slot(&self) -> bool {
        matches!(self.stage(), SlotStage::Hold | SlotStage::Check) || self.confirmed.is_some()
    }

    /// A confirmation that a frozen daemon finds on waking is too old to act on.
    pub fn is_confirmed(&self, now: Mono) -> bool {
        self.confirmed.is_some_and(|sent| now - sent <= TIMEOUT)
    }

    pub fn needs_confirmation(&self, now: Mono) -> bool {
        matches!(self.stage(), SlotStage::Take | SlotStage::Check)
            && self.has_room_here()
            && self.answered != Some(SlotAnswer::Granted)
            && !self.is_confirmed(now)
    }

    pub fn confirm(&mut self, sent: Mono, lease: Lease) {
        (self.confirmed, self.lease) = (Some(sent), Some(lease));
    }

    /// Its slot was taken under a lease that has run out since.
    pub fn has_outlived(&self, lease: Lease) -> bool {
        self.lease.is_some_and(|own| own != lease)
    }

    /// Its place, if it were to wait. `revision` is the present one.
    pub fn rank(&self, revision: Revision, last_turn: Revision) -> Waiting {
        Waiting { ticket: self.ticket.unwrap_or(revision), last_turn, left_s: self.left_s }
    }

    pub fn is_waiting(&self) -> bool {
        self.place != Place::Aside && !self.holds_slot() && self.has_room_here()
    }

    pub fn wait(&mut self, revision: Revision) {
        self.ticket.get_or_insert(revision);
        self.place = Place::InQueue;
    }

    /// Follows a member whose turn has come. Returns when it is to stand aside.
    pub fn offer(&mut self, now: Mono) -> Option<Mono> {
        self.place = match self.place {
            Place::InQueue => Place::Offered(now),
            Place::Offered(since) if now >= since + OFFER => Place::Aside,
            place => place,
        };
        let Place::Offered(since) = self.place else { return None };
        Some(since + OFFER)
    }

    pub fn follow_time_left(&mut self, left: Option<Duration>) {
        let (old, new) = (self.left_s, left.map(|left| left.as_secs()));
        let is_near = |(old, new): (u64, u64)| old.abs_diff(new) as f64 <= TOLERANCE * old as f64;
        if !old.zip(new).is_some_and(is_near) {
            self.left_s = new;
        }
    }

    /// etcd's revisions have begun again.
    pub fn forget_ticket(&mut self) {
        (self.ticket, self.place) = (None, Place::Aside);
    }
}
