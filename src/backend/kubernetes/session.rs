//! Follows one workload: turns the mirror's changes into facts, and carries out its members' orders.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Notify, mpsc, watch};
use tokio::time::sleep;

use super::cluster::{Cluster, Clusters};
use super::mailbox::Mailbox;
use super::mirror::{Mirror, View};
use super::notes::Note;
use super::readings::{Sampler, Subject};
use super::restart::{Intent, Restart, is_outdated};
use super::roster::Roster;
use super::{hold, missing};
use crate::backend::{Discovery, Pool, World};
use crate::config::{Policy, WorkloadId, WorkloadTarget};
use crate::events::{Gate, MemberId, RunId};
use crate::os::clock;
use crate::os::task::Task;
use crate::policy::{Fact, Hold, Reason};
use crate::units::Mono;

/// A restart that was refused is asked about again after this long, which doubles up to the second.
const ASK_AGAIN: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(15));
/// A restart holds a slot that other workloads may need, so a longer grace period is an alarm.
const MOST_PATIENCE: Duration = Duration::from_secs(3600);
/// The decisions that are kept until the workload has first been seen.
const MOST_EARLY_NOTES: usize = 10;

type Listing = Result<BTreeSet<String>, Reason>;

pub struct Session {
    world: Rc<World>,
    process: String,
    policy: watch::Receiver<Arc<Policy>>,
    id: WorkloadId,
    cluster: Rc<Cluster>,
    mirror: Rc<Mirror>,
    changed: Rc<Notify>,
    roster: RefCell<Roster>,
    mailboxes: RefCell<BTreeMap<String, Rc<Mailbox>>>,
    /// The last restart that the API server put off, until it would take that.
    refusal: RefCell<Option<(Restart, Hold)>>,
    refused: Notify,
    next_ask: Cell<Duration>,
    told_hold: RefCell<Option<Hold>>,
    early_notes: RefCell<Vec<Note>>,
}

impl Session {
    /// It lasts as long as the stream of its members.
    pub fn open(world: &Rc<World>, target: &WorkloadTarget, pool: Pool) -> Discovery {
        let cluster = Cluster::of(world, &target.cluster);
        let session = Rc::new(Self {
            world: world.clone(),
            process: pool.name,
            policy: pool.policy,
            id: target.id.clone(),
            mirror: cluster.mirror(cluster.login.reach(&target.id.namespace)),
            cluster,
            changed: Rc::default(),
            roster: Roster::new(pool.logged, clock::now()).into(),
            mailboxes: RefCell::default(),
            refusal: None.into(),
            refused: Notify::new(),
            next_ask: ASK_AGAIN.0.into(),
            told_hold: None.into(),
            early_notes: RefCell::default(),
        });
        session.mirror.listen(Some(&target.id), &session.changed);
        world.shared::<Clusters>().add_session(&target.id, &session);
        let (listings, mut inbox) = mpsc::unbounded_channel();
        let task = Task::spawn(async move {
            let (usage, namespace) = (&session.cluster.usage, &session.id.namespace);
            let (ready, tell) = (|| session.subjects(), async |fact| session.tell(fact).await);
            let probes = &session.world.probes;
            let sampler = Sampler { usage, probes, namespace, policy: session.policy.clone() };
            let is_named = session.policy.borrow().discovered.is_none();
            tokio::join!(
                session.follow(listings, is_named),
                session.follow_refusals(),
                sampler.run(ready, tell)
            );
        });
        Box::pin(futures_util::stream::poll_fn(move |context| {
            let _lives_as_long = &task;
            inbox.poll_recv(context)
        }))
    }

    pub fn mailbox(&self, member: &str) -> Option<Rc<Mailbox>> {
        self.mailboxes.borrow().get(member).cloned()
    }

    pub fn pod_of(&self, member: &str) -> Option<String> {
        Some(self.roster.borrow().places().get(member)?.pod()?.name.clone())
    }

