//! Requests to the daemon, over a Unix socket in the state folder.
//!
//! A connection carries one line of JSON each way.

mod access;
mod client;
mod progress;
mod server;

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::Path;
use std::time::Duration;

pub(super) use access::admit;
pub use client::ask;
pub use progress::{Progress, Standing};
use serde::{Deserialize, Serialize};
pub(super) use server::{Call, Server};

use crate::coordination::fleet::FleetStatus;
use crate::events::{History, PastRun, RunSeries};
use crate::policy::{Control, Imported, LatestReadings};
use crate::text::{BadInput, did_you_mean};

const SOCKET: &str = "control";
/// In bytes. The longest request is an import of a window of runs, each with its readings.
const LONGEST_LINE: u64 = 1 << 20;

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "request", rename_all = "snake_case")]
pub enum Request {
    Import {
        process: String,
        runs: Vec<PastRun>,
    },
    Control {
        process: String,
        control: Control,
    },
    Reload,
    /// Unless `is_wanted`, it is given only while the log cannot be written or discovery fails.
    Overview {
        is_wanted: bool,
    },
    /// Those of all processes, unless it names one.
    Readings {
        process: Option<String>,
    },
    /// The thinned readings of its open runs.
    Series {
        process: String,
    },
    Fleet {
        #[serde(rename = "of_fleet")]
        request: FleetRequest,
    },
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FleetRequest {
    Status,
    Pause { process: String, length: Option<Duration> },
    Resume { process: String },
    Drop { host: String },
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "reply", rename_all = "snake_case")]
pub enum Reply {
    Imported(Box<Imported>),
    Overview {
        processes: BTreeMap<String, Box<History>>,
        log_is_failing: bool,
        #[serde(default)]
        discovery_error: Option<String>,
    },
    Readings {
        processes: BTreeMap<String, LatestReadings>,
    },
    Series {
        runs: Vec<RunSeries>,
    },
    Fleet(FleetStatus),
    Done {
        message: String,
    },
    /// The request was at fault, and nothing was done.
    Refused {
        reason: String,
    },
    Failed {
        reason: String,
    },
}

impl Reply {
    /// For any reply but the one that was hoped for.
    pub fn into_error(self) -> anyhow::Error {
        match self {
            Self::Refused { reason } => BadInput(reason).into(),
            Self::Failed { reason } => anyhow::anyhow!(reason),
            _ => anyhow::anyhow!("the daemon answered another question: restart it"),
        }
    }
}

/// Says that `name` is not among the `known` processes.
pub fn no_such_process<'a>(name: &str, known: impl IntoIterator<Item = &'a String>) -> String {
    let remedy = did_you_mean(name, known.into_iter().map(String::as_str))
        .unwrap_or_else(|| "add it to the configuration first".into());
    format!("there is no process `{name}`: {remedy}")
}

/// A socket's address holds only 107 bytes, so a long path is reached through the open folder.
fn at_socket<T>(dir: &Path, act: impl Fn(&Path) -> io::Result<T>) -> io::Result<T> {
    let path = dir.join(SOCKET);
    if path.as_os_str().len() < 100 {
        return act(&path);
    }
    let folder = File::open(dir)?;
    act(Path::new(&format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd())))
}
