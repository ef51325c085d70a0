//! The way of orders to one member's task. A channel of tokio's would take over 1 KiB for each.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::rc::{Rc, Weak};
use std::task::{Poll, Waker};

use crate::policy::Order;

const MOST_WAITING: usize = 4;

#[derive(Default)]
struct Queue {
    waiting: VecDeque<Order>,
    reader: Option<Waker>,
}

/// The member's end.
pub struct Orders(Rc<RefCell<Queue>>);

/// The daemon's end. Dropping it lets the member go.
pub struct Inbox(Weak<RefCell<Queue>>);

pub fn channel() -> (Inbox, Orders) {
    let queue = Rc::default();
    (Inbox(Rc::downgrade(&queue)), Orders(queue))
}

impl Orders {
    /// `None` once the member is let go, and has had all its orders. No order is lost if this is cancelled.
    pub async fn recv(&mut self) -> Option<Order> {
        poll_fn(|task| {
            let mut queue = self.0.borrow_mut();
            if queue.waiting.is_empty() && !self.is_closed() {
                queue.reader = Some(task.waker().clone());
                return Poll::Pending;
            }
            let order = queue.waiting.pop_front();
            queue.waiting.shrink_to_fit();
            Poll::Ready(order)
        })
        .await
    }

    pub fn is_closed(&self) -> bool {
        Rc::weak_count(&self.0) == 0
    }
}

impl Inbox {
    /// Returns false if too many wait already, or the member's task is gone.
    pub fn put(&self, order: Order) -> bool {
        let queue = self.0.upgrade().filter(|queue| queue.borrow().waiting.len() < MOST_WAITING);
        let Some(queue) = queue else { return false };
        queue.borrow_mut().waiting.push_back(order);
        self.wake_reader();
        true
    }

    fn wake_reader(&self) {
        if let Some(reader) = self.0.upgrade().and_then(|queue| queue.borrow_mut().reader.take()) {
            reader.wake();
        }
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        self.wake_reader();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_is_woken_by_an_order_and_by_the_end() {
        let (inbox, mut orders) = channel();
        let got = crate::os::block_on(async {
            let reader = tokio::task::spawn_local(async move {
                [orders.recv().await, orders.recv().await, orders.recv().await]
            });
            for order in [Order::Start, Order::Resume] {
                tokio::task::yield_now().await;
                assert!(inbox.put(order));
            }
            tokio::task::yield_now().await;
            drop(inbox);
            reader.await.unwrap()
        });
        assert_eq!(got.unwrap(), [Some(Order::Start), Some(Order::Resume), None]);
    }

    #[test]
    fn a_full_or_abandoned_inbox_takes_nothing() {
        let (inbox, _orders) = channel();
        assert_eq!((0..9).filter(|_| inbox.put(Order::Start)).count(), MOST_WAITING);
        let (inbox, _) = channel();
        assert!(!inbox.put(Order::Start));
    }
}