    pub fn post(&self, note: Note) {
        let mut early = self.early_notes.borrow_mut();
        match self.mirror.store().workload(&self.id) {
            Some(workload) => self.cluster.notes.push(&self.id, &workload.uid, note),
            None if early.len() < MOST_EARLY_NOTES => early.push(note),
            None => {}
        }
    }

    /// Has the pod of this run replaced, unless something speaks against that by now.
    pub async fn restart(&self, member: &str, run: &RunId) -> Vec<Fact> {
        let Some(restart) = self.restart_of(member, run) else { return Vec::new() };
        // A pod that does not serve is no loss.
        let is_idle = |hold: &Hold| hold.gate == Gate::ShortOfPods && !restart.pod.is_ready;
        if let Some(hold) = self.hold().filter(|hold| !is_idle(hold)) {
            self.tell_hold().await;
            return vec![Fact::PutOff(hold.reason)];
        }
        // The replacement of a run that is used up has passed no gate, although its pod may serve.
        let max_down = self.policy.borrow().restarting.max_down;
        if restart.pod.is_ready && self.roster.borrow().restarting_beside(member) >= max_down {
            return vec![Fact::PutOff("another pod is being restarted (max_down)".into())];
        }
        self.set_ordered(member, run, true);
        let asked = async { restart.ask(self.cluster.login.client().await?, Intent::Do).await };
        let Err(error) = asked.await else {
            self.next_ask.set(ASK_AGAIN.0);
            return Vec::new();
        };
        // The answer may have been lost, and the pod gone all the same.
        if !self.set_ordered(member, run, false) {
            return Vec::new();
        }
        let Some(hold) = restart.hold_after(&error) else {
            return vec![Fact::OrderFailed(restart.failure(&error))];
        };
        self.refusal.replace(Some((restart, hold.clone())));
        self.refused.notify_one();
        self.tell_hold().await;
        vec![Fact::PutOff(hold.reason)]
    }

    fn restart_of(&self, member: &str, run: &RunId) -> Option<Restart> {
        let roster = self.roster.borrow();
        let pod = roster.places().get(member).filter(|it| it.run() == Some(run))?.pod()?.clone();
        Some(Restart { workload: self.mirror.store().workload(&self.id)?.clone(), pod })
    }

    /// Returns whether that run is still open.
    fn set_ordered(&self, member: &str, run: &RunId, is_ordered: bool) -> bool {
        let mut roster = self.roster.borrow_mut();
        let place = roster.place_mut(member).filter(|place| place.run() == Some(run));
        place.map(|place| place.set_ordered(is_ordered)).is_some()
    }

    async fn follow(&self, listings: mpsc::UnboundedSender<Listing>, is_named: bool) {
        let (mut standing, mut unseen_since) = (self.cluster.lease.standing.subscribe(), None);
        let (mut members, mut is_troubled) = (None, false);
        loop {
            let now = clock::monotonic();
            let (trouble, wake) = match self.mirror.view_of(self.id.kind) {
                View::Opening => (None, None),
                View::Lost(lapse) => {
                    unseen_since.get_or_insert(lapse.since);
                    let is_long = lapse.alarm_at <= now;
                    (is_long.then_some(lapse.why), (!is_long).then_some(lapse.alarm_at))
                }
                View::Current => {
                    let exists = self.look(unseen_since.take().unwrap_or(now));
                    let trouble = (is_named && !exists).then(|| Reason::of(missing(&self.id)));
                    let found = self.roster.borrow().members();
                    if members.as_ref() != Some(&found) || (is_troubled && trouble.is_none()) {
                        let _ = listings.send(Ok(members.insert(found).clone()));
                        is_troubled = false;
                    }
                    (trouble, self.roster.borrow().wake())
                }
            };
            if let Some(why) = trouble.filter(|_| !is_troubled) {
                let _ = listings.send(Err(why));
                is_troubled = true;
            }
            self.tell_hold().await;
            tokio::select! {
                () = self.changed.notified() => {}
                _ = standing.changed() => {}
                () = sleep(wake.map_or(Duration::ZERO, |at| at - now)), if wake.is_some() => {}
            }
        }
    }

