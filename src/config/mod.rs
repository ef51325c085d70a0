//! Reads and validates the TOML files into typed policies.

mod attach;
mod calendar;
mod container;
mod counter;
mod discovery;
mod document;
mod draft;
mod files;
mod fleet;
mod health;
mod idle;
mod keys;
mod kubernetes;
mod labels;
mod law;
mod levels;
mod monitoring;
mod notify;
mod policy;
mod pool;
mod processes;
mod restarting;
mod rules;
mod schema;
mod source;
mod target;
mod url;
mod values;
mod wording;
mod workers;
mod workload;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use attach::{AttachTarget, Finder, Match, UnknownExit};
pub use calendar::Calendar;
pub use container::{ComposeService, ContainerName, ContainerTarget, NotASocket, Selector, Socket};
pub use discovery::{Containers, LabelSearch};
pub use document::{Document, Problem};
pub use draft::{Draft, path_value, table_title};
pub use files::{Files, Folder, is_gone};
pub use fleet::{ClientCertificate, Etcd, Fleet, Login};
pub use health::{Check, Health};
pub use idle::{DEFAULT_MAX_WAIT, Idle, Load};
pub use keys::Keys;
pub use kubernetes::{Cluster, Kubernetes, NO_KUBERNETES};
pub use labels::Tags;
pub use law::{LawError, LawKeys, lifetime_or_mixture, resolve_law};
pub use levels::{Ladder, Level, Remedy};
pub use monitoring::{CleanExit, ClockChoice, ForecastMode, Monitoring};
pub use notify::{Recipient, Webhook, WebhookFormat};
pub use policy::{Mode, Policy};
pub use restarting::Restarting;
pub(crate) use rules::table_with_rule_keys;
pub use rules::{
    DEFAULT_MIN_AGE, Downtimes, Estimator, Explore, Objective, RuleKeys, Rules,
    UNTIMED_RESTART_SHARE,
};
pub use schema::schema;
use schemars::JsonSchema;
use serde::Deserialize;
pub use source::{Origin, Pick, Series, Source};
pub use target::*;
pub use url::{Endpoint, MEMBER, Url};
pub use values::{Amount, Argv, Quantity, Secret, Span, StopSignal, Time, ValueError};
pub use workers::{TitlePattern, WorkersTarget, master_name};
pub use workload::*;

use crate::text::BadInput;
use crate::units::parse_size;

pub const DEFAULT_PATH: &str = "/etc/rejuvd/rejuvd.toml";
pub const SYSTEM_STATE_DIR: &str = "/var/lib/rejuvd";

/// The whole file, as written.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct File {
    /// The folder that holds the event log.
    state_dir: Option<PathBuf>,
    /// The size past which the oldest segments of the event log are deleted. The default is 1GiB.
    max_log_size: Option<String>,
    /// The group whose members may control the daemon and read its log.
    control_group: Option<String>,
    /// How many planned restarts may be under way at once on this host.
    max_parallel_restarts: Option<NonZeroUsize>,
    /// The IP address and port at which to serve Prometheus metrics.
    metrics_address: Option<String>,
    /// How containers are found.
    #[serde(default)]
    containers: discovery::ContainersKeys,
    /// How a Kubernetes cluster is reached, and how its workloads are found.
    #[serde(default)]
    kubernetes: kubernetes::KubernetesKeys,
    /// The etcd through which this host learns and takes turns with others.
    fleet: Option<fleet::FleetKeys>,
    /// Policy keys for every process.
    #[serde(default)]
    defaults: Keys,
    /// The processes to watch, by name.
    #[serde(default)]
    process: BTreeMap<String, Box<Keys>>,
}

/// A validated configuration.
#[derive(Clone, Debug)]
pub struct Config {
    pub state_dir: PathBuf,
    /// In bytes.
    pub max_log_size: u64,
    pub control_group: Option<u32>,
    pub max_parallel_restarts: usize,
    pub metrics_address: Option<SocketAddr>,
    /// Those of `[defaults]`, who hear of what concerns the whole daemon.
    pub recipients: Vec<Recipient>,
    pub containers: Containers,
    pub kubernetes: Kubernetes,
    pub fleet: Option<Fleet>,
    pub processes: BTreeMap<String, Arc<Policy>>,
}

impl Config {
    /// A configuration with no processes.
    pub fn empty(state_dir: PathBuf) -> Self {
        Self {
            state_dir,
            max_log_size: 1 << 30,
            control_group: None,
            max_parallel_restarts: 1,
            metrics_address: None,
            recipients: Vec::new(),
            containers: Containers::default(),
            kubernetes: Kubernetes::default(),
            fleet: None,
            processes: BTreeMap::new(),
        }
    }

