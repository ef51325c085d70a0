//! Keeps a store up to date by one watch for each kind of object, which all workloads share.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::pin::pin;
use std::rc::{Rc, Weak};
use std::time::Duration;

use futures_util::StreamExt;
use kube::Resource;
use kube::core::DeserializeGuard;
use kube::runtime::watcher::{self, Event, watcher};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};

use super::client::{LIST_PATIENCE, Namespaced, PAGE};
use super::error::Error;
use super::login::Login;
use super::objects::{Item, Kill, Pod, Revision, Workload};
use super::store::Store;
use super::table::{Table, readable};
use crate::config::{WorkloadId, WorkloadKind};
use crate::os::clock;
use crate::os::task::Task;
use crate::policy::Reason;
use crate::units::Mono;

/// In seconds. A watch is renewed this often, which also shows a connection that has died.
const WATCH_LIFE: u32 = 60;
const RETRY: (Duration, Duration) = (Duration::from_millis(500), Duration::from_secs(30));
/// An API server is back from a restart by then, so there is no alarm sooner.
const GRACE: Duration = Duration::from_secs(30);

pub struct Mirror {
    board: Rc<Board>,
    _watches: [Task; 6],
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Feed {
    Workloads(WorkloadKind),
    Revisions,
    Pods,
    Kills,
}

#[derive(Default)]
struct Board {
    store: RefCell<Store>,
    /// A feed is missing here until its first answer, and `None` while it is up to date.
    lapses: RefCell<BTreeMap<Feed, Option<Lapse>>>,
    /// `None` is for the census, which hears of changes to any workload's annotations.
    listeners: RefCell<BTreeMap<Option<WorkloadId>, Weak<Notify>>>,
}

/// A time in which changes go unseen.
#[derive(Clone, Debug)]
pub struct Lapse {
    pub since: Mono,
    pub alarm_at: Mono,
    pub why: Reason,
}

pub enum View {
    /// The first answers are on their way.
    Opening,
    Lost(Lapse),
    Current,
}

/// How one kind of object gets into the store.
struct Source<K, T> {
    feed: Feed,
    read: fn(K) -> Option<T>,
    table: fn(&mut Store) -> &mut Table<T>,
}

impl Mirror {
    /// Of one namespace, or of all.
    pub fn new(login: &Rc<Login>, namespace: Option<&str>) -> Self {
        use WorkloadKind::*;
        let board = Rc::<Board>::default();
        let at = || (board.clone(), login.clone(), namespace.map(String::from));
        let _watches = [
            Source::new(Feed::Workloads(Deployment), Workload::of_deployment, |it| {
                &mut it.workloads[Deployment as usize]
            })
            .start(at()),
            Source::new(Feed::Workloads(StatefulSet), Workload::of_stateful_set, |it| {
                &mut it.workloads[StatefulSet as usize]
            })
            .start(at()),
            Source::new(Feed::Workloads(DaemonSet), Workload::of_daemon_set, |it| {
                &mut it.workloads[DaemonSet as usize]
            })
            .start(at()),
            Source::new(Feed::Revisions, Revision::of, |it| &mut it.revisions).start(at()),
            Source::new(Feed::Pods, Pod::of, |it| &mut it.pods).start(at()),
            Source::new(Feed::Kills, Kill::of, |it| &mut it.kills).start(at()),
        ];
        Self { board, _watches }
    }

    pub fn store(&self) -> std::cell::Ref<'_, Store> {
        self.board.store.borrow()
    }

    /// Wakes `listener` when this workload or its pods change, or with `None`, any annotation.
    pub fn listen(&self, to: Option<&WorkloadId>, listener: &Rc<Notify>) {
        let mut listeners = self.board.listeners.borrow_mut();
        listeners.retain(|_, listener| listener.strong_count() > 0);
        listeners.insert(to.cloned(), Rc::downgrade(listener));
    }

    /// Of all that a workload of this kind needs. It can do without the kubelets' events.
    pub fn view_of(&self, kind: WorkloadKind) -> View {
        let revisions = (kind == WorkloadKind::Deployment).then_some(Feed::Revisions);
        let view = self.view([Feed::Workloads(kind), Feed::Pods].into_iter().chain(revisions));
        let has_kills = self.board.lapses.borrow().contains_key(&Feed::Kills);
        if matches!(view, View::Current) && !has_kills { View::Opening } else { view }
    }

    pub fn view_of_workloads(&self) -> View {
        use WorkloadKind::*;
        self.view([Deployment, StatefulSet, DaemonSet].map(Feed::Workloads))
    }

    fn view(&self, feeds: impl IntoIterator<Item = Feed>) -> View {
        let lapses = self.board.lapses.borrow();
        let all = Vec::from_iter(feeds.into_iter().map(|feed| lapses.get(&feed)));
        match all.iter().flatten().copied().flatten().min_by_key(|lapse| lapse.alarm_at) {
            Some(lapse) => View::Lost(lapse.clone()),
            None if all.iter().any(Option::is_none) => View::Opening,
            None => View::Current,
        }
    }
}

