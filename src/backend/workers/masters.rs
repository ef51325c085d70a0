//! Passes on to each pool of workers what is told of their master.

use std::cell::RefCell;
use std::collections::BTreeMap;

use tokio::sync::watch;

use crate::events::{RunId, Version};
use crate::os::procfs::Stat;
use crate::policy::Fact;

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Master {
    #[default]
    Unknown,
    Absent,
    Running {
        run: RunId,
        main: Stat,
        version: Option<Version>,
    },
}

/// By the name of the process that watches the master.
#[derive(Default)]
pub struct Masters(RefCell<BTreeMap<String, watch::Sender<Master>>>);

impl Masters {
    pub(super) fn follow(&self, name: &str) -> watch::Receiver<Master> {
        self.0.borrow_mut().entry(name.into()).or_default().subscribe()
    }

    pub fn note(&self, name: &str, fact: &Fact) {
        let mut all = self.0.borrow_mut();
        all.entry(name.into()).or_default().send_if_modified(|master| {
            let Some(new) = master.after(fact) else { return false };
            *master = new;
            true
        });
    }
}

impl Master {
    /// A master that is out of view has not changed: its workers are still to be seen.
    fn after(&self, fact: &Fact) -> Option<Self> {
        let (current, version) = match self {
            Self::Running { run, main, version } => (Some((run, *main)), version.clone()),
            _ => (None, None),
        };
        let is_current = |id: &RunId| current.is_some_and(|(run, _)| run == id);
        match fact {
            Fact::Running(start) | Fact::Renewed(start) => {
                let (run, version) =
                    (start.run.clone(), version.filter(|_| is_current(&start.run)));
                let main = Stat::of(start.pid);
                Some(main.map_or(Self::Absent, |main| Self::Running { run, main, version }))
            }
            Fact::Version(run, version) if is_current(run) => {
                let (run, version) = (run.clone(), Some(version.clone()));
                Some(Self::Running { run, main: current?.1, version })
            }
            Fact::Ended { run, .. } if is_current(run) => Some(Self::Absent),
            Fact::Absent => Some(Self::Absent),
            _ => None,
        }
    }
}
