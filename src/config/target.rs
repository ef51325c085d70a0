//! Which process is meant: the kinds of target, and the keys of each.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use rustix::process::Signal;
use schemars::JsonSchema;
use serde::Deserialize;

use super::pool::unit_name;
use super::{
    Argv, AttachTarget, ContainerTarget, Keys, Problem, Secret, WorkersTarget, WorkloadTarget,
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Manager {
    /// The system's systemd.
    #[default]
    System,
    /// The systemd of the user that rejuvd runs as.
    User,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct UnitTarget {
    pub name: String,
    pub manager: Manager,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CommandTarget {
    pub argv: Argv,
    pub env: BTreeMap<String, Secret>,
    pub directory: Option<PathBuf>,
    pub user: Option<String>,
}

impl CommandTarget {
    /// With the daemon's own environment, folder and user.
    pub fn plain(argv: Argv) -> Self {
        Self { argv, env: BTreeMap::new(), directory: None, user: None }
    }
}

/// Which process is meant. When this changes, the old one is let go.
#[derive(Clone, Debug, PartialEq)]
pub enum Target {
    Unit(UnitTarget),
    Container(Box<ContainerTarget>),
    Workload(Box<WorkloadTarget>),
    Command(CommandTarget),
    Attached(Box<AttachTarget>),
    /// The workers of one of the others.
    Workers(Box<WorkersTarget>),
}

/// The keys of one kind of target.
struct Kind {
    /// Any one of these says that a process is of this kind.
    named_by: &'static [&'static str],
    /// Of the keys that only some kinds have, those of this one.
    takes: &'static [&'static str],
    /// How to name one, for a process that names none.
    example: &'static str,
    read: Read,
}

/// `None` if the keys are not of this kind. The signal is the process's own, and no default.
type Read = fn(&Keys, Option<Signal>) -> Option<Result<Target, Problem>>;

const KINDS: &[Kind] = &[
    Kind {
        named_by: &["unit"],
        takes: &["manager"],
        example: "unit = \"NAME.service\"",
        read: |keys, _| {
            let manager = keys.manager.unwrap_or_default();
            Some(
                unit_name(keys.unit.as_ref()?)
                    .map(|name| Target::Unit(UnitTarget { name, manager })),
            )
        },
    },
    Kind {
        named_by: &["container", "compose"],
        takes: &["engine"],
        example: "container = \"NAME\"",
        read: |keys, _| Some(ContainerTarget::new(keys)?.map(|it| Target::Container(it.into()))),
    },
    Kind {
        named_by: &["workload"],
        takes: &["metrics_port", "metrics_path"],
        example: "workload = \"NAMESPACE/deployment/NAME\"",
        read: |keys, _| {
            let target = |id| WorkloadTarget { id, cluster: Default::default() }.into();
            Some(keys.workload.as_ref()?.parse().map(target).map(Target::Workload))
        },
    },
    Kind {
        named_by: &["command"],
        takes: &["env", "directory", "user", "stop_signal", "stop_timeout"],
        example: "command = [\"program\"]",
        read: |keys, _| Some(command_with(keys.command.clone()?, keys).map(Target::Command)),
    },
    Kind {
        named_by: &["pidfile", "pid_command", "match"],
        takes: &[
            "env",
            "directory",
            "user",
            "stop_signal",
            "stop_timeout",
            "restart",
            "restart_timeout",
            "unknown_exit",
        ],
        example: "one of `pidfile`, `pid_command` and `match`",
        read: |keys, signal| {
            Some(AttachTarget::new(keys, signal).transpose()?.map(|it| Target::Attached(it.into())))
        },
    },
];

impl Target {
    pub(super) fn new(keys: &Keys, own_signal: Option<Signal>) -> Result<Self, Problem> {
        KINDS.iter().find_map(|kind| (kind.read)(keys, own_signal)).unwrap_or_else(|| {
            let examples = Vec::from_iter(KINDS.iter().map(|kind| kind.example));
            let (first, last) = examples.split_at(examples.len() - 1);
            Err(Problem::new(
                "",
                format!("nothing to watch: add {}, or {}", first.join(", "), last[0]),
            ))
        })
    }

    /// Workers stand for their master.
    pub fn service(&self) -> &Self {
        match self {
            Self::Workers(workers) => &workers.master.1,
            other => other,
        }
    }

    /// A command with the environment, folder and user of a supervised one, or else the daemon's.
    pub fn beside(&self, argv: Argv) -> CommandTarget {
        match self {
            Self::Command(own) => CommandTarget { argv, ..own.clone() },
            Self::Workers(workers) => workers.master.1.beside(argv),
            Self::Unit(_) | Self::Container(_) | Self::Workload(_) | Self::Attached(_) => {
                CommandTarget::plain(argv)
            }
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Unit(unit) => write!(out, "unit {}", unit.name),
            Self::Container(container) => container.selector.fmt(out),
            Self::Workload(workload) => write!(out, "workload {}", workload.id),
            Self::Command(command) => write!(out, "command {}", command.argv),
            Self::Attached(attached) => attached.finder.fmt(out),
            Self::Workers(workers) => write!(out, "workers of {}", workers.master.1),
        }
    }
}

/// Those of `keys` that say which process is meant.
pub(super) fn naming_keys(keys: &Keys) -> Vec<&'static str> {
    keys.set_among(is_naming_key)
}

