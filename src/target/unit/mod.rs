//! A systemd service, watched through D-Bus signals. systemd stays its supervisor.

mod bus;
mod census;
mod check;
mod declared;
mod listing;
mod service;
mod tracker;

use std::rc::Rc;
use std::time::Duration;

pub use bus::Buses;
use bus::{Bus, SERVICE, Signal, UNIT};
pub use census::Census;
pub use check::{check, check_pattern};
pub use listing::{Loaded, loaded_services};
use tracker::{StartLimit, State};

use super::{Link, clock, version};
use crate::config::UnitTarget;
use crate::events::RunId;
use crate::policy::{Fact, Order, RunStart};
use crate::units::Mono;

/// A crash while the unit is out of view is lost, so the first try at reconnecting comes soon.
const FIRST_RECONNECT: Duration = Duration::from_millis(50);
const LONGEST_RECONNECT: Duration = Duration::from_secs(1);

struct Current {
    run: RunId,
    since: Mono,
    ready: bool,
    version: Option<version::Search>,
}

/// A job that we queued.
struct Job {
    path: String,
    /// The invocation that was the latest when it was queued.
    after: String,
}

/// What is remembered of a unit from one connection to the next.
#[derive(Default)]
struct Watcher {
    state: State,
    current: Option<Current>,
    /// Signals repeat, and may be older than a fresh look. A run that has ended stays ended.
    last_ended: Option<RunId>,
    job: Option<Job>,
    /// A job was queued when we last looked afresh, and is not yet done.
    pending: bool,
    limit: StartLimit,
    /// The latest wait before reconnecting, while the unit is out of view.
    pause: Option<Duration>,
}

/// The unit on one connection.
struct Session<'a> {
    link: &'a mut Link,
    watcher: &'a mut Watcher,
    bus: Rc<Bus>,
    name: String,
    path: String,
}

pub async fn watch(mut link: Link, target: &UnitTarget) {
    let mut watcher = Watcher::default();
    while let Err(trouble) = follow(&mut link, &mut watcher, target).await {
        link.tell(Fact::Trouble(trouble)).await;
        let pause = watcher.pause.map_or(FIRST_RECONNECT, |last| LONGEST_RECONNECT.min(last * 2));
        watcher.pause = Some(pause);
        // An order is dropped: the restart is taken up again once the unit is in view.
        if let Ok(None) = tokio::time::timeout(pause, link.orders.recv()).await {
            return;
        }
    }
}

/// Follows the unit until it is let go, or the connection fails.
async fn follow(link: &mut Link, watcher: &mut Watcher, target: &UnitTarget) -> Result<(), String> {
    let lost = |error| format!("lost sight of {}: {error}", target.name);
    let bus = link.world.buses.get(target.manager).await?;
    let (name, path) = bus.load(&target.name).await.map_err(lost)?;
    let mut signals = bus.listen(&name, &path);
    watcher.job = None;
    let mut session = Session { link, watcher, bus, name, path };
    session.look_afresh().await.map_err(lost)?;
    if session.watcher.pause.take().is_some() {
        tracing::info!("{}: in touch with systemd again", session.link.id);
    }
    loop {
        tokio::select! {
            // An order is for the state that the policy knew, so catch up first.
            biased;
            signal = signals.recv() => {
                let signal = signal.ok_or("the connection to systemd broke; reconnecting")?;
                session.on_signal(signal).await.map_err(lost)?;
            }
            order = session.link.orders.recv() => match order {
                Some(order) => session.obey(order).await,
                None => return Ok(()),
            },
        }
    }
}

