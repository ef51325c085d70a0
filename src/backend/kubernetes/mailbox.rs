//! The facts that one member's task has yet to tell the policy.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use tokio::sync::Notify;

use crate::policy::Fact;

/// A channel would take room for 32 facts for each of thousands of pods.
#[derive(Default)]
pub struct Mailbox {
    facts: RefCell<VecDeque<Fact>>,
    is_closed: Cell<bool>,
    news: Notify,
}

impl Mailbox {
    pub fn push(&self, fact: Fact) {
        self.facts.borrow_mut().push_back(fact);
        self.news.notify_one();
    }

    pub fn close(&self) {
        self.is_closed.set(true);
        self.news.notify_one();
    }

    /// `None` once it is closed and empty.
    pub async fn next(&self) -> Option<Fact> {
        loop {
            let first = self.facts.borrow_mut().pop_front();
            if first.is_some() || self.is_closed.get() {
                return first;
            }
            self.facts.take();
            self.news.notified().await;
        }
    }
}
