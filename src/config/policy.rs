//! The validated policy of one process.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use rustix::process::Signal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::values::{Secret, Span};
use super::{Argv, AttachTarget, Keys, Monitoring, Problem, Restarting, Rules};
use crate::units::from_seconds;

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Make planned restarts
    #[default]
    Act,
    /// Decide and log, but make no planned restart
    Observe,
}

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
    Command(CommandTarget),
    Attached(Box<AttachTarget>),
}

impl Target {
    /// A command with the environment, folder and user of a supervised one, or else the daemon's.
    pub fn beside(&self, argv: Argv) -> CommandTarget {
        match self {
            Self::Command(own) => CommandTarget { argv, ..own.clone() },
            _ => CommandTarget::plain(argv),
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Unit(unit) => write!(out, "unit {}", unit.name),
            Self::Command(command) => write!(out, "command {}", command.argv),
            Self::Attached(attached) => attached.finder.fmt(out),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Policy {
    pub target: Target,
    pub replicas: Option<usize>,
    pub mode: Mode,
    pub rules: Rules,
    pub monitoring: Monitoring,
    pub ladders: Vec<super::Ladder>,
    pub restarting: Restarting,
    pub stop_signal: Signal,
    pub stop_timeout: Duration,
    pub max_backoff: Duration,
    pub version_command: Option<Argv>,
}

/// The value of a duration key, or its default in seconds.
pub(super) fn span_or(span: Option<Span>, seconds: u64) -> Duration {
    span.map_or(Duration::from_secs(seconds), |span| span.0)
}

impl Policy {
    pub fn new(own: Keys, defaults: &Keys) -> Result<Self, Problem> {
        check_keys_fit_target(&own)?;
        super::pool::check_own(&own)?;
        let own_signal = own.stop_signal.map(|signal| signal.0);
        let mut keys = own.or(defaults);
        if let (Some(env), Some(shared)) = (&mut keys.env, &defaults.env) {
            for (name, value) in shared {
                env.entry(name.clone()).or_insert_with(|| value.clone());
            }
        }
        Ok(Self {
            replicas: super::pool::replicas(&keys)?,
            target: target(&keys, own_signal)?,
            mode: keys.mode.unwrap_or_default(),
            rules: keys.rule_keys().for_daemon()?,
            monitoring: Monitoring::new(&keys)?,
            ladders: super::levels::ladders(&keys)?,
            restarting: Restarting::new(&keys)?,
            stop_signal: keys.stop_signal.map_or(Signal::TERM, |signal| signal.0),
            stop_timeout: span_or(keys.stop_timeout, 30),
            max_backoff: span_or(keys.max_backoff, 30),
            version_command: keys.version_command,
        })
    }

    pub fn min_age(&self) -> Duration {
        from_seconds(self.rules.min_age)
    }

    /// Whether rejuvd, and nobody else, starts the process again when it ends.
    pub fn supervises(&self) -> bool {
        matches!(self.target, Target::Command(_))
    }
}

/// A key that the target would ignore is a mistake, unless it only comes from `[defaults]`.
fn check_keys_fit_target(own: &Keys) -> Result<(), Problem> {
    let (target, foreign): (_, &[&str]) = match own.target_keys()[..] {
        [first, second, ..] => {
            let message = format!("`{first}` and `{second}` both name the process: keep one");
            return Err(Problem::new(second, message));
        }
        ["unit"] => ("unit", &["env", "directory", "user", "stop_signal", "stop_timeout"]),
        [other] => (other, &["manager"]),
        [] => return Ok(()),
    };
    let mut foreign = foreign.to_vec();
    if matches!(target, "unit" | "command") {
        foreign.extend(["restart", "restart_timeout", "unknown_exit"]);
    }
    match own.set_among(&foreign).first() {
        Some(key) => {
            let hint = if target == "unit" { ", and set it in the unit file" } else { "" };
            Err(Problem::new(
                key,
                format!("`{key}` has no effect with `{target}`: remove it{hint}"),
            ))
        }
        None => Ok(()),
    }
}

fn target(keys: &Keys, own_signal: Option<Signal>) -> Result<Target, Problem> {
    if let Some(attached) = AttachTarget::new(keys, own_signal)? {
        return Ok(Target::Attached(Box::new(attached)));
    }
    if let Some(name) = &keys.unit {
        let manager = keys.manager.unwrap_or_default();
        return Ok(Target::Unit(UnitTarget { name: super::pool::unit_name(name)?, manager }));
    }
    let Some(argv) = keys.command.clone() else {
        let message = "nothing to watch: add unit = \"NAME.service\", command = [\"program\"], \
                       or one of `pidfile`, `pid_command` and `match`";
        return Err(Problem::new("", message));
    };
    Ok(Target::Command(command_with(argv, keys)?))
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
