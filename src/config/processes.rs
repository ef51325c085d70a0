//! The `[process.NAME]` tables of all the files, and what must hold between them.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::pool::MOST_REPLICAS;
use super::workers::Wish;
use super::{
    Cluster, Document, File, Keys, NO_KUBERNETES, Policy, Problem, Target, check_name, master_name,
};
use crate::text::BadInput;

/// Each replica counts as one.
const MOST_PROCESSES: usize = 10_000;

pub(super) struct Tables<'a> {
    main: &'a Document,
    defaults: Keys,
    /// File by file, so that of two that clash, the later is blamed.
    tables: Vec<(String, Box<Keys>)>,
    homes: BTreeMap<String, &'a Document>,
}

impl<'a> Tables<'a> {
    pub fn new(main: &'a Document, tables: BTreeMap<String, Box<Keys>>, defaults: Keys) -> Self {
        let homes = tables.keys().map(|name| (name.clone(), main)).collect();
        Self { main, defaults, tables: tables.into_iter().collect(), homes }
    }

    pub fn add(&mut self, drop_in: &'a Document) -> Result<(), BadInput> {
        if let Some(key) = drop_in.keys_in(&[]).into_iter().find(|key| key != "process") {
            let message = format!(
                "a file in this folder holds only [process.NAME] tables: put `{key}` in one, \
                 or move it to {}",
                self.main.path().display()
            );
            return Err(drop_in.error_at(&[&key], message));
        }
        for (name, keys) in drop_in.deserialize::<File>()?.process {
            if let Some(first) = self.homes.insert(name.clone(), drop_in) {
                let first = first.path().display();
                let message = format!("`{name}` is in {first} too: remove or rename one");
                return Err(drop_in.error_at(&["process", &name], message));
            }
            self.tables.push((name, keys));
        }
        Ok(())
    }

    /// For a configuration with no `[fleet]`.
    pub fn refuse_fleet(&self) -> Result<(), BadInput> {
        let message = format!(
            "`fleet = true` needs an etcd: add a [fleet] table to {}, or remove the key",
            self.main.path().display()
        );
        match self.tables.iter().find(|(_, keys)| keys.fleet == Some(true)) {
            Some((name, _)) => Err(self.homes[name].error_at(&["process", name, "fleet"], message)),
            None if self.defaults.fleet == Some(true) => {
                Err(self.main.error_at(&["defaults", "fleet"], message))
            }
            None => Ok(()),
        }
    }

    pub fn into_policies(
        self,
        cluster: &Arc<Cluster>,
    ) -> Result<BTreeMap<String, Arc<Policy>>, BadInput> {
        self.check_count()?;
        let Self { main, defaults, tables, homes } = self;
        let (mut policies, mut previous) = (BTreeMap::new(), None::<Arc<Policy>>);
        let mut named: Vec<(Target, String)> = Vec::new();
        for (name, keys) in tables {
            let home = homes[&name];
            let keys = keys.with_paths_in(home);
            let blame = |Problem { key, message }| {
                let (own, shared) = (["process", name.as_str(), key], ["defaults", key]);
                let named = format!("process `{name}`: {message}");
                match !home.has(&own) && main.has(&shared) {
                    true => main.error_at(&shared, named),
                    false => home.error_at(&own, if home.is_saved() { named } else { message }),
                }
            };
            check_name(&name).map_err(blame)?;
            let wish = Wish::of(&keys, &defaults).map_err(blame)?;
            let policy = Policy::new(keys, &defaults).and_then(|it| it.in_cluster(cluster));
            let policy = policy.map_err(blame)?;
            if let Some((key, kind, _)) = own_name(&policy.target) {
                let twin = named.iter().find(|(other, _)| other.overlaps(&policy.target));
                if let Some((other, first)) = twin {
                    let elsewhere = Some(homes[first].path()).filter(|path| *path != home.path());
                    let message = format!(
                        "`{first}` already watches {}{}: a {kind} has one policy, so remove or narrow one",
                        own_name(other).map(|(.., name)| name).unwrap_or_default(),
                        elsewhere.map_or(String::new(), |path| format!(", in {}", path.display()))
                    );
                    return Err(blame(Problem::new(key, message)));
                }
                named.push((policy.target.clone(), name.clone()));
            }
            let (mut policy, master) = wish.split(&name, policy).map_err(blame)?;
            if let Some(master) = master {
                let name = master_name(&name);
                if homes.contains_key(&name) {
                    let message =
                        format!("its master is watched as `{name}`: rename the other one");
                    return Err(blame(Problem::new("workers", message)));
                }
                policies.insert(name, Arc::new(master));
            }
            previous.iter().for_each(|previous| policy.share_with(previous));
            policies.insert(name, previous.insert(Arc::new(policy)).clone());
        }
        let workload = named.iter().find(|(target, _)| matches!(target, Target::Workload(_)));
        match workload.filter(|_| !cfg!(feature = "kubernetes")) {
            Some((_, name)) => {
                Err(homes[name].error_at(&["process", name, "workload"], NO_KUBERNETES))
            }
            None => Ok(policies),
        }
    }

    fn check_count(&self) -> Result<(), BadInput> {
        let copies = |keys: &Keys| {
            let replicas = keys.replicas.or(self.defaults.replicas);
            replicas.filter(|_| keys.command.is_some()).unwrap_or(1).min(MOST_REPLICAS)
        };
        if self.tables.iter().map(|(_, keys)| copies(keys)).sum::<usize>() <= MOST_PROCESSES {
            return Ok(());
        }
        let message = format!(
            "there are over {MOST_PROCESSES} processes, counting replicas: \
             remove some, or share them among several daemons"
        );
        Err(self.main.error_at(&[], message))
    }
}

/// For a target that its supervisor knows by a name: the key, the kind of thing, and that name.
fn own_name(target: &Target) -> Option<(&'static str, &'static str, String)> {
    match target {
        Target::Unit(unit) => Some(("unit", "unit", unit.name.clone())),
        Target::Container(it) => Some((it.selector.key(), "container", it.selector.to_string())),
        Target::Workload(it) => Some(("workload", "workload", it.id.to_string())),
        Target::Command(_) | Target::Attached(_) | Target::Workers(_) => None,
    }
}