impl Session<'_> {
    async fn look_afresh(&mut self) -> zbus::Result<()> {
        let unit = self.bus.properties(&self.path, UNIT).await?;
        let service = self.bus.properties(&self.path, SERVICE).await?;
        let watcher = &mut *self.watcher;
        watcher.state.update_unit(&unit);
        watcher.state.update_service(&service);
        watcher.limit.interval =
            Duration::from_micros(unit.get("StartLimitIntervalUSec").unwrap_or(0));
        watcher.limit.burst = unit.get::<u32>("StartLimitBurst").unwrap_or(0) as usize;
        if watcher.current.is_none()
            && watcher.last_ended.is_none()
            && watcher.state.run().is_some()
        {
            // Earlier automatic restarts may have been recent. Take it that they were.
            let unseen = service.get::<u32>("NRestarts").unwrap_or(0) as usize;
            for _ in 0..unseen.min(watcher.limit.burst).min(1000) {
                watcher.limit.note_start(watcher.state.since());
            }
        }
        if watcher.state.has_job && watcher.job.is_none() {
            watcher.pending = true;
            self.link.tell(Fact::Pending(true)).await;
        }
        self.follow_state(true).await;
        self.follow_pending().await;
        if let Some(reason) =
            check::why_unusable(&self.name, &unit).filter(|_| self.watcher.current.is_none())
        {
            self.link.tell(Fact::Trouble(reason)).await;
        }
        Ok(())
    }

    async fn on_signal(&mut self, signal: Signal) -> zbus::Result<()> {
        match signal {
            // The service's properties come first, and the unit's complete the picture.
            Signal::Service(changed) => self.watcher.state.update_service(&changed),
            Signal::Unit(changed) => {
                let mut next = self.watcher.state.clone();
                next.update_unit(&changed);
                // An unloaded unit has no timestamps. Any other step back is a stale signal.
                if next.changed >= self.watcher.state.changed || next.changed == Mono::default() {
                    self.watcher.state = next;
                    self.follow_state(false).await;
                    self.follow_pending().await;
                }
            }
            Signal::JobRemoved { job, result } => self.on_job_removed(&job, &result).await?,
            Signal::Reloaded => self.look_afresh().await?,
        }
        Ok(())
    }

    async fn follow_pending(&mut self) {
        if !self.watcher.state.has_job && std::mem::take(&mut self.watcher.pending) {
            self.link.tell(Fact::Pending(false)).await;
        }
    }

    /// Reports what the latest state means. With `restate`, also what is known already.
    async fn follow_state(&mut self, restate: bool) {
        let Watcher { state, current, last_ended, job, limit, .. } = &mut *self.watcher;
        let running = state.run().filter(|run| Some(run) != last_ended.as_ref());
        if let Some(old) = current.take_if(|old| Some(&old.run) != running.as_ref()) {
            // Under a later invocation the result is not this run's, and its end stays unknown.
            if old.run.0 == state.invocation {
                let (at, ending) =
                    (state.end_of(old.since), state.ending(job.is_some(), old.ready));
                self.link.tell(Fact::Ended { run: old.run.clone(), at, ending }).await;
            } else if running.is_none() {
                self.link.tell(Fact::Absent).await;
            }
            *last_ended = Some(old.run);
        }
        let Some(run) = running else {
            if restate {
                self.link.tell(Fact::Absent).await;
            }
            return;
        };
        let is_new = current.is_none();
        let since = state.since().min(clock::monotonic());
        let current = current.get_or_insert(Current { run, since, ready: false, version: None });
        if is_new {
            limit.note_start(since);
        }
        if is_new || restate {
            let (run, since) = (current.run.clone(), current.since);
            let start =
                RunStart { run, pid: state.pid, since, start_limited_until: limit.free_at() };
            self.link.tell(Fact::Running(start.clone())).await;
            current.version.get_or_insert_with(|| {
                version::search(
                    self.link,
                    &start,
                    declared::of(self.bus.clone(), self.path.clone()),
                )
            });
        }
        if state.is_ready() && (!std::mem::replace(&mut current.ready, true) || restate) {
            self.link.tell(Fact::Ready).await;
            let service = service::of(self.bus.clone(), self.path.clone(), state.pid);
            self.link.world.sampler.locate(&self.link.id, service);
        }
    }

    async fn on_job_removed(&mut self, path: &str, result: &str) -> zbus::Result<()> {
        let ours = self.watcher.job.take_if(|job| job.path == path);
        if ours.is_none() && self.watcher.current.is_some() {
            return Ok(());
        }
        // The unit's own signal may come after the job's, so ask.
        let mut now = State::default();
        now.update_unit(&self.bus.properties(&self.path, UNIT).await?);
        let is_down = matches!(now.active.as_str(), "inactive" | "failed");
        let fact = match (ours, result) {
            // Somebody's job is done and the unit is down: it was a stop.
            (None, "done") if is_down && now.invocation == self.watcher.state.invocation => {
                Fact::Overruled
            }
            (None, _) => return Ok(()),
            (Some(_), "canceled") => Fact::Overruled,
            (Some(job), "done") if now.invocation != job.after && !now.invocation.is_empty() => {
                return Ok(());
            }
            (Some(_), "done") if is_down => Fact::Overruled,
            (Some(_), _) => {
                Fact::OrderFailed(format!("systemd's job for {} ended as `{result}`", self.name))
            }
        };
        self.link.tell(fact).await;
        Ok(())
    }

    async fn obey(&mut self, order: Order) {
        let Watcher { state, current, .. } = &*self.watcher;
        let method = match order {
            // RestartUnit would start a unit that somebody has just stopped.
            Order::Restart(run) if current.as_ref().is_some_and(|current| current.run == run) => {
                if state.has_job {
                    let reason = "systemd is busy with another job for the unit".into();
                    return self.link.tell(Fact::OrderFailed(reason)).await;
                }
                "TryRestartUnit"
            }
            Order::Restart(_) => return,
            // This order comes only after our own restart went wrong.
            Order::Start => match state.active.as_str() {
                "failed" if state.result == "start-limit-hit" => {
                    let _ = self.bus.call("ResetFailedUnit", &self.name).await;
                    "StartUnit"
                }
                "failed" => "StartUnit",
                "inactive" if !state.has_job => return self.link.tell(Fact::Overruled).await,
                _ if current.is_some() => return,
                _ => {
                    return self
                        .link
                        .tell(Fact::OrderFailed("systemd is still at it".into()))
                        .await;
                }
            },
        };
        match self.bus.enqueue(method, &self.name).await {
            Ok(path) => self.watcher.job = Some(Job { path, after: state.invocation.clone() }),
            Err(error) => {
                self.link.tell(Fact::OrderFailed(format!("systemd refused: {error}"))).await
            }
        }
    }
}