    /// Hands the members their facts. Returns whether the workload exists.
    fn look(&self, seen: Mono) -> bool {
        let (store, mut roster) = (self.mirror.store(), self.roster.borrow_mut());
        let sight = store.sight(&self.id);
        let facts = roster.follow(sight.as_ref(), &store.kills, (clock::now(), seen));
        let mut mailboxes = self.mailboxes.borrow_mut();
        for (member, fact) in facts {
            let mailbox = mailboxes.entry(member.clone()).or_default();
            let pod = roster.places().get(&member).and_then(|place| place.pod());
            if let (Fact::Running(_), Some(pod)) = (&fact, pod)
                && sight.as_ref().is_some_and(|it| it.workload.waits_for_old_pod())
            {
                mailbox.push(Fact::Patience(pod.grace_period.min(MOST_PATIENCE)));
            }
            mailbox.push(fact);
        }
        for member in roster.places().keys() {
            mailboxes.entry(member.clone()).or_default();
        }
        mailboxes.retain(|member, mailbox| {
            roster.places().contains_key(member) || {
                mailbox.close();
                false
            }
        });
        self.early_notes.take().into_iter().for_each(|note| self.post(note));
        sight.is_some()
    }

    fn hold(&self) -> Option<Hold> {
        let held = |gate, reason| Some(Hold { gate, reason });
        let lease = &self.cluster.lease;
        match self.mirror.view_of(self.id.kind) {
            View::Opening => held(Gate::ApiServer, "the API server has not answered yet".into()),
            View::Lost(lapse) => held(Gate::ApiServer, lapse.why.to_string()),
            View::Current if !lease.is_ours() => {
                let late = || "the Lease was not renewed in time".into();
                held(Gate::Lease, lease.standing.borrow().obstacle().unwrap_or_else(late))
            }
            View::Current => match self.mirror.store().sight(&self.id) {
                None => held(Gate::Rollout, missing(&self.id)),
                Some(sight) => hold::of(&sight, self.roster.borrow().being_replaced())
                    .or_else(|| Some(self.refusal.borrow().as_ref()?.1.clone())),
            },
        }
    }

    async fn tell_hold(&self) {
        let hold = self.hold();
        if self.told_hold.replace(hold.clone()) != hold {
            self.tell(Fact::Held(hold)).await;
        }
    }

    /// Asks by dry runs, so that the log shows one refusal and not hundreds.
    async fn follow_refusals(&self) {
        loop {
            let Some((restart, _)) = self.refusal.borrow().clone() else {
                self.refused.notified().await;
                continue;
            };
            sleep(self.next_ask.replace((self.next_ask.get() * 2).min(ASK_AGAIN.1))).await;
            let asked =
                async { restart.ask(self.cluster.login.client().await?, Intent::Try).await };
            let error = asked.await.err().filter(|error| !is_outdated(error));
            let hold = error.and_then(|error| restart.hold_after(&error));
            self.refusal.replace(hold.map(|hold| (restart, hold)));
            self.changed.notify_one();
        }
    }

    /// The runs that have been ready.
    fn subjects(&self) -> Vec<Subject> {
        let roster = self.roster.borrow();
        let ready = roster.places().iter().filter(|(_, place)| place.has_been_ready());
        Vec::from_iter(ready.filter_map(|(member, place)| {
            Some(Subject {
                member: member.clone(),
                run: place.run()?.clone(),
                pod: place.pod()?.clone(),
            })
        }))
    }

    /// About the whole pool.
    async fn tell(&self, fact: Fact) {
        let id = MemberId { process: self.process.clone(), member: String::new() };
        self.world.probes.report(id, fact).await;
    }
}
