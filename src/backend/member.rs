//! The task that follows one member, and the daemon's end of it.

use std::rc::{Rc, Weak};
use std::sync::Arc;

use super::orders::{self, Inbox};
use super::{Link, World, lost_workers};
use crate::config::Policy;
use crate::events::MemberId;
use crate::policy::Order;
use crate::probe::{Monitor, Subject};

/// Dropping it lets the member go.
pub struct Member {
    inbox: Inbox,
    subject: Rc<Subject>,
    monitor: Weak<Monitor>,
}

impl Member {
    /// The link is for [`attend`].
    pub fn new(world: &Rc<World>, id: MemberId, policy: Arc<Policy>) -> (Self, Box<Link>) {
        let ((inbox, orders), scope) = (orders::channel(), super::of(&policy.target).scope());
        let subject = Subject::new(world.probes.clone(), id, scope, policy);
        let monitor = Rc::default();
        let member = Self { inbox, subject: subject.clone(), monitor: Rc::downgrade(&monitor) };
        (member, Box::new(Link { world: world.clone(), orders, subject, monitor }))
    }

    /// Returns false if the task cannot take it.
    pub fn order(&self, order: Order) -> bool {
        self.inbox.put(order)
    }

    pub fn set_policy(&self, policy: Arc<Policy>) {
        let old = self.subject.replace_policy(policy);
        if let Some(monitor) = self.monitor.upgrade() {
            monitor.follow_policy(&self.subject, &old);
        }
    }
}

/// Ends once the member has been let go, and has finished.
pub async fn attend(link: Box<Link>) {
    let (world, subject) = (link.world.clone(), link.subject.clone());
    let (policy, member) = (subject.policy(), &subject.id.member);
    let own = (!member.is_empty()).then(|| Box::new(policy.target.for_member(member)));
    // With `workers`, each that fails is a failed run.
    let may_lose_workers = !policy.is_master && !policy.is_of_workers();
    tokio::select! {
        () = super::of(own.as_deref().unwrap_or(&policy.target)).watch(*link) => {}
        _ = lost_workers::watch(&world, &subject), if may_lose_workers => {}
    }
}
