//! The `[containers]` table, and the processes that are found by their labels or annotations.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    Config, ContainerTarget, ForecastMode, Keys, Mode, Policy, Problem, Socket, Tags, Target,
};
use crate::events::{Discovered, Labelled};

/// With the suffix for a name that is taken, it is still a valid name.
const LONGEST_NAME: usize = 118;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table, such as [containers]")]
pub(super) struct ContainersKeys {
    /// Watch every container that has the label rejuvd.enable=true. The default is false.
    discover: Option<bool>,
    /// The Docker or Podman socket, for every container that does not name another.
    pub engine: Option<Socket>,
}

#[derive(Clone, Debug, Default)]
pub struct Containers {
    /// `None` if the file does not say.
    pub discover: Option<bool>,
    /// `[defaults]`, which labels add to.
    defaults: Arc<Keys>,
}

/// Where to look for labels, and which containers have a table and so need none.
#[derive(Clone, PartialEq)]
pub struct LabelSearch {
    pub engine: Option<Socket>,
    pub taken: Vec<ContainerTarget>,
}

impl Containers {
    pub(super) fn new(keys: &ContainersKeys, defaults: &Keys) -> Self {
        Self { discover: keys.discover, defaults: Arc::new(defaults.clone()) }
    }

    pub fn engine(&self) -> Option<&Socket> {
        self.defaults.engine.as_ref()
    }
}

impl Config {
    /// `None` unless `discover` is on.
    pub fn label_search(&self) -> Option<LabelSearch> {
        let engine = self.containers.engine().cloned();
        let written = self.processes.values().filter(|policy| policy.discovered.is_none());
        let taken = written.filter_map(|policy| match &policy.target {
            Target::Container(target) if target.may_be_on(engine.as_ref()) => Some(&**target),
            _ => None,
        });
        let taken = taken.cloned().collect();
        self.containers.discover?.then_some(LabelSearch { engine, taken })
    }

    /// Makes these the processes that no file names.
    pub fn set_discovered<'a>(&mut self, all: impl IntoIterator<Item = &'a Discovered>) {
        self.processes.retain(|_, policy| policy.discovered.is_none());
        let written = Vec::from_iter(self.processes.values().cloned());
        for found in all {
            let Some(policy) = self.policy_of(found) else { continue };
            if !written.iter().any(|other| other.target.overlaps(&policy.target)) {
                self.processes.insert(self.free_name(&found.service), Arc::new(policy));
            }
        }
    }

    /// There may be no table to show a mistake in `[defaults]`, and no label is to blame for it.
    pub(super) fn check_defaults(&self) -> Result<(), Problem> {
        let any = [
            (self.containers.discover == Some(true)).then(|| Labelled::Container("any".into())),
            self.kubernetes.discover.then(|| Labelled::Workload("any/deployment/any".into())),
        ];
        any.iter().flatten().try_for_each(|it| self.policy_with(it, Keys::default()).map(drop))
    }

    /// With a bad label the service is only observed, since nobody knows what was meant.
    fn policy_of(&self, found: &Discovered) -> Option<Policy> {
        let is_workload = matches!(found.service, Labelled::Workload(_));
        let tags = if is_workload { Tags::Annotations } else { Tags::Labels };
        let with = |keys| self.policy_with(&found.service, keys).map_err(|it| tags.blame(it));
        let policy = tags.keys(&found.labels).and_then(with).or_else(|mistake| {
            let bad_label = Some(mistake.to_string());
            with(Keys::default()).map(|it| Policy { mode: Mode::Observe, bad_label, ..it })
        });
        Some(Policy { discovered: Some(found.clone().into()), ..policy.ok()? })
    }

    fn policy_with(&self, service: &Labelled, keys: Keys) -> Result<Policy, Problem> {
        let defaults = &self.containers.defaults;
        // As with `rejuvd add`. Left unset, it would only warn until the first crash.
        let forecast = keys.forecast.or(defaults.forecast).or(Some(ForecastMode::Act));
        let keys = Keys { forecast, ..keys };
        let keys = match service.clone() {
            Labelled::Container(name) => Keys { container: Some(name), ..keys },
            Labelled::Compose(service) => Keys { compose: Some(service), ..keys },
            Labelled::Workload(id) => Keys { workload: Some(id), ..keys },
        };
        Policy::new(keys, defaults)?.in_cluster(&self.kubernetes.cluster)
    }

    /// No container or workload has `:` or `@` in its name, so those that are found cannot clash.
    fn free_name(&self, service: &Labelled) -> String {
        let (text, kind) = match service {
            Labelled::Container(text) | Labelled::Compose(text) => (text, "container"),
            Labelled::Workload(text) => (text, "workload"),
        };
        let mut name = text.replace('/', ":");
        if name.len() > LONGEST_NAME {
            let sum = format!("+{:08x}", crc32fast::hash(name.as_bytes()));
            name = name.chars().take(LONGEST_NAME - sum.len()).chain(sum.chars()).collect();
        }
        if self.processes.contains_key(&name) { format!("{name}@{kind}") } else { name }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Document, check_name};

    fn found(service: Labelled, key: &str, value: &str) -> Discovered {
        Discovered { service, labels: [(key.into(), value.into())].into() }
    }

    #[test]
    fn labels_add_to_the_defaults_and_give_way_to_the_file() {
        let text = "[defaults]\nfailure_cost = 5\nrestart_cost = 2\n\
                    [process.api]\nunit = 'api'\n[process.own]\ncontainer = 'db-*'";
        let mut config = Config::parse(&Document::new("test", text)).unwrap();
        let named = |name: &str| Labelled::Container(name.into());
        config.set_discovered(&[
            found(named("api"), "failure_cost", "20"),
            found(named("db-1"), "failure_cost", "20"),
            found(Labelled::Compose("shop/web".into()), "max_age", "1m"),
            found(named(&"x".repeat(200)), "enable", "true"),
        ]);
        let names = Vec::from_iter(config.processes.keys());
        assert_eq!(names[..4], ["api", "api@container", "own", "shop:web"]);
        assert!(check_name(names[4]).is_ok());
        let rules = &config.processes["api@container"].rules;
        assert_eq!((rules.failure_cost, rules.restart_cost), (20.0, 2.0));
        let web = &config.processes["shop:web"];
        assert_eq!(web.mode, Mode::Observe);
        assert!(web.bad_label.as_ref().unwrap().contains("`rejuvd.max_age`"));
        config.set_discovered([]);
        assert_eq!(config.processes.len(), 2);
    }
}
