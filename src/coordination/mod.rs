//! Hands out slots. A slot lets a member be out of service, within its pool's limit and its host's.
//! Across the hosts of a fleet, it shares their runs too.

pub mod fleet;
mod local;
mod slots;

use std::task::{Context, Poll};

pub use local::LocalSlots;
pub use slots::Slots;

use crate::events::MemberId;
use crate::policy::{SlotClaim, SlotReply};

/// The policy knows a provider only by its replies, which may take any time to come.
pub trait SlotProvider {
    /// Takes the place of the member's last claim. `None` withdraws that, and frees its slot.
    fn claim(&mut self, id: MemberId, claim: Option<SlotClaim>);

    /// A reply to each new claim, and another whenever its answer changes, the longest wait first.
    /// It is polled again after every claim, and until it has no more to say.
    fn poll_replies(&mut self, task: &mut Context) -> Poll<Vec<SlotReply>>;

    /// Those that are there now.
    fn replies(&mut self) -> Option<Vec<SlotReply>> {
        match self.poll_replies(&mut Context::from_waker(std::task::Waker::noop())) {
            Poll::Ready(replies) => Some(replies),
            Poll::Pending => None,
        }
    }
}
