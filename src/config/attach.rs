//! The keys of a process that somebody else started, and that a command restarts.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use rustix::process::Signal;
use schemars::JsonSchema;
use serde::Deserialize;

use super::policy::span_or;
use super::target::command_with;
use super::{CommandTarget, Keys, Problem};

/// What a process must have to be the one that is meant.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table, such as match = { executable = \"/srv/app\" }")]
pub struct Match {
    /// An absolute path, or a bare file name.
    pub executable: Option<PathBuf>,
    /// Words that its command line holds.
    #[serde(default)]
    pub arguments: Vec<String>,
    /// A name or uid.
    pub user: Option<String>,
}

/// What an end counts as when its exit status cannot be seen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum UnknownExit {
    /// A failure if it left its pidfile behind, and otherwise a stop.
    #[default]
    Auto,
    Stop,
    Failure,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Finder {
    Pidfile(PathBuf),
    Command(CommandTarget),
    Match(Match),
}

impl fmt::Display for Finder {
    /// Arguments are left out: they may hold secrets.
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Pidfile(path) => write!(out, "pidfile {}", path.display()),
            Self::Command(command) => write!(out, "pid_command {}", command.argv),
            Self::Match(Match { executable: Some(path), .. }) => {
                write!(out, "match {}", path.display())
            }
            Self::Match(_) => out.write_str("match by arguments"),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct AttachTarget {
    pub finder: Finder,
    pub restart: CommandTarget,
    pub restart_timeout: Duration,
    /// With this, rejuvd stops the old run itself, before it runs `restart`.
    pub stop_signal: Option<Signal>,
    pub unknown_exit: UnknownExit,
}

impl AttachTarget {
    /// `stop_signal` is the process's own: a default meant for commands must not signal this one.
    pub(super) fn new(keys: &Keys, stop_signal: Option<Signal>) -> Result<Option<Self>, Problem> {
        let finder = match (&keys.pidfile, &keys.pid_command, &keys.r#match) {
            (Some(path), ..) => Finder::Pidfile(path.clone()),
            (_, Some(argv), _) => Finder::Command(command_with(argv.clone(), keys)?),
            (.., Some(wanted)) => Finder::Match(wanted.validate()?),
            _ => return Ok(None),
        };
        let Some(restart) = keys.restart.clone() else {
            let message =
                "nothing says how to restart it: add restart = [\"program\", \"argument\"]";
            return Err(Problem::new("restart", message));
        };
        let restart_timeout = span_or(keys.restart_timeout, 120);
        if restart_timeout.is_zero() {
            return Err(Problem::zero("restart_timeout"));
        }
        let (restart, unknown_exit) =
            (command_with(restart, keys)?, keys.unknown_exit.unwrap_or_default());
        Ok(Some(Self { finder, restart, restart_timeout, stop_signal, unknown_exit }))
    }
}

impl Match {
    fn validate(&self) -> Result<Self, Problem> {
        let message = match &self.executable {
            None if self.arguments.is_empty() => {
                "`match` is too wide: add `executable` or `arguments`"
            }
            Some(path) if path.is_relative() && path.components().count() != 1 => {
                "`executable` is an absolute path or a bare file name: correct it"
            }
            _ if self.arguments.iter().any(|word| word.trim().is_empty()) => {
                "one of `arguments` is empty: remove it"
            }
            _ => return Ok(self.clone()),
        };
        Err(Problem::new("match", message))
    }
}
