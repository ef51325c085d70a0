//! Brings back the units that our restart stopped too.
//!
//! If the start fails, or theirs does, they stay down, and systemd starts them with no later one.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};

use super::bus::{Bus, Properties, Signal, Signals, Unit};
use super::relations;
use super::state::State;
use crate::policy::{Ending, Fact, MemberId};
use crate::target::{Link, Report, World, clock};

const FIRST_WAIT: Duration = Duration::from_millis(100);
/// One that has been up for this long is no longer ours to look after.
const SETTLED: Duration = Duration::from_secs(60);

/// A task for each, by name.
#[derive(Default)]
pub struct Dependents(BTreeMap<String, Task>);

struct Task(JoinHandle<Option<()>>);

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl Dependents {
    /// Call it just before the restart of `unit`, which is at `path`.
    pub async fn follow(&mut self, link: &Link, bus: &Rc<Bus>, unit: &Properties, path: &str) {
        for other in relations::running_dependents(bus, unit).await.unwrap_or_default() {
            let (name, signals) = (other.name.clone(), bus.listen(&other.name, &other.path));
            let dependent = Dependent {
                world: link.world.clone(),
                id: link.id.clone(),
                bus: bus.clone(),
                main: path.into(),
                state: State::of(&other.properties),
                unit: other,
                max_wait: link.policy().max_backoff,
            };
            self.0.insert(name, Task(tokio::task::spawn_local(dependent.follow(signals))));
        }
    }
}

struct Dependent {
    world: Rc<World>,
    id: MemberId,
    bus: Rc<Bus>,
    /// The path of the unit that we restarted.
    main: String,
    unit: Unit,
    /// As its signals tell it.
    state: State,
    max_wait: Duration,
}

impl Dependent {
    async fn follow(mut self, mut signals: Signals) -> Option<()> {
        let (mut wait, mut was_up, mut tries) = (FIRST_WAIT, true, 0);
        let mut next_look = Instant::now() + SETTLED;
        loop {
            let is_stranded = match timeout_at(next_look, signals.recv()).await {
                Ok(signal) => match signal?.1 {
                    Signal::Unit(changed) | Signal::Service(changed) => {
                        self.state.update(&changed);
                        was_up |= self.state.active == "active";
                        self.state.active == "failed" && self.state.job.is_none()
                    }
                    Signal::JobRemoved { result, .. } => {
                        let is_down =
                            !matches!(self.state.active.as_str(), "active" | "activating");
                        let was_up = std::mem::replace(&mut was_up, !is_down);
                        let is_stop = result == "done" && is_down;
                        if result == "canceled"
                            || (is_stop && !(was_up && self.has_lost_main().await?))
                        {
                            break;
                        }
                        is_down
                    }
                    _ => false,
                },
                Err(_) => {
                    let now = State::of(&self.bus.properties(&self.unit.path).await.ok()?);
                    let is_at_rest = now.job.is_none() && self.main().await?.is_ready();
                    let (is_up, lasted) =
                        (now.active == "active", clock::monotonic() - now.changed);
                    if is_at_rest && ((is_up && lasted >= SETTLED) || now.was_killed()) {
                        break;
                    } else if is_up && lasted >= Ending::AT_ONCE && tries > 1 {
                        self.tell(None).await;
                    } else if is_at_rest && !is_up && now.is_down() {
                        tries += 1;
                        self.start(tries).await;
                        wait = self.max_wait.min(wait * 2);
                    }
                    next_look = Instant::now() + wait.max(Ending::AT_ONCE);
                    false
                }
            };
            if is_stranded {
                next_look = next_look.min(Instant::now() + wait);
            }
        }
        self.tell(None).await;
        Some(())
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
    async fn start(&self, tries: u32) {
        let name = &self.unit.name;
        if tries > 1 {
            self.tell(Some(name.clone())).await;
        } else {
            tracing::info!("{}: starting {name}, which its restart had left stopped", self.id);
        }
        let _ = self.bus.call("ResetFailedUnit", name).await;
        let _ = self.bus.enqueue("StartUnit", name).await;
    }

    async fn tell(&self, stranded: Option<String>) {
        let _ =
            self.world.reports.send(Report::Fact(self.id.clone(), Fact::Stranded(stranded))).await;
    }
}
