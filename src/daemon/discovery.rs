//! Follows the services that their labels put under watch, and adds them to the configuration.

use std::collections::BTreeSet;

use futures_util::StreamExt;

use crate::backend::World;
use crate::backend::container::{LabelDiscovery, discover_labelled};
use crate::config::{Config, LabelSearch};
use crate::events::{Discovered, Ledger};
use crate::policy::Reason;

pub struct Discovery {
    found: BTreeSet<Discovered>,
    /// `None` unless `discover` is on.
    search: Option<(LabelSearch, LabelDiscovery)>,
}

impl Discovery {
    /// Until the engine answers, those of the last daemon stay.
    pub fn after(ledger: &Ledger) -> Self {
        Self { found: ledger.discovered().cloned().collect(), search: None }
    }

    /// For a configuration that has just been read, and whenever [`Self::changed`] says so.
    pub fn complete(&mut self, config: &mut Config, world: &World) {
        match config.label_search() {
            None => (self.found, self.search) = Default::default(),
            Some(new) if self.search.as_ref().is_some_and(|(old, _)| *old == new) => {}
            Some(new) => {
                let known = self.found.iter().map(|it| it.service.clone()).collect();
                self.search = Some((new.clone(), discover_labelled(world, new, known)));
            }
        }
        config.set_discovered(&self.found);
    }

    pub async fn changed(&mut self) -> Option<Result<(), Reason>> {
        let found = self.search.as_mut()?.1.next().await?;
        Some(found.map(|found| self.found = found))
    }
}
