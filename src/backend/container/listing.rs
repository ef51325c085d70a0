//! What the engine's list says of each container.

use std::collections::{BTreeMap, HashMap};

use bollard::models::{ContainerSummary, ContainerSummaryStateEnum as State};

use crate::config::{ComposeService, ContainerName, Selector, Tags};

#[derive(Clone, Debug)]
pub struct Listed {
    pub id: String,
    pub name: ContainerName,
    /// In seconds of the wall clock.
    pub created: i64,
    /// It runs, is paused, or is about to be started again.
    pub is_up: bool,
    /// Our own, if they ask for it to be watched.
    pub labels: Option<BTreeMap<String, String>>,
    /// The id or name of the container whose network it uses.
    pub network_of: Option<String>,
}

impl Listed {
    /// `None` for one of `compose run`, which has its service's labels and is no replica.
    pub fn of(summary: ContainerSummary) -> Option<Self> {
        let labels = summary.labels.unwrap_or_default();
        if compose_label(&labels, "oneoff").is_some_and(|it| it.eq_ignore_ascii_case("true")) {
            return None;
        }
        // A link adds a name of the form /other/alias.
        let names = summary.names?;
        let name =
            names.iter().map(|it| it.trim_start_matches('/')).find(|it| !it.contains('/'))?;
        let network = summary.host_config.and_then(|config| config.network_mode);
        Some(Self {
            id: summary.id?,
            name: ContainerName { name: name.into(), replica: replica(&labels) },
            created: summary.created.unwrap_or_default(),
            is_up: matches!(
                summary.state,
                Some(State::RUNNING | State::PAUSED | State::RESTARTING | State::STOPPING)
            ),
            labels: Tags::Labels.own(&labels),
            network_of: network.and_then(|mode| Some(mode.strip_prefix("container:")?.into())),
        })
    }

    /// Of two that stand for one member, as while Compose replaces one, the greater counts.
    pub fn rank(&self) -> (bool, i64) {
        (self.is_up, self.created)
    }
}

/// The container that a single target or a member means.
pub fn pick<'a>(
    all: impl IntoIterator<Item = &'a Listed>,
    selector: &Selector,
) -> Option<&'a Listed> {
    all.into_iter().filter(|it| selector.matches(&it.name)).max_by_key(|it| it.rank())
}

/// An image that Compose built has the first two labels itself, but no number.
pub fn replica(labels: &HashMap<String, String>) -> Option<(ComposeService, String)> {
    let label = |name| compose_label(labels, name);
    let number: u32 = label("container-number")?.parse().ok()?;
    Some((ComposeService::new(label("project")?, label("service")?)?, number.to_string()))
}

pub fn compose_label<'a>(labels: &'a HashMap<String, String>, name: &str) -> Option<&'a str> {
    labels.get(&format!("com.docker.compose.{name}")).map(String::as_str)
}
