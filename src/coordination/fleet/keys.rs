//! The keys of one fleet. No name in them has a slash.

use crate::config::check_name;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    /// The format, and which life of etcd's data this is.
    Charter,
    /// It is there while the host's lease lasts.
    Host(String),
    /// By process and host.
    Members(String, String),
    Pause(String),
    /// By process, and a name for the run.
    Run(String, String),
}

/// What all the keys of a fleet begin with.
#[derive(Clone)]
pub struct Prefix(String);

impl Prefix {
    pub fn of(fleet: &str) -> Self {
        Self(format!("rejuvd/{fleet}/"))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// That of all the keys that bear on whether a process may be restarted.
    pub fn state_of(&self, process: &str) -> String {
        format!("{}state/{process}/", self.0)
    }

    pub fn path(&self, key: &Key) -> String {
        match key {
            Key::Charter => format!("{}format", self.0),
            Key::Host(host) => format!("{}hosts/{host}", self.0),
            Key::Members(process, host) => format!("{}on/{host}", self.state_of(process)),
            Key::Pause(process) => format!("{}pause", self.state_of(process)),
            Key::Run(process, run) => format!("{}runs/{process}/{run}", self.0),
        }
    }

    /// `None` for a key that a later release may have a use for.
    pub fn key(&self, path: &[u8]) -> Option<Key> {
        let rest = str::from_utf8(path).ok()?.strip_prefix(&self.0)?;
        let parts = Vec::from_iter(rest.split('/'));
        let name = |part: &str| check_name(part).ok().map(|()| part.to_string());
        Some(match parts[..] {
            ["format"] => Key::Charter,
            ["hosts", host] => Key::Host(name(host)?),
            ["state", process, "on", host] => Key::Members(name(process)?, name(host)?),
            ["state", process, "pause"] => Key::Pause(name(process)?),
            ["runs", process, run] => Key::Run(name(process)?, name(run)?),
            _ => return None,
        })
    }
}
