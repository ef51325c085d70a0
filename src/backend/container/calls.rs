//! The calls that change one member's container, and what has to be remembered about them.

use std::future::pending;
use std::time::Duration;

use futures_util::future::LocalBoxFuture;

use super::client::{Brand, Client};
use super::ending::{failure_in_hindsight, has_given_up};
use super::error::Error;
use super::event::Event;
use super::marker::Marker;
use super::race::Race;
use super::state::{Container, Phase};
use super::tracker::{Run, Tracker};
use crate::backend::CUT_SHORT;
use crate::events::MemberId;
use crate::policy::{Fact, Order};
use crate::units::Mono;

/// After its stop timeout and this, a run that outlived an interrupted restart is left to serve.
const RESUME_WITHIN: Duration = Duration::from_secs(600);

/// Each method returns what the policy should hear, if anything.
pub struct Calls {
    pub marker: Marker,
    /// The one that is under way.
    answer: Option<LocalBoxFuture<'static, Result<(), Error>>>,
    /// Why the last failed, until it is known whether the run has outlived it.
    refusal: Option<String>,
    race: Option<Race>,
}

impl Calls {
    pub fn new(marker: Marker) -> Self {
        Self { marker, answer: None, refusal: None, race: None }
    }

    pub fn is_busy(&self) -> bool {
        self.answer.is_some() || self.refusal.is_some()
    }

    pub fn wake(&self) -> Option<Mono> {
        self.race.as_ref()?.ends_at
    }

    /// Returns whether a restart of ours accounts for the event.
    pub fn follow(&mut self, event: &Event) -> bool {
        self.race.as_mut().is_some_and(|race| race.follow(event))
    }

    /// Waits for the engine's answer. An error means that the call's fate is unknown.
    pub async fn answered(&mut self, now: impl Fn() -> Mono) -> Result<(), Error> {
        let Some(answer) = &mut self.answer else { return pending().await };
        let outcome = answer.await;
        self.answer = None;
        self.race.iter_mut().for_each(|race| race.note_answer(now()));
        match outcome {
            Err(refusal @ Error::Refused { .. }) => self.refusal = Some(refusal.to_string()),
            other => return other,
        }
        Ok(())
    }

    /// The engine is gone, and so is whatever it was doing.
    pub fn abandon(&mut self) {
        (self.answer, self.refusal, self.race) = (None, None, None);
    }

    /// What may wait for the disk. It comes before the inspection, so that the call follows that at once.
    pub async fn prepare(&mut self, order: Option<&Order>, tracker: &Tracker) {
        if let (Some(Order::Restart(id)), Some(run)) = (order, &tracker.run)
            && *id == run.start.run
        {
            self.marker.set(id.clone()).await;
        }
    }

    /// `container` has just been inspected. The engine's restart would also start a stopped one.
    pub fn obey(
        &mut self,
        order: Order,
        container: Option<Container>,
        tracker: &mut Tracker,
        client: &Client,
    ) -> Option<Fact> {
        match (order, &mut tracker.run) {
            _ if self.is_busy() => None,
            (Order::Restart(id), Some(run)) if id == run.start.run => {
                if run.container.phase == Phase::Paused || run.is_leaving() {
                    return Some(Fact::OrderFailed("somebody is stopping or has paused it".into()));
                }
                self.restart(run, client);
                None
            }
            (Order::Restart(_), _) | (_, Some(_)) => None,
            (order, None) => {
                let Some(container) = container.filter(|_| !tracker.rest.is_stopped()) else {
                    return Some(Fact::Overruled);
                };
                // The policy asks for a plain start if it knows the container not to stay up.
                let has_failed_again = order == Order::Start
                    && (!tracker.rest.is_unseen() || has_given_up(&container));
                if !has_failed_again && !self.explains(&container) {
                    return Some(Fact::Declined(CUT_SHORT.into()));
                }
                // If its restart policy gives up, the policy hears that it is down.
                tracker.rest.tell_again();
                if container.phase == Phase::Down {
                    self.answer = Some(Box::pin(client.clone().start(container)));
                }
                None
            }
        }
    }

    /// Whether this run should have ended in a restart that was cut short. That may have turned
    /// its restart policy off, and left it half stopped.
    pub fn is_unfinished(&self, run: &Run) -> bool {
        let is_recent = |age| age < run.container.stop_timeout() + RESUME_WITHIN;
        let is_marked = self.marker.age(Some(&run.start.run)).is_some_and(is_recent);
        is_marked && !self.is_busy() && run.container.phase != Phase::Paused
    }

    /// The marker must have been set.
    pub fn restart(&mut self, run: &mut Run, client: &Client) {
        (run.is_ordered, self.race) = (true, Some(Race::new(&run.container.id)));
        self.answer = Some(Box::pin(client.clone().restart(run.container.clone())));
    }

    /// Says what a call has come to, once the tracker has caught up with the engine.
    pub async fn conclude(
        &mut self,
        tracker: &mut Tracker,
        client: &Client,
        (id, now): (&MemberId, Mono),
    ) -> Option<Fact> {
        let race = self.race.take_if(|race| race.ends_at.is_some_and(|at| at <= now));
        if let Some(race) = race.filter(|race| race.is_lost() && client.brand == Brand::Docker) {
            match &tracker.run {
                Some(Run { container, .. }) if container.id == race.id => {
                    tracing::warn!(
                        "{id}: somebody stopped it during its restart, so it is stopped again"
                    );
                    self.answer = Some(Box::pin(client.clone().stop(container.clone())));
                }
                // The stop was part of a deploy, and this is the new container.
                Some(_) => {}
                None => tracker.rest.note_stop(now),
            }
        }
        let is_settled = tracker.run.as_ref().is_none_or(|run| !run.is_ending());
        let refusal = self.refusal.take_if(|_| is_settled)?;
        match &mut tracker.run {
            Some(run) if run.is_ordered => run.is_ordered = false,
            // Somebody else has started it.
            Some(_) => return None,
            None => return Some(Fact::OrderFailed(refusal)),
        }
        self.marker.clear().await;
        Some(Fact::OrderFailed(refusal))
    }

    /// Whether something other than a person's stop accounts for its being down.
    fn explains(&self, container: &Container) -> bool {
        self.marker.age(container.run().as_ref()).is_some()
            || container.phase != Phase::Down
            || container.start_error.is_some()
            || failure_in_hindsight(container).is_some()
    }
}
