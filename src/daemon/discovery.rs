//! Follows the services that their labels put under watch, and adds them to the configuration.

use std::collections::BTreeSet;

use futures_util::StreamExt;

use crate::backend::World;
use crate::backend::container::{LabelDiscovery, discover_labelled};
use crate::config::{Config, LabelSearch};
use crate::events::{Alarm, AlarmKind, Discovered, Event, Ledger};

pub struct Discovery {
    found: BTreeSet<Discovered>,
    /// `None` unless `discover` is on.
    search: Option<(LabelSearch, LabelDiscovery)>,
    alarm: Option<Alarm>,
}

impl Discovery {
    /// Until the engine answers, those of the last daemon stay.
    pub fn after(ledger: &Ledger) -> Self {
        Self { found: ledger.discovered().cloned().collect(), search: None, alarm: None }
    }

    /// For a configuration that has just been read, and whenever [`Self::changed`] says so.
    pub fn complete(&mut self, config: &mut Config, world: &World) {
        match config.label_search() {
            None => (self.found, self.search, self.alarm) = Default::default(),
            Some(new) if self.search.as_ref().is_some_and(|(old, _)| *old == new) => {}
            Some(new) => {
                let known = self.found.iter().map(|it| it.service.clone()).collect();
                self.search = Some((new.clone(), discover_labelled(world, new, known)));
            }
        }
        config.set_discovered(&self.found);
    }

    /// Waits for news from the engine. Returns what is to be logged, if anything.
    pub async fn changed(&mut self) -> Option<Option<Event>> {
        Some(match self.search.as_mut()?.1.next().await? {
            Ok(found) => {
                self.found = found;
                self.alarm.take().map(Event::AlarmEnded)
            }
            Err(why) => {
                Some(Event::Alarm(self.alarm.insert(AlarmKind::OutOfView.raised(why)).clone()))
            }
        })
    }

    /// Why nothing can be found at present.
    pub fn trouble(&self) -> Option<String> {
        self.alarm.as_ref().map(|alarm| alarm.reason.clone())
    }
}
