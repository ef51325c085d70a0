//! The slots of a daemon. A member of a fleet needs room on its host first, and then in the fleet.

use std::task::{Context, Poll};

use super::fleet::Fleet;
use super::{LocalSlots, SlotProvider};
use crate::config;
use crate::events::MemberId;
use crate::policy::{FleetFact, SlotClaim, SlotReply};

pub struct Slots {
    /// Tells this daemon from another with the same host name.
    daemon: String,
    local: LocalSlots,
    fleet: Option<Fleet>,
    facts: Vec<(String, FleetFact)>,
}

impl Slots {
    pub fn new(daemon: String) -> Self {
        Self { daemon, local: LocalSlots::default(), fleet: None, facts: Vec::new() }
    }

    /// Joins, changes or leaves the fleet.
    pub fn set_fleet(&mut self, settings: Option<&config::Fleet>) {
        match (settings, &mut self.fleet) {
            (Some(settings), Some(fleet)) => fleet.reconfigure(settings, self.daemon.clone()),
            (Some(settings), None) => self.fleet = Some(Fleet::join(settings, self.daemon.clone())),
            (None, fleet) => fleet.take().into_iter().for_each(Fleet::leave),
        }
    }

    pub fn fleet(&self) -> Option<&Fleet> {
        self.fleet.as_ref()
    }

    /// By process. The policy has to hear them before the replies that they came with.
    pub fn take_facts(&mut self) -> Vec<(String, FleetFact)> {
        std::mem::take(&mut self.facts)
    }

    pub fn stop(&self) {
        self.fleet.iter().for_each(Fleet::stop);
    }

    pub async fn finish(self) {
        if let Some(fleet) = self.fleet {
            fleet.finish().await;
        }
    }
}

impl SlotProvider for Slots {
    fn claim(&mut self, id: MemberId, claim: Option<SlotClaim>) {
        self.fleet.iter().for_each(|fleet| fleet.claim(&id, claim.clone()));
        self.local.claim(id, claim);
    }

    fn poll_replies(&mut self, task: &mut Context) -> Poll<Vec<SlotReply>> {
        let local = self.local.poll_replies(task);
        let Some(fleet) = &mut self.fleet else { return local };
        let mut replies =
            local.map(|all| Vec::from_iter(all.into_iter().filter_map(|it| fleet.on_local(it))));
        if let Poll::Ready(news) = fleet.poll_news(task) {
            self.facts.extend(news.facts);
            let local = if let Poll::Ready(local) = replies { local } else { Vec::new() };
            replies = Poll::Ready([local, news.replies].concat());
        }
        replies
    }
}
