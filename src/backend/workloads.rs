//! What `rejuvd scan` sees of a cluster.

use std::time::Duration;

use jiff::Timestamp;

use crate::config::WorkloadId;

pub struct Survey {
    pub workloads: Vec<Seen>,
    /// The one namespace that was looked at, if the user may not list them all.
    pub only_in: Option<String>,
}

pub struct Seen {
    pub id: WorkloadId,
    pub is_annotated: bool,
    pub pods: usize,
    /// Of the containers that its pods have now, for any cause.
    pub restarts: u64,
    /// At most one for each container, since Kubernetes keeps only the latest.
    pub crashes: Vec<Crash>,
}

pub struct Crash {
    pub ended: Timestamp,
    pub uptime: Option<Duration>,
    pub is_oom_kill: bool,
    pub cause: String,
    pub limit: Option<f64>,
}