    pub fn load(path: &Path) -> Result<Self, BadInput> {
        Self::of(&Files::read(path)?)
    }

    /// Only the state folder, whatever else is wrong in the file.
    pub fn state_dir_in(path: &Path) -> Result<PathBuf, BadInput> {
        #[derive(Deserialize)]
        struct Head {
            state_dir: Option<PathBuf>,
        }
        let document = Document::read(path)?;
        let head: Head = document.deserialize()?;
        Ok(head.state_dir.map_or_else(default_state_dir, |dir| document.resolve(&dir)))
    }

    pub fn of(files: &Files) -> Result<Self, BadInput> {
        Self::with_drop_ins(&files.main, &files.drop_ins)
    }

    /// A main file alone.
    pub fn parse(document: &Document) -> Result<Self, BadInput> {
        Self::with_drop_ins(document, &[])
    }

    fn with_drop_ins(document: &Document, drop_ins: &[Document]) -> Result<Self, BadInput> {
        let file: File = document.deserialize()?;
        if let Some(key) = target::naming_keys(&file.defaults).first() {
            let message = format!("`{key}` names one process: move it to a [process.NAME] table");
            return Err(document.error_at(&["defaults", key], &message));
        }
        let state_dir = file.state_dir.map_or_else(default_state_dir, |dir| document.resolve(&dir));
        let mut config = Self::empty(state_dir);
        config.max_parallel_restarts = file.max_parallel_restarts.map_or(1, NonZeroUsize::get);
        if let Some(text) = &file.max_log_size {
            let size = parse_size(text).map_err(|why| document.error_at(&["max_log_size"], &why));
            config.max_log_size = size? as u64;
        }
        if let Some(text) = &file.metrics_address {
            let message = "write an IP address and a port, such as \"127.0.0.1:9477\"";
            let address =
                text.parse().map_err(|_| document.error_at(&["metrics_address"], message));
            config.metrics_address = Some(address?);
        }
        if let Some(name) = &file.control_group {
            let message = format!("there is no group `{name}`: create it, or correct the name");
            let gid = uzers::get_group_by_name(name).map(|group| group.gid());
            let gid = gid.or_else(|| name.parse().ok());
            config.control_group =
                Some(gid.ok_or_else(|| document.error_at(&["control_group"], &message))?);
        }
        let fleet = file.fleet.map(|keys| keys.validate(document)).transpose();
        config.fleet = fleet.map_err(|it| document.error_at(&["fleet", it.key], it.message))?;
        let mut defaults = file.defaults.with_paths_in(document);
        defaults.engine = file.containers.engine.clone().or(defaults.engine);
        config.containers = Containers::new(&file.containers, &defaults);
        config.kubernetes = (file.kubernetes.validate(document))
            .map_err(|it| document.error_at(&["kubernetes", it.key], it.message))?;
        config
            .check_defaults()
            .map_err(|it| document.error_at(&["defaults", it.key], it.message))?;
        config.recipients = notify::recipients(&defaults);
        let mut tables = processes::Tables::new(document, file.process, defaults);
        drop_ins.iter().try_for_each(|drop_in| tables.add(drop_in))?;
        if config.fleet.is_none() {
            tables.refuse_fleet()?;
        }
        config.processes = tables.into_policies(&config.kubernetes.cluster)?;
        if config.kubernetes.discover && !cfg!(feature = "kubernetes") {
            return Err(document.error_at(&["kubernetes", "discover"], NO_KUBERNETES));
        }
        Ok(config)
    }
}

/// Names end up in logs, tables and command lines.
pub fn check_name(name: &str) -> Result<(), Problem> {
    let allowed = |c: char| c.is_alphanumeric() || "-_.@:+ ".contains(c);
    if name.is_empty() || name.len() > 128 || !name.chars().all(allowed) {
        let message = "a name has 1 to 128 letters, digits, spaces or any of - _ . @ : +";
        return Err(Problem::new("", message));
    }
    Ok(())
}

/// `/var/lib/rejuvd` for root, and the XDG state folder for others.
pub fn default_state_dir() -> PathBuf {
    let absolute = |name| std::env::var_os(name).map(PathBuf::from).filter(|dir| dir.is_absolute());
    let user = rustix::process::geteuid();
    if user.is_root() {
        return SYSTEM_STATE_DIR.into();
    }
    absolute("XDG_STATE_HOME").or_else(|| Some(absolute("HOME")?.join(".local/state"))).map_or_else(
        || std::env::temp_dir().join(format!("rejuvd-{}", user.as_raw())),
        |dir| dir.join("rejuvd"),
    )
}

#[cfg(test)]
mod tests;
