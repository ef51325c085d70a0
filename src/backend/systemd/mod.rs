//! A systemd service, watched through D-Bus signals. systemd stays its supervisor.

mod bus;
pub mod census;
mod check;
mod conditions;
mod declared;
mod dependents;
mod error;
mod jobs;
mod listing;
mod obstacle;
mod relations;
mod rest;
mod service;
mod session;
mod start_limit;
mod state;
pub mod survey;
mod tracker;

use std::rc::Rc;
use std::time::Duration;

use bus::Buses;
use futures_util::future::LocalBoxFuture;
use session::Session;
use tracker::Tracker;

use crate::backend::{Backend, Checkup, Discovery, Link, Pool, World};
use crate::config::{MEMBER, UnitTarget};
use crate::policy::{Capabilities, Fact};
use crate::probe::Scope;

/// A crash while the unit is out of view is lost, so the first try at reconnecting comes soon.
const FIRST_RECONNECT: Duration = Duration::from_millis(50);
const LONGEST_RECONNECT: Duration = Duration::from_secs(1);

impl Backend for UnitTarget {
    fn capabilities(&self) -> Capabilities {
        let name = if self.is_pattern() { self.for_member(MEMBER).name } else { self.name.clone() };
        Capabilities {
            tells_crash_from_stop: true,
            has_unique_name: true,
            remedy_when_down: Some(format!(
                "see `systemctl status {name}`, then start it, or end this alarm with `systemctl stop {name}`"
            )),
            ..Capabilities::default()
        }
    }

    fn scope(&self) -> Scope {
        Scope::ControlGroup
    }

    fn watch(&self, link: Link) -> LocalBoxFuture<'_, ()> {
        Box::pin(watch(link, self))
    }

    fn obstacle<'a>(&'a self, world: &'a World) -> LocalBoxFuture<'a, Option<String>> {
        Box::pin(async {
            match world.shared::<Buses>().get(self.manager).await {
                Ok(bus) => obstacle::obstacle(&bus, self).await,
                Err(why) => Some(why.to_string()),
            }
        })
    }

    fn check(&self) -> LocalBoxFuture<'_, Checkup> {
        Box::pin(async { check::check(self).await.unwrap_or_else(Checkup::failed) })
    }

    fn discover(&self, world: &Rc<World>, _: Pool) -> Option<Discovery> {
        self.is_pattern().then(|| census::discover(world.shared(), self.clone()))
    }

    fn could_discover(&self, member: &str) -> bool {
        self.is_pattern() && self.matches(&self.for_member(member).name)
    }
}

async fn watch(mut link: Link, target: &UnitTarget) {
    let (mut tracker, mut last_pause) = (Tracker::default(), None);
    loop {
        let follow = async {
            let mut session = Session::open(&mut link, &mut tracker, target).await?;
            if last_pause.take().is_some() {
                tracing::info!("{}: in touch with systemd again", session.link.subject.id);
            }
            session.follow().await
        };
        let Err(trouble) = follow.await else { return };
        link.tell(Fact::Trouble(trouble.to_string())).await;
        let pause = last_pause.map_or(FIRST_RECONNECT, |last| LONGEST_RECONNECT.min(last * 2));
        last_pause = Some(pause);
        // An order is dropped: the restart is taken up again once the unit is in view.
        if let Ok(None) = tokio::time::timeout(pause, link.orders.recv()).await {
            return;
        }
    }
}
