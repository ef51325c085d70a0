//! One unit on one connection: passes its signals to the tracker, and what they mean to the policy.

use std::future::pending;
use std::ops::ControlFlow::Break;
use std::rc::Rc;
use std::time::Duration;

use zbus::message::Sequence;

use super::bus::{Bus, Buses, Properties, Signal, Signals, Unit};
use super::error::Error;
use super::jobs::Jobs;
use super::state::State;
use super::tracker::Tracker;
use super::{declared, obstacle, service};
use crate::backend::Link;
use crate::config::UnitTarget;
use crate::os::clock;
use crate::os::pidfd::Pidfd;
use crate::policy::{Fact, Order, RunStart};
use crate::probe::version;

/// systemd takes up a rewritten `PIDFile=` when the old process ends, and signals nothing. So it
/// is asked then, after a wait that doubles for as long as it still names the old one.
const FIRST_ASK: Duration = Duration::from_millis(100);

pub struct Session<'a> {
    pub link: &'a mut Link,
    tracker: &'a mut Tracker,
    target: &'a UnitTarget,
    bus: Rc<Bus>,
    name: String,
    path: String,
    signals: Signals,
    /// Signals up to here are older than what we know.
    known: Sequence,
    /// Signals may have been missed, so all that holds has to be told again.
    must_restate: bool,
    run: Option<Run>,
    jobs: Jobs,
}

struct Run {
    start: RunStart,
    main: Option<Pidfd>,
    ask_after: Duration,
    _version: version::Search,
}

impl<'a> Session<'a> {
    pub async fn open(
        link: &'a mut Link,
        tracker: &'a mut Tracker,
        target: &'a UnitTarget,
    ) -> Result<Self, Error> {
        let bus = link.world.shared::<Buses>().get(target.manager).await?;
        let Unit { name, path, .. } = bus.load(&target.name).await.map_err(|e| lost(target, e))?;
        let signals = bus.listen(&name, &path);
        let (known, unit) = bus.snapshot(&path).await.map_err(|error| lost(target, error))?;
        tracker.job = None;
        let unit_itself = UnitTarget { name: name.clone(), manager: target.manager };
        let jobs = Jobs::new(bus.clone(), unit_itself, path.clone());
        let mut session = Self {
            link,
            tracker,
            target,
            bus,
            name,
            path,
            signals,
            known,
            must_restate: true,
            run: None,
            jobs,
        };
        Box::pin(session.on_snapshot(unit)).await;
        Ok(session)
    }

    /// Follows the unit until it is let go, or the connection fails.
    pub async fn follow(&mut self) -> Result<(), Error> {
        loop {
            let main_end = async {
                let Some(Run { main: Some(main), ask_after, .. }) = &mut self.run else {
                    return pending().await;
                };
                main.end().await;
                tokio::time::sleep(*ask_after).await;
                *ask_after = ask_after.saturating_mul(2);
            };
            let mut must_look = false;
            tokio::select! {
                // An order is for the state that the policy knew, so catch up first.
                biased;
                signal = self.signals.recv() => {
                    let signal = signal.ok_or(Error::Disconnected)?;
                    Box::pin(self.on_signal(signal)).await;
                }
                () = main_end => must_look = true,
                order = self.link.orders.recv() => match order {
                    Some(order) => Box::pin(self.obey(order)).await,
                    None => {
                        self.jobs.pin(false, self.tracker).await;
                        return Ok(());
                    }
                },
                renewed = self.link.subject.main.next_sample() => {
                    if let (Some(since), Some(run)) = (renewed, &self.run) {
                        let start = RunStart { since, ..run.start.clone() };
                        Box::pin(self.tell_all([Fact::Renewed(start), Fact::Ready])).await;
                    }
                }
            }
            while std::mem::take(&mut must_look)
                || self.must_restate
                || (self.signals.is_empty() && self.tracker.rest.is_untold(&self.tracker.state))
            {
                Box::pin(self.look_afresh()).await.map_err(|error| lost(self.target, error))?;
            }
        }
    }

    async fn obey(&mut self, order: Order) {
        let fact = if let Order::Restart(run) = &order {
            self.jobs.restart(run, self.tracker, self.link).await
        } else if let Break(fact) = self.jobs.prepare_start(&order, self.tracker).await {
            fact
        } else {
            // Somebody may have stopped it meanwhile.
            while let Ok(signal) = self.signals.try_recv() {
                self.on_signal(signal).await;
            }
            self.jobs.start(self.tracker).await
        };
        self.tell_all(fact).await;
    }

    /// The signals that came before the answer go first, since they tell how each run ended.
    async fn look_afresh(&mut self) -> zbus::Result<()> {
        let (at, unit) = self.bus.snapshot(&self.path).await?;
        let mut later = None;
        while later.is_none()
            && let Ok(signal) = self.signals.try_recv()
        {
            if signal.0 < at { self.on_signal(signal).await } else { later = Some(signal) }
        }
        self.known = at;
        self.on_snapshot(unit).await;
        if let Some(signal) = later {
            self.on_signal(signal).await;
        }
        Ok(())
    }

