//! One member: passes its engine's notices to the tracker, and what they mean to the policy.

use std::future::pending;
use std::time::Duration;

use super::calls::Calls;
use super::client::{Brand, Client};
use super::engine::{Engines, LONGEST_RECONNECT, Listener, Notice};
use super::error::Error;
use super::event::{Action, Event};
use super::marker::Marker;
use super::narrator::Narrator;
use super::owner::Owner;
use super::state::Container;
use super::tracker::Tracker;
use super::{listing, sight};
use crate::backend::Link;
use crate::config::{ContainerTarget, Selector};
use crate::os::clock;
use crate::policy::{Fact, Order};
use crate::units::Mono;

const STORING: Duration = Duration::from_secs(1);

/// What the policy knows of how well we see the member.
#[derive(Clone, Copy, PartialEq)]
enum View {
    /// It waits for the engine.
    Lost,
    /// It waits for a look, after which all that holds is told again.
    Stale,
    Fresh,
}

pub struct Session<'a> {
    link: Link,
    selector: &'a Selector,
    listener: Listener,
    client: Option<Client>,
    view: View,
    /// When to look again, after a look that failed or may have come too soon.
    retry_at: Option<Mono>,
    /// The member has had a container since we began.
    has_existed: bool,
    tracker: Tracker,
    calls: Calls,
    narrator: Narrator,
}

impl<'a> Session<'a> {
    pub async fn open(link: Link, target: &'a ContainerTarget) -> Self {
        let calls = Calls::new(Marker::open(&link.world.state_dir, &link.subject.id).await);
        let selector = &target.selector;
        let listener =
            link.world.shared::<Engines>().listen(&target.engine, Some(selector.clone()));
        let has_existed =
            !link.subject.id.member.is_empty() || link.subject.policy().discovered.is_some();
        let (client, retry_at, tracker, narrator) = Default::default();
        let view = View::Lost;
        Self {
            link,
            selector,
            listener,
            client,
            view,
            retry_at,
            has_existed,
            tracker,
            calls,
            narrator,
        }
    }

    /// Until the member is let go.
    pub async fn follow(mut self) {
        let subject = self.link.subject.clone();
        let mut policy = subject.policy();
        loop {
            let wake = self.wake();
            let timer = async {
                let Some(at) = wake else { return pending().await };
                tokio::time::sleep(at - clock::monotonic()).await;
            };
            let mut order = None;
            tokio::select! {
                // An order is for the state that the policy knew, so catch up first.
                biased;
                Some(notice) = self.listener.notices.recv() => self.on_notice(notice).await,
                answer = self.calls.answered(clock::monotonic) => {
                    if let Err(trouble) = answer {
                        self.lose_sight(trouble.to_string()).await;
                    }
                }
                () = timer => {}
                new = subject.policy_after(&policy) => {
                    policy = new;
                    self.narrator.health.tell_again();
                }
                next = self.link.orders.recv() => match next {
                    None => return,
                    next => order = next,
                },
            }
            // Boxed, so that an idle member holds no room for it.
            Box::pin(self.step(order)).await;
        }
    }

    fn wake(&self) -> Option<Mono> {
        let waits = [
            self.tracker.wake(clock::monotonic()),
            self.calls.wake(),
            self.narrator.health.look_at,
            self.retry_at,
        ];
        match self.view {
            View::Lost => None,
            View::Stale => self.retry_at,
            View::Fresh => waits.into_iter().flatten().min(),
        }
    }

    async fn on_notice(&mut self, notice: Notice) {
        match notice {
            Notice::InView(client) => {
                (self.client, self.view) = (Some(client), View::Stale);
                self.tracker.note_gap(clock::monotonic());
            }
            Notice::OutOfView(why) => {
                self.calls.abandon();
                self.client = None;
                self.lose_sight(why).await;
            }
            Notice::Event(event) => self.on_event(event).await,
        }
    }

    async fn on_event(&mut self, event: Event) {
        let is_podman = self.client.as_ref().is_some_and(|client| client.brand == Brand::Podman);
        if is_podman
            && matches!(event.action, Action::Died(_))
            && self.link.monitor.has_met_oom_kill()
        {
            self.tracker.suspect_oom(clock::monotonic());
        }
        // Podman reports a health check before it has stored the result.
        if is_podman && event.action == Action::Changed {
            self.retry_at = Some(clock::monotonic() + STORING);
        }
        let is_ours = self.calls.follow(&event);
        self.tracker.on_event(event, is_ours, clock::now());
    }

