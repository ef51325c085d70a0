//! One member of a pool of workers: follows whichever worker has its place, and retires it.

use std::rc::Rc;
use std::time::Duration;

use rustix::process::Signal;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::masters::{Master, Masters};
use super::places::{Place, Places};
use super::roster::{Roster, Rosters};
use crate::backend::worker::Worker;
use crate::backend::{Link, exit};
use crate::config::WorkersTarget;
use crate::events::MemberId;
use crate::os::clock;
use crate::os::pidfd::KILL_PATIENCE;
use crate::policy::{Ending, Fact, Order, Reason, RunStart};
use crate::probe::version;
use crate::units::show_duration;

/// A master that has started no new worker by then is not going to. `ready_timeout` may lower it.
const TIME_TO_REPLACE: Duration = Duration::from_secs(20);
/// A new worker has loaded its program once it is found asleep twice, this far apart. One that is
/// never idle is taken to be ready at the second age.
const WARM_UP: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(30));
/// A worker that fails this shortly before its master ends went with it.
const WITH_THE_MASTER: Duration = Duration::from_millis(250);

struct Member<'a> {
    link: Link,
    target: &'a WorkersTarget,
    number: u32,
    roster: Rc<Roster>,
    places: watch::Receiver<Places<Rc<Worker>>>,
    master: watch::Receiver<Master>,
}

pub async fn watch(link: Link, target: &WorkersTarget) -> Option<()> {
    let MemberId { process, member } = &link.subject.id;
    let (roster, number) = (link.world.shared::<Rosters>().of(process)?, member.parse().ok()?);
    let master = link.world.shared::<Masters>().follow(&target.master.0);
    let mut member =
        Member { places: roster.places.subscribe(), link, target, number, roster, master };
    if !matches!(member.place(), Some(Place::Taken(_))) {
        member.link.tell(Fact::Absent).await;
    }
    loop {
        let worker = member.await_worker().await?;
        member.attend(&worker).await?;
    }
}