pub(super) fn is_naming_key(key: &str) -> bool {
    KINDS.iter().any(|kind| kind.named_by.contains(&key))
}

/// A key that the target would ignore is a mistake, unless it only comes from `[defaults]`.
pub(super) fn check_keys(own: &Keys, has_workers: bool) -> Result<(), Problem> {
    let target = match naming_keys(own)[..] {
        [first, second, ..] => {
            let message = format!("`{first}` and `{second}` both name the process: keep one");
            return Err(Problem::new(second, message));
        }
        [target] => target,
        [] => return Ok(()),
    };
    let is_foreign = |key: &str| {
        let mut takers = KINDS.iter().filter(|kind| kind.takes.contains(&key)).peekable();
        let is_for_workers = has_workers && key == "stop_timeout";
        !is_for_workers
            && takers.peek().is_some()
            && takers.all(|kind| !kind.named_by.contains(&target))
    };
    let Some(&key) = own.set_among(is_foreign).first() else { return Ok(()) };
    let hint = match target {
        _ if ["engine", "manager"].contains(&key) => "",
        _ if key.starts_with("metrics_") => ", and set `metrics_url`",
        "unit" => ", and set it in the unit file",
        "container" | "compose" => ", and set it on the container",
        _ => "",
    };
    Err(Problem::new(key, format!("`{key}` has no effect with `{target}`: remove it{hint}")))
}

/// With the process's environment, folder and user.
pub(super) fn command_with(argv: Argv, keys: &Keys) -> Result<CommandTarget, Problem> {
    let env = keys.env.clone().unwrap_or_default();
    if env.keys().any(|name| name.is_empty() || name.contains(['=', '\0'])) {
        return Err(Problem::new("env", "a variable's name is empty or holds `=`: correct it"));
    }
    let (directory, user) = (keys.directory.clone(), keys.user.clone());
    Ok(CommandTarget { argv, env, directory, user })
}

/// Completes `api` to `api.service`, as systemctl does.
pub fn service_name(name: &str) -> Result<String, Problem> {
    const OTHER_KINDS: [&str; 10] = [
        "socket",
        "timer",
        "target",
        "mount",
        "automount",
        "path",
        "slice",
        "scope",
        "swap",
        "device",
    ];
    let stem = name.strip_suffix(".service").unwrap_or(name);
    let allowed = |c: char| c.is_ascii_alphanumeric() || ":-_.\\@".contains(c);
    let other_kind = name.rsplit_once('.').is_some_and(|(_, kind)| OTHER_KINDS.contains(&kind));
    if stem.len() > 1 && stem.ends_with('@') {
        let message = format!(
            "`{name}` is a template: name an instance, such as \"{stem}1.service\", \
             or in the configuration all of them with \"{stem}*.service\""
        );
        return Err(Problem::new("unit", message));
    }
    if stem.is_empty() || stem == "@" || !stem.chars().all(allowed) || other_kind {
        let message =
            format!("`{name}` is not the name of a service: write it like \"api.service\"");
        return Err(Problem::new("unit", message));
    }
    Ok(format!("{stem}.service"))
}
