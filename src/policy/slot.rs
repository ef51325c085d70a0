//! The messages by which a member gets a slot: leave to be out of service, in its pool and on its host.

#[derive(Clone, Debug, PartialEq)]
pub struct SlotClaim {
    /// Tells it from the member's earlier claims on the same terms.
    pub serial: u32,
    pub stage: SlotStage,
    pub terms: SlotTerms,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SlotStage {
    /// It queues, and takes no room, since it may yet wait long for an idle moment.
    Queue,
    /// All other gates are passed.
    Take,
    /// An operation is under way. That takes room even if none was granted, as after a new daemon.
    Hold,
    /// As `Hold`, for a member of a fleet that is about to act. It needs an answer that is fresh.
    Check,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct SlotTerms {
    pub max_parallel_restarts: usize,
    pub max_down: usize,
    /// The other members of the pool that do not serve, up to `max_down` of them.
    pub down: Vec<String>,
    /// `max_down` holds across the hosts of a fleet.
    pub in_fleet: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum SlotAnswer {
    /// There is room. Unless the claim only queues, the slot is now the member's.
    Granted,
    /// It waits for this member.
    PoolIsFull(String),
    HostIsFull,
    /// This host has room and the fleet has none, for this reason.
    HeldByFleet(crate::events::Gate, String),
}

/// Each claim gets one, and another whenever the answer changes.
#[derive(Clone, Debug, PartialEq)]
pub struct SlotReply {
    pub id: crate::events::MemberId,
    /// What is answered, since a newer claim may have crossed the reply.
    pub claim: SlotClaim,
    pub answer: SlotAnswer,
}