/// Each method returns `None` once the member is let go.
impl Member<'_> {
    fn place(&self) -> Option<Place<Rc<Worker>>> {
        self.places.borrow().get(self.number).cloned()
    }

    fn has_place(&self, worker: &Rc<Worker>) -> bool {
        matches!(self.place(), Some(Place::Taken(taker)) if Rc::ptr_eq(&taker, worker))
    }

    async fn await_worker(&mut self) -> Option<Rc<Worker>> {
        let patience = TIME_TO_REPLACE.min(self.link.subject.policy().restarting.ready_timeout);
        let (mut deadline, mut was_reserved) = (Some(Instant::now() + patience), false);
        let mut has_blamed_master = false;
        loop {
            let is_reserved = match self.place() {
                Some(Place::Taken(worker)) => {
                    // It was only slow. If it has not been replaced yet, it need not be.
                    if has_blamed_master {
                        self.tell_of_master(Fact::Ready).await;
                    }
                    return Some(worker);
                }
                place => matches!(place, Some(Place::Reserved)),
            };
            if std::mem::replace(&mut was_reserved, is_reserved) && !is_reserved {
                has_blamed_master = false;
                self.link.tell(Fact::Overruled).await;
            }
            tokio::select! {
                _ = self.places.changed() => {}
                // Only the master can start a worker. An earlier daemon may have retired the last one.
                order = self.link.orders.recv() => {
                    let is_empty = matches!(self.place(), Some(Place::Empty { .. }));
                    let has_master = matches!(*self.master.borrow(), Master::Running { .. });
                    match order? {
                        Order::Start | Order::Resume if is_empty && has_master => {
                            self.roster.set(self.number, Place::Reserved);
                        }
                        Order::Start | Order::Resume if is_empty => self.link.tell(Fact::Overruled).await,
                        _ => {}
                    }
                }
                () = sleep_until(deadline.unwrap_or_else(Instant::now)), if is_reserved && deadline.is_some() => {
                    deadline = None;
                    has_blamed_master = self.tell_not_replaced(patience).await;
                }
            }
        }
    }

    /// If that was the last worker, we have taken the service down, and its master has to go.
    /// Returns whether that is so.
    async fn tell_not_replaced(&self, waited: Duration) -> bool {
        let why = format!("its master has started no new worker in {}", show_duration(waited));
        self.link.tell(Fact::OrderFailed(why)).await;
        let Master::Running { run, .. } = self.master.borrow().clone() else { return false };
        let was_last = self.places.borrow().workers().next().is_none();
        if was_last {
            let cause = "it did not replace its last worker".into();
            self.tell_of_master(Fact::Hung { run, since: clock::monotonic(), cause }).await;
        }
        was_last
    }

    async fn tell_of_master(&self, fact: Fact) {
        let id = MemberId { process: self.target.master.0.clone(), member: String::new() };
        self.link.world.probes.report(id, fact).await;
    }

    /// Sees a worker to its end.
    async fn attend(&mut self, worker: &Rc<Worker>) -> Option<()> {
        let (run, pid, since) = (worker.process.run(), worker.stat.pid, worker.since);
        let start = RunStart::new(run.clone(), pid, since);
        self.link.tell(Fact::Running(start.clone())).await;
        // `version_command` is asked for each worker, since a reload deploys with the same master.
        let _version = version::by_command(&self.link.subject, &start);
        self.master.mark_changed();
        let (mut warming, mut is_ready) = (std::pin::pin!(warm_up(worker)), false);
        let mut end = std::pin::pin!(worker.process.end());
        let (at, ending) = loop {
            tokio::select! {
                // A crash that came before the order is still a crash.
                biased;
                () = &mut end => break (clock::monotonic(), self.judge(worker).await),
                _ = self.places.changed() => if !self.has_place(worker) {
                    break (clock::monotonic(), with_its_master());
                },
                order = self.link.orders.recv() => if order? == Order::Restart(run.clone()) {
                    match self.retire(worker).await {
                        Ok(ending) => break (clock::monotonic(), ending),
                        Err(why) => self.link.tell(Fact::OrderFailed(why.to_string())).await,
                    }
                },
                Ok(()) = self.master.changed() => self.pass_on_version(&start).await,
                () = &mut warming, if !is_ready => {
                    is_ready = true;
                    self.link.tell(Fact::Ready).await;
                }
            }
        };
        let is_ours = ending == Ending::Restarted;
        self.link.tell(Fact::Ended { run, at, ending }).await;
        if self.has_place(worker) {
            let empty = Place::Empty { since: clock::monotonic() };
            self.roster.set(self.number, if is_ours { Place::Reserved } else { empty });
        } else if is_ours {
            self.link.tell(Fact::Overruled).await;
        }
        Some(())
    }

    async fn pass_on_version(&self, start: &RunStart) {
        let master = self.master.borrow().clone();
        if let Master::Running { version: Some(version), .. } = master
            && self.link.subject.policy().version_command.is_none()
        {
            self.link.tell(Fact::Version(start.run.clone(), version)).await;
        }
    }

    /// Asks the worker to finish, and kills it at the timeout.
    async fn retire(&self, worker: &Worker) -> Result<Ending, Reason> {
        let (process, signal) = (&worker.process, self.signal_for(worker));
        process.signal(signal).map_err(Reason::of)?;
        if timeout(self.link.subject.policy().stop_timeout, process.end()).await.is_err() {
            self.link.warn_of_kill();
            process.signal(Signal::KILL).map_err(Reason::of)?;
            let gone = timeout(KILL_PATIENCE, process.end()).await;
            gone.map_err(|_| Reason::of(format!("process {} outlasts SIGKILL", process.pid)))?;
        }
        Ok(Ending::Restarted)
    }

    fn signal_for(&self, worker: &Worker) -> Signal {
        self.target.signal.unwrap_or(worker.graceful_signal)
    }

    async fn judge(&self, worker: &Worker) -> Ending {
        let Some(status) = worker.exit_status().await else {
            return Ending::Finished("it ended with no sign of a crash".into());
        };
        let cause = match exit::judge(status, Some(self.signal_for(worker).as_raw())) {
            Ending::Failed(cause) if exit::is_fatal(status) || exit::is_error(status) => cause,
            // Masters end their workers with all sorts of signals. A reload ends them all at the same
            // memory, and must not look like a watchdog.
            Ending::Failed(cause) | Ending::Stopped(cause) => {
                return Ending::Stopped(cause.text.into());
            }
            other => return other,
        };
        sleep(WITH_THE_MASTER).await;
        if worker.master.still_lives() { Ending::Failed(cause) } else { with_its_master() }
    }
}

fn with_its_master() -> Ending {
    Ending::Stopped("its master ended".into())
}

async fn warm_up(worker: &Worker) {
    let mut was_asleep = false;
    while worker.process.age() < WARM_UP.1 {
        let is_asleep = worker.is_asleep();
        if std::mem::replace(&mut was_asleep, is_asleep) && is_asleep {
            return;
        }
        sleep(WARM_UP.0).await;
    }
}
