//! Follows the services that their labels or annotations put under watch, and adds them to the
//! configuration.

use std::collections::BTreeSet;

use futures_util::StreamExt;

use crate::backend::container::discover_labelled;
use crate::backend::{Found, Search, World, kubernetes};
use crate::config::{Config, Kubernetes, LabelSearch};
use crate::events::{Alarm, AlarmKind, Discovered, Event, Labelled, Ledger};

pub struct Discovery {
    containers: Source<LabelSearch>,
    workloads: Source<Kubernetes>,
}

/// One kind of service, which is looked for on terms `T`.
struct Source<T> {
    found: BTreeSet<Discovered>,
    /// `None` unless `discover` is on.
    search: Option<(T, Search)>,
    alarm: Option<Alarm>,
}

impl Discovery {
    /// Until the engine or the cluster answers, those of the last daemon stay.
    pub fn after(ledger: &Ledger) -> Self {
        let (workloads, containers) = ledger
            .discovered()
            .cloned()
            .partition(|it| matches!(it.service, Labelled::Workload(_)));
        Self { containers: Source::with(containers), workloads: Source::with(workloads) }
    }

    /// For a configuration that has just been read, and whenever [`Self::changed`] says so.
    pub fn complete(&mut self, config: &mut Config, world: &World) {
        let terms = config.label_search();
        self.containers.look(terms, |terms, known| discover_labelled(world, terms.clone(), known));
        let terms = config.kubernetes.discover.then(|| config.kubernetes.clone());
        self.workloads.look(terms, |terms, known| kubernetes::discover(world, terms, known));
        config.set_discovered(self.containers.found.iter().chain(&self.workloads.found));
    }

    /// Waits for news. Returns what is to be logged, if anything.
    pub async fn changed(&mut self) -> Option<Option<Event>> {
        tokio::select! {
            Some(news) = self.containers.changed() => Some(news),
            Some(news) = self.workloads.changed() => Some(news),
            else => None,
        }
    }

    /// What cannot be found at present, and why.
    pub fn trouble(&self) -> Option<String> {
        let alarms = [
            ("labelled containers", &self.containers.alarm),
            ("annotated workloads", &self.workloads.alarm),
        ];
        let all = alarms
            .iter()
            .filter_map(|(what, it)| Some(format!("{what} are {}", it.as_ref()?.reason)));
        all.reduce(|first, second| format!("{first}; {second}"))
    }
}

impl<T: PartialEq> Source<T> {
    fn with(found: BTreeSet<Discovered>) -> Self {
        Self { found, search: None, alarm: None }
    }

    fn look(&mut self, terms: Option<T>, start: impl FnOnce(&T, BTreeSet<Discovered>) -> Search) {
        match terms {
            None => *self = Self::with(BTreeSet::new()),
            Some(new) if self.search.as_ref().is_some_and(|(old, _)| *old == new) => {}
            Some(new) => {
                let search = start(&new, self.found.clone());
                self.search = Some((new, search));
            }
        }
    }

    async fn changed(&mut self) -> Option<Option<Event>> {
        let Found { services, trouble } = self.search.as_mut()?.1.next().await?;
        let alarm = trouble.map(|why| AlarmKind::OutOfView.raised(why));
        self.found = services;
        Some(match (std::mem::replace(&mut self.alarm, alarm.clone()), alarm) {
            (old, Some(new)) => (old.as_ref() != Some(&new)).then_some(Event::Alarm(new)),
            (old, None) => old.map(Event::AlarmEnded),
        })
    }
}