    async fn on_snapshot(&mut self, unit: Properties) {
        let (restate, now) = (std::mem::take(&mut self.must_restate), clock::monotonic());
        let (is_member, tracker) = (!self.link.subject.id.member.is_empty(), &mut *self.tracker);
        tracker.state = State::of(&unit);
        tracker.limit.interval =
            Duration::from_micros(unit.get("StartLimitIntervalUSec").unwrap_or(0));
        tracker.limit.burst = unit.get::<u32>("StartLimitBurst").unwrap_or(0) as usize;
        if !tracker.has_seen_a_run() && tracker.state.run().is_some() {
            // Earlier automatic restarts may have been recent. Take it that they were.
            let unseen = unit.get::<u32>("NRestarts").unwrap_or(0) as usize;
            for _ in 0..unseen.min(tracker.limit.burst).min(1000) {
                tracker.limit.note_start(tracker.state.since());
            }
        }
        let mut facts =
            Vec::from_iter(restate.then_some(Fact::Patience(tracker.state.settings.patience)));
        tracker.follow_state(restate, now);
        facts.extend(tracker.take_facts());
        // Our job may have ended while systemd was off the bus.
        if restate && tracker.state.job.is_none() {
            tracker.job = None;
        }
        let unusable = obstacle::why_unusable(&self.name, &unit);
        match unusable.filter(|_| tracker.current.is_none()) {
            // Somebody has masked or removed it, which is how a member is retired for good.
            Some(_) if is_member => {
                tracker.rest.note_stop(&tracker.state);
                facts.push(Fact::Overruled);
            }
            Some(reason) if restate => {
                facts.extend(tracker.rest.tell(&tracker.state, is_member, now));
                facts.push(Fact::Trouble(reason));
            }
            _ => {
                facts.extend(restate.then_some(Fact::InView));
                facts.extend(tracker.rest.tell(&tracker.state, is_member, now));
            }
        }
        self.tell_all(facts).await;
    }

    async fn on_signal(&mut self, (at, signal): (Sequence, Signal)) {
        match signal {
            Signal::Reloaded => self.must_restate = true,
            Signal::Unloaded => self.tracker.rest.note_unloaded(!self.jobs.is_pinned()),
            _ if at < self.known => {}
            // The service's properties come first, and the unit's complete the picture.
            Signal::Service(changed) => self.tracker.state.update(&changed),
            Signal::Unit(changed) => {
                self.tracker.state.update(&changed);
                self.tracker.follow_state(false, clock::monotonic());
                let facts = self.tracker.take_facts();
                self.tell_all(facts).await;
            }
            Signal::JobRemoved { job, result } => {
                let fact = self.jobs.on_end(&job, &result, self.tracker).await;
                self.tell_all(fact).await;
            }
        }
    }

    /// Adds what follows from a new run or a new main process.
    async fn tell_all(&mut self, facts: impl IntoIterator<Item = Fact>) {
        for fact in facts {
            let fact = match (fact, &self.run) {
                (Fact::Running(start), Some(Run { start: old, .. }))
                    if start.run == old.run && start.pid != old.pid =>
                {
                    match self.link.subject.main.renewed_by(start.pid, old.since) {
                        Some(since) => Fact::Renewed(RunStart { since, ..start }),
                        None => Fact::Running(start),
                    }
                }
                (fact, _) => fact,
            };
            self.link.tell(fact.clone()).await;
            match fact {
                Fact::Running(start) => self.hold(start),
                Fact::Renewed(start) => {
                    self.tracker.current.iter_mut().for_each(|run| run.start.since = start.since);
                    self.run = None;
                    self.hold(start);
                }
                Fact::Ready => {
                    let pid = self.tracker.state.pid;
                    let service = service::of(self.bus.clone(), self.path.clone(), pid);
                    self.link.monitor.locate(service);
                    self.jobs.pin(false, self.tracker).await;
                }
                Fact::Down { .. } => self.jobs.pin(true, self.tracker).await,
                Fact::Overruled | Fact::Retired | Fact::Declined(_) => {
                    self.jobs.give_up(self.tracker).await
                }
                Fact::Ended { .. } | Fact::Absent => self.run = None,
                _ => {}
            }
        }
    }

    fn hold(&mut self, start: RunStart) {
        let same = self.run.take().filter(|run| run.start.run == start.run);
        let _version = same.map(|run| run._version).unwrap_or_else(|| {
            version::search(
                &self.link.subject,
                &start,
                declared::of(self.bus.clone(), self.path.clone()),
            )
        });
        let main = Pidfd::open(start.pid).ok();
        self.run = Some(Run { start, main, ask_after: FIRST_ASK, _version });
    }
}

fn lost(target: &UnitTarget, error: zbus::Error) -> Error {
    Error::LostSight(target.name.clone(), error)
}
