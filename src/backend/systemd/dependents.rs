//! Brings back the units that our restart stopped too.
//!
//! If the start fails, or theirs does, they stay down, and systemd starts them with no later one.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::bus::{Bus, Properties, Signal, Signals, Unit};
use super::relations;
use super::state::State;
use crate::backend::Link;
use crate::events::PROBATION;
use crate::os::clock;
use crate::os::task::Task;
use crate::policy::{Ending, Fact};
use crate::probe::Subject;

const FIRST_WAIT: Duration = Duration::from_millis(100);

/// The names of those that are not back. They share one alarm.
type Stranded = Rc<RefCell<BTreeSet<String>>>;

#[derive(Default)]
pub struct Dependents {
    /// By name.
    tasks: BTreeMap<String, Task>,
    stranded: Stranded,
}

impl Dependents {
    /// Call it just before the restart of `unit`, which is at `path`.
    pub async fn follow(&mut self, link: &Link, bus: &Rc<Bus>, unit: &Properties, path: &str) {
        for other in relations::running_dependents(bus, unit).await.unwrap_or_default() {
            let (name, signals) = (other.name.clone(), bus.listen(&other.name, &other.path));
            let dependent = Dependent {
                subject: link.subject.clone(),
                stranded: self.stranded.clone(),
                bus: bus.clone(),
                main: path.into(),
                state: State::of(&other.properties),
                unit: other,
                was_up: true,
                job: None,
                tries: 0,
                wait: FIRST_WAIT,
                max_wait: link.subject.policy().max_backoff,
            };
            self.tasks.insert(name, Task::spawn(dependent.follow(signals)));
        }
    }
}

struct Dependent {
    subject: Rc<Subject>,
    stranded: Stranded,
    bus: Rc<Bus>,
    /// The path of the unit that we restarted.
    main: String,
    unit: Unit,
    /// As its signals tell it.
    state: State,
    /// It has run since its last job ended.
    was_up: bool,
    /// Our start, until we hear of its end.
    job: Option<String>,
    tries: u32,
    wait: Duration,
    max_wait: Duration,
}

enum Finding {
    Nothing,
    /// It is down, and nobody stopped it.
    Stranded,
    /// It has stayed up, or a person has ended it.
    NoLongerOurs,
}

impl Dependent {
    async fn follow(mut self, signals: Signals) {
        self.keep_up(signals).await;
        self.tell(false).await;
    }

    /// `None` if systemd goes out of reach.
    async fn keep_up(&mut self, mut signals: Signals) -> Option<()> {
        let mut next_look = Instant::now() + PROBATION;
        loop {
            let finding = match timeout_at(next_look, signals.recv()).await {
                Ok(signal) => self.on_signal(signal?.1).await?,
                Err(_) => {
                    let finding = self.look().await?;
                    next_look = Instant::now() + self.wait.max(Ending::AT_ONCE);
                    finding
                }
            };
            match finding {
                Finding::Nothing => {}
                Finding::Stranded => next_look = next_look.min(Instant::now() + self.wait),
                Finding::NoLongerOurs => return Some(()),
            }
        }
    }

    async fn on_signal(&mut self, signal: Signal) -> Option<Finding> {
        let is_stranded = match signal {
            Signal::Unit(changed) | Signal::Service(changed) => {
                self.state.update(&changed);
                self.was_up |= self.state.active == "active";
                self.state.active == "failed" && self.state.job.is_none()
            }
            Signal::JobRemoved { job, result } => {
                self.job.take_if(|ours| *ours == job);
                let is_down = !matches!(self.state.active.as_str(), "active" | "activating");
                let was_up = std::mem::replace(&mut self.was_up, !is_down);
                let is_stop = result == "done" && is_down;
                if result == "canceled" || (is_stop && !(was_up && self.has_lost_main().await?)) {
                    // A later stop cancels our job by itself, and a later `try-restart` is no stop.
                    if job_number(&job) < self.job.as_deref().and_then(job_number) {
                        self.bus.take_back_start(&self.unit.name).await;
                    }
                    return Some(Finding::NoLongerOurs);
                }
                is_down
            }
            _ => false,
        };
        Some(if is_stranded { Finding::Stranded } else { Finding::Nothing })
    }

    /// Starts it, if it is down although the unit that we restarted is back.
    async fn look(&mut self) -> Option<Finding> {
        let now = State::of(&self.bus.properties(&self.unit.path).await.ok()?);
        let is_at_rest = now.job.is_none() && self.main().await?.is_ready();
        let (is_up, lasted) = (now.active == "active", clock::monotonic() - now.changed);
        if is_at_rest && ((is_up && lasted >= PROBATION) || now.was_killed()) {
            return Some(Finding::NoLongerOurs);
        }
        if is_up && lasted >= Ending::AT_ONCE && self.tries > 1 {
            self.tell(false).await;
        } else if is_at_rest && !is_up && now.is_down() {
            self.start().await;
        }
        Some(Finding::Nothing)
    }

    async fn main(&self) -> Option<State> {
        Some(State::of(&self.bus.properties(&self.main).await.ok()?))
    }

    /// Whether the unit that we restarted has gone down since this one started, and taken it along.
    async fn has_lost_main(&self) -> Option<bool> {
        let main = self.main().await?;
        Some(!main.is_ready() || main.left_active >= self.state.woke)
    }

    /// The first try is routine, since it may only have missed the start of the other.
    async fn start(&mut self) {
        (self.tries, self.wait) = (self.tries + 1, self.max_wait.min(self.wait * 2));
        let name = &self.unit.name;
        if self.tries > 1 {
            self.tell(true).await;
        } else {
            tracing::info!(
                "{}: starting {name}, which its restart had left stopped",
                self.subject.id
            );
        }
        let _ = self.bus.call("ResetFailedUnit", name).await;
        self.job = self.bus.enqueue("StartUnit", name).await.ok();
    }

    async fn tell(&self, is_stranded: bool) {
        match is_stranded {
            true => self.stranded.borrow_mut().insert(self.unit.name.clone()),
            false => self.stranded.borrow_mut().remove(&self.unit.name),
        };
        let first = self.stranded.borrow().first().cloned();
        self.subject.report(Fact::Stranded(first)).await;
    }
}

/// systemd numbers its jobs in the order that they are queued.
fn job_number(path: &str) -> Option<u32> {
    path.rsplit('/').next()?.parse().ok()
}