impl<K: Namespaced, T: Item + 'static> Source<K, T> {
    fn new(feed: Feed, read: fn(K) -> Option<T>, table: fn(&mut Store) -> &mut Table<T>) -> Self {
        Self { feed, read, table }
    }

    /// After any error it lists afresh, since a watch that is taken up again gives no sign of that.
    fn start(self, (board, login, namespace): (Rc<Board>, Rc<Login>, Option<String>)) -> Task {
        Task::spawn(async move {
            let mut wait = RETRY.0;
            loop {
                let began = Instant::now();
                let Err(error) = self.follow(&board, &login, namespace.as_deref()).await;
                wait = if began.elapsed() > 2 * LIST_PATIENCE { RETRY.0 } else { wait };
                let asked =
                    error.status().and_then(|it| Some(it.details.as_ref()?.retry_after_seconds));
                let place = namespace.as_ref().map_or(String::new(), |it| format!(" in {it}"));
                let why = format!("the {}{place} cannot be watched: {error}", K::plural(&()));
                board.lose(self.feed, Reason::of(why));
                sleep(Duration::from_secs(asked.unwrap_or(0).into()).clamp(wait, RETRY.1)).await;
                wait = (wait * 2).min(RETRY.1);
            }
        })
    }

    async fn follow(
        &self,
        board: &Board,
        login: &Login,
        namespace: Option<&str>,
    ) -> Result<std::convert::Infallible, Error> {
        let mut config = watcher::Config::default().page_size(PAGE).timeout(WATCH_LIFE);
        config.field_selector = (self.feed == Feed::Kills).then(|| Kill::FIELDS.into());
        let mut events =
            pin!(watcher(login.client().await?.api::<DeserializeGuard<K>>(namespace), config));
        let mut listed = None;
        loop {
            let next = match listed {
                Some(_) => timeout(LIST_PATIENCE, events.next()).await.ok().flatten(),
                None => events.next().await,
            };
            match next.ok_or_else(Error::silent)?? {
                Event::Init => listed = Some(Table::default()),
                Event::InitApply(object) => {
                    if let Some((table, item)) = listed.as_mut().zip(self.item(object)) {
                        table.insert(item);
                    }
                }
                Event::InitDone => {
                    *(self.table)(&mut board.store.borrow_mut()) =
                        listed.take().unwrap_or_default();
                    board.lapses.borrow_mut().insert(self.feed, None);
                    board.wake_all();
                }
                Event::Apply(object) => self.change(board, object, true).await,
                Event::Delete(object) => self.change(board, object, false).await,
            }
        }
    }

    fn item(&self, object: DeserializeGuard<K>) -> Option<T> {
        readable(object).and_then(self.read)
    }

    async fn change(&self, board: &Board, object: DeserializeGuard<K>, exists: bool) {
        let uid = object.meta().uid.clone().unwrap_or_default();
        let changed = {
            let mut store = board.store.borrow_mut();
            let table = (self.table)(&mut store);
            let old = table.remove(&uid);
            [old, self.item(object).filter(|_| exists).map(|item| table.insert(item))]
        };
        changed.iter().flatten().for_each(|item| board.wake_for(self.feed, item.parent()));
        // The census reads every workload, which is too much for each change of a status.
        let [old, new] = changed.each_ref().map(|item| item.as_ref()?.annotations());
        if old != new {
            board.wake(None);
        }
        // Or the next change could hide this one from the workload's task.
        tokio::task::yield_now().await;
    }
}

impl Board {
    fn lose(&self, feed: Feed, why: Reason) {
        let now = clock::monotonic();
        let lapse = match self.lapses.borrow().get(&feed) {
            Some(Some(old)) => Lapse { why, ..old.clone() },
            Some(None) => Lapse { since: now, alarm_at: now + GRACE, why },
            None if feed == Feed::Kills => {
                tracing::warn!("{why}; a failed liveness probe may pass for a stop");
                Lapse { since: now, alarm_at: now, why }
            }
            None => Lapse { since: now, alarm_at: now, why },
        };
        if !matches!(self.lapses.borrow_mut().insert(feed, Some(lapse)), Some(Some(_))) {
            self.wake_all();
        }
    }

    fn wake_all(&self) {
        self.listeners.borrow().values().filter_map(Weak::upgrade).for_each(|it| it.notify_one());
    }

    fn wake_for(&self, feed: Feed, parent: &str) {
        let store = self.store.borrow();
        let owner = |uid| store.owner(uid).map(|workload| workload.id.clone());
        let id = match feed {
            Feed::Workloads(_) => parent.parse().ok(),
            Feed::Revisions | Feed::Pods => owner(parent),
            Feed::Kills => store.pods.get(parent).and_then(|pod| owner(&pod.owner)),
        };
        if id.is_some() {
            self.wake(id);
        }
    }

    fn wake(&self, listener_to: Option<WorkloadId>) {
        if let Some(listener) = self.listeners.borrow().get(&listener_to).and_then(Weak::upgrade) {
            listener.notify_one();
        }
    }
}
