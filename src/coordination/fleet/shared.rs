//! What the daemon's loop and the task that talks to etcd have in common. Both run on one thread.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::task::{Poll, Waker};

use tokio::sync::oneshot;

use super::admin::{AdminCommand, AdminError};
use super::host::{Host, Step};
use crate::os::clock;
use crate::units::Mono;

pub type Outcome = Result<(), AdminError>;

pub struct Shared(RefCell<State>);

pub struct State {
    pub host: Host,
    /// Each with whether it has been checked.
    commands: VecDeque<(AdminCommand, bool, oneshot::Sender<Outcome>)>,
    pub parting: Option<Parting>,
    /// The daemon's loop has not looked since the last change.
    pub has_news: bool,
    /// The session has not looked for work since the last change.
    pub has_work: bool,
    wakers: Vec<Waker>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Parting {
    /// The daemon stops. Its records stay, so its members count as down.
    Stop,
    /// The host is no longer one of this fleet, and takes its records with it.
    Leave,
}

/// Leases run out while a machine is suspended too.
pub fn now() -> Mono {
    Mono::after_boot(clock::since_boot())
}

impl Shared {
    pub fn new(host: Host) -> Self {
        let (commands, parting, wakers) = Default::default();
        Self(State { host, commands, parting, has_news: true, has_work: true, wakers }.into())
    }

    /// For what leaves nothing new to tell or to write.
    pub fn with<T>(&self, look: impl FnOnce(&mut State) -> T) -> T {
        look(&mut self.0.borrow_mut())
    }

    pub fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        self.with(|state| {
            (state.has_news, state.has_work) = (true, true);
            state.wake();
            change(state)
        })
    }

    pub async fn until(&self, mut holds: impl FnMut(&mut State) -> bool) {
        poll_fn(|task| {
            self.with(|state| {
                state.wake_on_change(task.waker());
                if holds(state) { Poll::Ready(()) } else { Poll::Pending }
            })
        })
        .await;
    }
}

impl State {
    pub fn wake_on_change(&mut self, waker: &Waker) {
        if !self.wakers.iter().any(|known| known.will_wake(waker)) {
            self.wakers.push(waker.clone());
        }
    }

    pub fn wake(&mut self) {
        self.wakers.drain(..).for_each(Waker::wake);
    }

    pub fn add_command(&mut self, command: AdminCommand) -> oneshot::Receiver<Outcome> {
        let (done, outcome) = oneshot::channel();
        self.commands.push_back((command, false, done));
        outcome
    }

    /// A command that cannot be done now is refused, and not done hours later.
    pub fn refuse_commands(&mut self, now: Mono) {
        let Some(why) = self.host.trouble(now) else { return };
        for (.., done) in self.commands.drain(..) {
            let _ = done.send(Err(AdminError::OutOfReach(why.clone())));
        }
    }

    /// An operator's pause goes ahead of any grant.
    pub fn next_step(&mut self, now: Mono) -> Option<Step> {
        while self.host.joined_lease(now).is_some()
            && let Some((command, is_checked, done)) = self.commands.pop_front()
        {
            let outcome = if is_checked { Ok(()) } else { command.check(&self.host.view) };
            match command.next_write(&self.host.view) {
                Some(txn) if outcome.is_ok() && !done.is_closed() => {
                    self.commands.push_front((command, true, done));
                    return Some(Step { txn, confirms: None });
                }
                _ => drop(done.send(outcome)),
            }
        }
        self.host.next_step(now)
    }
}
