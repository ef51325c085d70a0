//! The jobs that we queue for one unit, and what has to be remembered from one to the next.

use std::ops::ControlFlow::{self, Break, Continue};
use std::rc::Rc;

use super::bus::Bus;
use super::dependents::Dependents;
use super::error::Error;
use super::rest::JobEnd;
use super::tracker::{Job, Tracker};
use super::{obstacle, relations};
use crate::backend::{CUT_SHORT, Link};
use crate::config::UnitTarget;
use crate::events::RunId;
use crate::policy::{Ending, Fact, Order};

/// Each method returns what the policy should hear, if anything.
pub struct Jobs {
    bus: Rc<Bus>,
    /// Under its own name, and no alias.
    unit: UnitTarget,
    path: String,
    /// The start limit has been cleared for the latest order.
    has_reset: bool,
    dependents: Dependents,
    /// See [`relations::anchors`]. They are noted at the first order for a run.
    anchors: Option<Vec<String>>,
    /// We have asked systemd to keep the unit loaded.
    is_pinned: bool,
}

impl Jobs {
    pub fn new(bus: Rc<Bus>, unit: UnitTarget, path: String) -> Self {
        let (has_reset, dependents, anchors, is_pinned) = Default::default();
        Self { bus, unit, path, has_reset, dependents, anchors, is_pinned }
    }

    /// Whether to go on to [`Self::start`]. It asks systemd several things, which takes a while.
    pub async fn prepare_start(
        &mut self,
        order: &Order,
        tracker: &mut Tracker,
    ) -> ControlFlow<Option<Fact>> {
        self.has_reset = false;
        needs_start(tracker)?;
        if let Some(why) = self.reason_to_decline(order, tracker).await {
            return Break(Some(Fact::Declined(why)));
        }
        self.pin(true, tracker).await;
        Continue(())
    }

    pub async fn start(&mut self, tracker: &mut Tracker) -> Option<Fact> {
        if let Break(fact) = needs_start(tracker) {
            return fact;
        }
        // A start does nothing to a unit that counts as active with no process.
        let method = if tracker.state.sub == "exited" { "TryRestartUnit" } else { "StartUnit" };
        self.enqueue(method, tracker).await
    }

    pub async fn restart(
        &mut self,
        run: &RunId,
        tracker: &mut Tracker,
        link: &Link,
    ) -> Option<Fact> {
        self.has_reset = false;
        tracker.current.as_ref().filter(|current| current.start.run == *run)?;
        if tracker.state.job.is_some() || tracker.state.run().is_none() {
            return Some(Fact::OrderFailed("systemd is busy with another job for the unit".into()));
        }
        if let Ok(unit) = self.bus.properties(&self.path).await {
            self.anchors = Some(relations::anchors(&self.bus, &unit).await);
            self.dependents.follow(link, &self.bus, &unit, &self.path).await;
        }
        // RestartUnit would start a unit that somebody has just stopped.
        self.enqueue("TryRestartUnit", tracker).await
    }

    async fn reason_to_decline(&mut self, order: &Order, tracker: &Tracker) -> Option<String> {
        let unit = self.bus.properties(&self.path).await.ok()?;
        if self.anchors.is_none() {
            self.anchors = Some(relations::anchors(&self.bus, &unit).await);
        }
        let anchors = self.anchors.as_deref().unwrap_or_default();
        if let Some(why) = relations::objection(&self.bus, &unit, anchors).await {
            return Some(why);
        }
        let state = &tracker.state;
        let is_explained = *order == Order::Start
            || matches!(state.ending_in_hindsight(), Some(Ending::Failed(_)))
            || state.attempted > state.woke
            || matches!(state.result.as_str(), "exec-condition" | "start-limit-hit")
            || obstacle::obstacle(&self.bus, &self.unit).await.is_some();
        (!is_explained).then(|| CUT_SHORT.into())
    }

    /// For the end of any job, ours or not.
    pub async fn on_end(
        &mut self,
        path: &str,
        result: &str,
        tracker: &mut Tracker,
    ) -> Option<Fact> {
        let ends_a_run = tracker.rest.is_being_stopped();
        let (end, ours) = tracker.follow_job(path, result);
        let Tracker { state, rest, job: later, .. } = tracker;
        let why = match end {
            JobEnd::Other => return None,
            JobEnd::FailedStart(why) => why,
            JobEnd::Stop => {
                if ends_a_run
                    && ours.is_none()
                    && let Some(name) = relations::lost_binding(&self.bus, &self.path, state).await
                {
                    rest.note_failure(format!("it was stopped with {name}, which ended by itself"));
                    return None;
                }
                rest.note_stop(state);
                if later.as_ref().is_some_and(|job| job.is_start) {
                    self.bus.take_back_start(&self.unit.name).await;
                }
                return Some(Fact::Overruled);
            }
        };
        let never_began = |job: &Job| state.is_down() && job.after == state.invocation;
        if ours.is_some() && result == "dependency" {
            relations::clear_start_limits(&self.bus, &self.path).await;
        } else if ours.as_ref().is_some_and(never_began) && !self.has_reset {
            // That may be the start limit, whatever the results say.
            self.has_reset = true;
            let _ = self.bus.call("ResetFailedUnit", &self.unit.name).await;
            return self.enqueue("StartUnit", tracker).await;
        }
        let has_run = tracker.latest_has_run() && result != "dependency";
        if !has_run {
            tracker.rest.note_failure(why.clone());
        }
        (ours.is_some() || !has_run).then_some(Fact::OrderFailed(why))
    }

    /// The unit is to stay down, and so is what depends on it.
    pub async fn give_up(&mut self, tracker: &mut Tracker) {
        (self.dependents, self.anchors) = Default::default();
        self.pin(false, tracker).await;
    }

    /// systemd unloads a unit that is down and not enabled. A stop of it could then not be told from
    /// a `try-restart`, which package scripts run. A transient one would block its name.
    pub async fn pin(&mut self, is_wanted: bool, tracker: &mut Tracker) {
        if is_wanted != self.is_pinned && !tracker.state.settings.is_transient {
            let method = if is_wanted { "RefUnit" } else { "UnrefUnit" };
            self.is_pinned = self.bus.call(method, &self.unit.name).await.is_ok() && is_wanted;
            tracker.rest.note_unloaded(!self.is_pinned);
        }
    }

    pub fn is_pinned(&self) -> bool {
        self.is_pinned
    }

    async fn enqueue(&mut self, method: &str, tracker: &mut Tracker) -> Option<Fact> {
        self.pin(true, tracker).await;
        let (after, is_start) = (tracker.state.invocation.clone(), method == "StartUnit");
        match self.bus.enqueue(method, &self.unit.name).await {
            Ok(path) => tracker.job = Some(Job { path, after, is_start }),
            Err(error) => return Some(Fact::OrderFailed(Error::Refused(error).to_string())),
        }
        None
    }
}

fn needs_start(Tracker { state, current, rest, .. }: &mut Tracker) -> ControlFlow<Option<Fact>> {
    if current.is_some() {
        Break(None)
    } else if !state.is_down() || state.job.is_some() {
        // If systemd's own try comes to nothing, the policy hears that it is down.
        rest.tell_again();
        Break(None)
    } else if rest.is_stopped() {
        Break(Some(Fact::Overruled))
    } else {
        Continue(())
    }
}