    /// An order is dropped while it cannot be seen. The restart is taken up again after that.
    async fn step(&mut self, order: Option<Order>) {
        let Some(client) = self.client.clone() else { return };
        // If the engine is gone, the events before that notice still say how the run ended.
        if let Err(trouble) = self.look(&client, order).await
            && !self.listener.is_out_of_view()
        {
            self.lose_sight(trouble.to_string()).await;
            self.retry_at = Some(clock::monotonic() + LONGEST_RECONNECT);
        }
    }

    async fn lose_sight(&mut self, why: String) {
        self.narrator.tell_runs(&self.link, &mut self.tracker, None).await;
        (self.view, self.retry_at) =
            (if self.client.is_some() { View::Stale } else { View::Lost }, None);
        self.link.tell(Fact::Trouble(why)).await;
    }

    async fn look(&mut self, client: &Client, order: Option<Order>) -> Result<(), Error> {
        self.calls.prepare(order.as_ref(), &self.tracker).await;
        self.retry_at.take_if(|at| *at <= clock::monotonic());
        let container = self.inspect(client).await?;
        self.has_existed |= container.is_some();
        if self.tracker.run.is_none() {
            if let Some(why) = self.refusal(container.as_ref()).await {
                self.lose_sight(why).await;
                return Ok(());
            }
            if let Some(container) = &container {
                let main = sight::main_process(container).filter(|_| container.is_alive());
                let main = main.map(|it| (it.pid, clock::ago(clock::since_birth(it.birth))));
                self.tracker.open_run(container, main, clock::now());
            }
        }
        if std::mem::replace(&mut self.view, View::Fresh) == View::Stale {
            if let Some(run) = self.tracker.run.as_mut().filter(|run| self.calls.is_unfinished(run))
            {
                self.narrator.note_resumed(run);
                self.calls.restart(run, client);
            }
            self.tracker.restate(container.as_ref(), clock::now());
        }
        self.narrator.tell_runs(&self.link, &mut self.tracker, Some(client)).await;
        let (id, now) = (&self.link.subject.id, clock::monotonic());
        let mut facts =
            Vec::from_iter(self.calls.conclude(&mut self.tracker, client, (id, now)).await);
        if let Some(order) = order {
            facts.extend(self.calls.obey(order, container.clone(), &mut self.tracker, client));
        }
        if self.tracker.run.is_none() && !self.calls.is_busy() && facts.is_empty() {
            facts.extend(self.tracker.rest.tell(container.as_ref(), !id.member.is_empty(), now));
        }
        let is_over = facts.iter().any(|fact| matches!(fact, Fact::Overruled | Fact::Declined(_)));
        if is_over || self.tracker.run.as_ref().is_some_and(|run| !run.is_ordered) {
            self.calls.marker.clear().await;
        }
        for fact in facts {
            self.link.tell(fact).await;
        }
        Ok(())
    }

    /// That of the run while it lasts, and after that whichever is now the member's.
    async fn inspect(&mut self, client: &Client) -> Result<Option<Container>, Error> {
        if let Some(id) = self.tracker.run.as_ref().map(|run| run.container.id.clone()) {
            let container = self.listener.inspect(client, &id).await?;
            self.tracker.check_run(container.as_ref(), clock::now());
            let is_renamed = self
                .listener
                .containers()
                .get(&id)
                .is_some_and(|it| !self.selector.matches(&it.name));
            match &self.tracker.run {
                Some(run) if is_renamed && !run.is_ending() => {
                    self.tracker.note_renamed(clock::monotonic())
                }
                Some(_) => return Ok(container),
                None => {}
            }
        }
        let id = listing::pick(self.listener.containers().values(), self.selector)
            .map(|it| it.id.clone());
        match id {
            Some(id) => self.listener.inspect(client, &id).await,
            None => Ok(None),
        }
    }

    /// Why the member cannot be watched.
    async fn refusal(&self, container: Option<&Container>) -> Option<String> {
        match container {
            Some(container) => Some(Owner::of(container).await?.refusal(&container.name)),
            None => (!self.has_existed).then(|| super::check::missing(self.selector, None)),
        }
    }
}
