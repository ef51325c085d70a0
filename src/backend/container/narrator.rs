//! Tells the policy of a member's runs, with all that follows from each: its version, its readings,
//! its health, and whether somebody holds it.

use super::client::Client;
use super::health::HealthWatch;
use super::sight;
use super::state::Phase;
use super::stats::Statistics;
use super::tracker::{Run, Tracker};
use crate::backend::Link;
use crate::events::RunId;
use crate::os::clock;
use crate::policy::Fact;
use crate::probe::version;

#[derive(Default)]
pub struct Narrator {
    pub health: HealthWatch,
    /// As last told.
    is_pending: bool,
    is_frozen: bool,
    /// We have taken up its restart again, with no order from the policy.
    resumed: Option<RunId>,
    _version: Option<version::Search>,
}

impl Narrator {
    pub fn note_resumed(&mut self, run: &Run) {
        self.resumed = Some(run.start.run.clone());
    }

    /// With no `client`, only what has ended is told.
    pub async fn tell_runs(&mut self, link: &Link, tracker: &mut Tracker, client: Option<&Client>) {
        let (facts, run) = (tracker.take_facts(), tracker.run.as_ref());
        let is_resumed =
            |run: &Run| run.is_ordered && self.resumed.as_ref() == Some(&run.start.run);
        let is_pending = run.is_some_and(|run| run.is_leaving() || is_resumed(run));
        let was_pending = std::mem::replace(&mut self.is_pending, is_pending);
        if is_pending && !was_pending {
            link.tell(Fact::Pending(true)).await;
        }
        let is_frozen = run.is_some_and(|run| run.container.phase == Phase::Paused);
        if std::mem::replace(&mut self.is_frozen, is_frozen) != is_frozen {
            link.tell(Fact::Frozen(is_frozen)).await;
        }
        for fact in facts {
            match (&fact, run.zip(client)) {
                (Fact::Running(start), Some((run, client))) if *start == run.start => {
                    self.introduce(link, run, client).await
                }
                _ => link.tell(fact).await,
            }
        }
        self.health.look_at = None;
        if let Some(run) = run.filter(|run| run.is_serving() && client.is_some()) {
            let facts = match link.subject.policy().restarting.health {
                Some(_) => self.health.give_way(),
                None => self.health.follow(run.container.check.as_ref(), &run.start, clock::now()),
            };
            for fact in facts {
                link.tell(fact).await;
            }
        }
        if was_pending && !is_pending {
            link.tell(Fact::Pending(false)).await;
        }
    }

    async fn introduce(&mut self, link: &Link, run: &Run, client: &Client) {
        let Run { start, container, .. } = run;
        let warm_up = container.check.as_ref().map(|check| check.allowance).unwrap_or_default();
        link.tell(Fact::Patience(container.stop_timeout())).await;
        link.tell(Fact::WarmUp(warm_up)).await;
        link.tell(Fact::Running(start.clone())).await;
        match sight::service(container) {
            Some(service) => link.monitor.locate(async { service }),
            None => link.monitor.rely_on(Statistics::new(client, container)),
        }
        self._version = Some(version::known(&link.subject, start, container.version()));
        self.health.tell_again();
    }
}
