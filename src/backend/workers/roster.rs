//! Keeps the places of a pool filled with the workers that its master has.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::{Rc, Weak};
use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::sync::{Notify, watch};
use tokio::time::sleep;

use super::masters::{Master, Masters};
use super::places::{Place, Places};
use crate::backend::worker::{self, SETTLED, Worker};
use crate::backend::{Discovery, Pool, World};
use crate::config::{TitlePattern, WorkersTarget};
use crate::events::RunId;
use crate::os::procfs::Stat;
use crate::os::{blocking, clock};
use crate::policy::Reason;
use crate::probe::family::Family;
use crate::units::Mono;

/// After a start or an end, new workers are looked for this often and this long. Otherwise it is
/// once for each sample.
const EAGER: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(30));

/// What the members of one pool share.
#[derive(Default)]
pub struct Roster {
    pub places: watch::Sender<Places<Rc<Worker>>>,
    emptied: Notify,
}

/// By the name of the pool.
#[derive(Default)]
pub struct Rosters(RefCell<BTreeMap<String, Weak<Roster>>>);

impl Rosters {
    pub fn of(&self, pool: &str) -> Option<Rc<Roster>> {
        self.0.borrow().get(pool)?.upgrade()
    }
}

impl Roster {
    pub fn set(&self, number: u32, place: Place<Rc<Worker>>) {
        self.places.send_modify(|places| places.set(number, place));
        self.emptied.notify_one();
    }
}

struct Keeper {
    world: Rc<World>,
    target: WorkersTarget,
    pool: Pool,
    roster: Rc<Roster>,
    masters: watch::Receiver<Master>,
    /// The service's main process, and the master, which may be below it.
    line: Option<(Stat, Stat)>,
    eager_until: Mono,
    has_had_workers: bool,
    told: Option<Result<BTreeSet<String>, Reason>>,
}

pub fn discover(world: &Rc<World>, target: &WorkersTarget, pool: Pool) -> Discovery {
    let roster = Rc::<Roster>::default();
    world.shared::<Rosters>().0.borrow_mut().insert(pool.name.clone(), Rc::downgrade(&roster));
    let keeper = Keeper {
        masters: world.shared::<Masters>().follow(&target.master.0),
        world: world.clone(),
        target: target.clone(),
        pool,
        roster,
        line: None,
        eager_until: Mono::default(),
        has_had_workers: false,
        told: None,
    };
    stream::unfold(keeper, async |mut keeper| Some((keeper.next().await, keeper))).boxed_local()
}

impl Keeper {
    async fn next(&mut self) -> Result<BTreeSet<String>, Reason> {
        // Until then it is not known whether the workers in the log are still there.
        let _ = self.masters.wait_for(|master| *master != Master::Unknown).await;
        loop {
            if self.told.is_some() {
                self.wait().await;
            }
            let found = self.look().await;
            if self.told.replace(found.clone()).as_ref() != Some(&found) {
                return found;
            }
        }
    }

    async fn wait(&mut self) {
        let every = self.pool.policy.borrow().monitoring.every;
        let is_eager =
            clock::monotonic() < self.eager_until || self.roster.places.borrow().has_empty_one();
        tokio::select! {
            () = sleep(if is_eager { EAGER.0 } else { every.max(EAGER.0) }) => {}
            () = self.roster.emptied.notified() => self.eager_until = clock::monotonic() + EAGER.1,
            Ok(()) = self.masters.changed() => {}
        }
    }

    async fn look(&mut self) -> Result<BTreeSet<String>, Reason> {
        let family = self.find_family().await;
        let (now, mut places) = (clock::monotonic(), self.roster.places.borrow().clone());
        let mut newcomers = Vec::new();
        for child in family.iter().flat_map(|family| &family.workers) {
            if !places.workers().any(|it| it.is(child))
                && worker::age(child) >= SETTLED
                && let Some((_, master)) = self.line
            {
                newcomers.extend(Worker::hold(child, master, &self.world).map(Rc::new));
            }
        }
        // Those that an earlier daemon knew keep their numbers.
        for (name, run) in std::mem::take(&mut self.pool.logged) {
            let Ok(number) = name.parse() else { continue };
            let known =
                newcomers.extract_if(.., |it| Some::<RunId>(it.process.run()) == run).next();
            places.set(number, known.map_or(Place::Empty { since: now }, Place::Taken));
        }
        // The place of a worker that has just ended is about to be free.
        if !newcomers.is_empty() && places.workers().any(|it| it.process.has_ended()) {
            newcomers.clear();
        }
        newcomers.sort_by_key(|worker| (worker.stat.birth, worker.stat.pid));
        newcomers.into_iter().for_each(|worker| places.admit(worker));
        places.drop_unwanted(now);
        self.has_had_workers |= places.workers().next().is_some();
        let names = places.names();
        self.roster.places.send_replace(places);
        let is_blind = family.is_some_and(|it| !it.helpers.is_empty()) && !self.has_had_workers;
        if is_blind && now >= self.eager_until {
            return Err(Reason::of(super::NONE_FOUND));
        }
        Ok(names)
    }

    /// A new master empties all places.
    async fn find_family(&mut self) -> Option<Family> {
        let main = match &*self.masters.borrow_and_update() {
            Master::Running { main, .. } => Some(*main),
            Master::Unknown | Master::Absent => None,
        };
        // The master stays the same while it has no workers, or its wrapper would take it for one.
        let known =
            self.line.filter(|it| Some(it.0.id()) == main.map(Stat::id) && it.1.still_lives());
        let (from, pattern) = (known.map(|it| it.1).or(main), self.target.pattern.clone());
        let family = match from {
            Some(master) if known.is_some() && self.has_one_of_several() => {
                Some(blocking(move || Family::of_master(master, pattern.as_ref())).await)
            }
            Some(from) => Some(settled_family(from, pattern).await),
            None => None,
        };
        let line = main.zip(family.as_ref().map(|family| family.master));
        if std::mem::replace(&mut self.line, line).map(|it| it.1.id()) != line.map(|it| it.1.id()) {
            self.roster.places.send_modify(|places| places.empty_all(clock::monotonic()));
            (self.eager_until, self.has_had_workers) = (clock::monotonic() + EAGER.1, false);
        }
        family
    }

    /// Whether a worker lives in a pool of several. While its siblings are being replaced, it would
    /// pass for a wrapper's only child.
    fn has_one_of_several(&self) -> bool {
        let places = self.roster.places.borrow();
        places.names().len() > 1 && places.workers().any(|it| !it.process.has_ended())
    }
}

/// A master below `from` is kept once it is found, so a worker's short-lived fork must not make one.
async fn settled_family(from: Stat, pattern: Option<TitlePattern>) -> Family {
    let deadline = clock::monotonic() + SETTLED;
    loop {
        let pattern = pattern.clone();
        let found = blocking(move || Family::of(from, pattern.as_ref())).await;
        let has_settled = found.workers.iter().any(|it| worker::age(it) >= SETTLED);
        if found.master.pid == from.pid || has_settled {
            return found;
        }
        if clock::monotonic() > deadline {
            return Family { master: from, workers: Vec::new(), helpers: Vec::new() };
        }
        sleep(EAGER.0).await;
    }
}
