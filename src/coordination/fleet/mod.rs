//! Slots and a history across hosts. etcd does all the agreeing.

mod admin;
mod archive;
mod check;
mod claim;
mod host;
mod keys;
mod link;
mod membership;
mod overview;
mod pool;
mod process;
mod records;
mod session;
mod shared;
#[cfg(test)]
mod tests;
mod turns;
mod view;

use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll};
use std::time::Duration;

pub use admin::{AdminCommand, AdminError};
pub use check::check;
use host::{Host, News};
pub use overview::{FleetStatus, MemberState, MemberStatus, PoolStatus};
use shared::{Parting, Shared, now};
use tokio::task::{JoinHandle, spawn_local};
use tokio::time::{Sleep, sleep, timeout};

use crate::config;
use crate::events::{History, MemberId};
use crate::policy::{Roster, SlotClaim, SlotReply};

/// A daemon that stops or leaves waits this long for etcd to hear of it. Else its lease runs out.
const PARTING: Duration = Duration::from_secs(2);

/// The daemon's end of its membership.
pub struct Fleet {
    settings: config::Fleet,
    shared: Rc<Shared>,
    session: JoinHandle<()>,
    timer: Option<Pin<Box<Sleep>>>,
}

impl Fleet {
    /// `daemon` is the same for each daemon that runs on one state folder in one boot.
    pub(super) fn join(settings: &config::Fleet, daemon: String) -> Self {
        let shared = Rc::new(Shared::new(Host::new(now(), settings, daemon)));
        Self { session: start(&shared, settings), settings: settings.clone(), shared, timer: None }
    }

    /// Takes up new settings. With a new name, the processes move from one fleet to the other.
    pub(super) fn reconfigure(&mut self, settings: &config::Fleet, daemon: String) {
        if (&settings.name, &settings.host) != (&self.settings.name, &self.settings.host) {
            let old = std::mem::replace(self, Self::join(settings, daemon));
            let mut processes = old.change(|host| std::mem::take(&mut host.processes));
            processes.values_mut().for_each(process::Process::start_over);
            // A restart that is under way goes on counting under the old name, as that of a silent host.
            let is_restarting = processes.values().any(|it| it.pool.holds_slot());
            self.change(|host| host.processes = processes);
            return old.part(if is_restarting { Parting::Stop } else { Parting::Leave });
        }
        self.change(|host| host.membership.drop_after = settings.drop_after);
        if std::mem::replace(&mut self.settings, settings.clone()).etcd != settings.etcd {
            std::mem::replace(&mut self.session, start(&self.shared, settings)).abort();
            self.change(|host| host.link.on_lost(now(), None));
        }
    }

    /// Takes this host's records out of etcd, if that can be done soon.
    pub(super) fn leave(self) {
        self.change(|host| host.processes.clear());
        self.part(Parting::Leave);
    }

    fn part(self, parting: Parting) {
        self.shared.change(|state| state.parting = Some(parting));
        spawn_local(self.finish());
    }

    /// Gives the lease back, so that the others know at once that nobody watches here.
    pub(super) fn stop(&self) {
        self.shared.change(|state| state.parting = Some(Parting::Stop));
    }

    pub(super) async fn finish(mut self) {
        let _ = timeout(PARTING, &mut self.session).await;
        self.session.abort();
    }

    pub fn status(&self) -> FleetStatus {
        self.shared.with(|state| state.host.status(now()))
    }

    pub fn run(
        &self,
        command: AdminCommand,
    ) -> impl Future<Output = Result<(), AdminError>> + use<> {
        let outcome = self.shared.change(|state| state.add_command(command));
        let left = || AdminError::OutOfReach("this host has left it".into());
        async move { outcome.await.unwrap_or_else(|_| Err(left())) }
    }

    fn change<T>(&self, change: impl FnOnce(&mut Host) -> T) -> T {
        self.shared.change(|state| change(&mut state.host))
    }

    /// It is ready whenever something has changed, even if that comes to no news.
    pub(super) fn poll_news(&mut self, task: &mut Context) -> Poll<News> {
        let is_time = self.timer.as_mut().is_some_and(|timer| timer.as_mut().poll(task).is_ready());
        let news = self.shared.with(|state| {
            if !std::mem::take(&mut state.has_news) && !is_time {
                state.wake_on_change(task.waker());
                return Poll::Pending;
            }
            // An answer may have given a member its place in the queue, which is to be written.
            state.has_work = true;
            state.wake();
            state.refuse_commands(now());
            Poll::Ready(state.host.news(now()))
        });
        if let Poll::Ready(news) = &news {
            self.timer = news.wake.map(|at| Box::pin(sleep(at - now())));
        }
        news
    }
}

/// What the daemon passes on from the policy and the log.
impl Fleet {
    pub fn report(&self, process: String, roster: Option<Roster>) {
        self.change(|host| host.report(process, roster));
    }

    pub fn share(&self, process: &str, history: &History, is_new_policy: bool) {
        self.change(|host| host.share(process, history, is_new_policy));
    }

    pub(super) fn claim(&self, id: &MemberId, claim: Option<SlotClaim>) {
        self.change(|host| host.claim(id, claim));
    }

    pub(super) fn on_local(&self, reply: SlotReply) -> Option<SlotReply> {
        self.change(|host| host.on_local(reply))
    }
}

fn start(shared: &Rc<Shared>, settings: &config::Fleet) -> JoinHandle<()> {
    let spread = crc32fast::hash(settings.host.as_bytes()) as usize;
    spawn_local(session::run(shared.clone(), settings.etcd.clone(), spread))
}
