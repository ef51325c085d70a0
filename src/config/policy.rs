//! The validated policy of one process.

use std::sync::Arc;
use std::time::Duration;

use rustix::process::Signal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::values::Span;
use super::{Argv, Keys, Monitoring, Problem, Restarting, Rules, Target};
use crate::events::Discovered;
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

#[derive(Clone, Debug, PartialEq)]
pub struct Policy {
    pub target: Target,
    pub replicas: Option<usize>,
    /// Its workers are a process of their own, and are restarted in its place.
    pub is_master: bool,
    /// It is one pool with its namesakes on other hosts.
    pub fleet: bool,
    pub mode: Mode,
    /// These three are large, and mostly the same from one process to the next, which then share them.
    pub rules: Arc<Rules>,
    pub monitoring: Arc<Monitoring>,
    pub restarting: Arc<Restarting>,
    pub ladders: Vec<super::Ladder>,
    pub stop_signal: Signal,
    pub stop_timeout: Duration,
    pub max_backoff: Duration,
    pub version_command: Option<Argv>,
    /// No file names it: these labels do.
    pub discovered: Option<Box<Discovered>>,
    /// Why they are not in force.
    pub bad_label: Option<String>,
}

/// The value of a duration key, or its default in seconds.
pub(super) fn span_or(span: Option<Span>, seconds: u64) -> Duration {
    span.map_or(Duration::from_secs(seconds), |span| span.0)
}

impl Policy {
    pub fn new(own: Keys, defaults: &Keys) -> Result<Self, Problem> {
        super::target::check_keys(&own, own.workers.is_some() || defaults.workers.is_some())?;
        super::pool::check_own(&own)?;
        super::workload::check_own(&own)?;
        let own_signal = own.stop_signal.map(|signal| signal.0);
        let webhook_format = super::notify::own_format(&own, defaults);
        let keys = Keys { webhook_format, ..own }.or(defaults);
        let mut keys = super::workload::without_local_keys(keys);
        if let (Some(env), Some(shared)) = (&mut keys.env, &defaults.env) {
            for (name, value) in shared {
                env.entry(name.clone()).or_insert_with(|| value.clone());
            }
        }
        Ok(Self {
            replicas: super::pool::replicas(&keys)?,
            is_master: false,
            fleet: keys.fleet.unwrap_or_default(),
            target: Target::new(&keys, own_signal)?,
            mode: keys.mode.unwrap_or_default(),
            rules: keys.rule_keys().for_daemon()?.into(),
            monitoring: Monitoring::new(&keys)?.into(),
            ladders: super::levels::ladders(&keys)?,
            restarting: Restarting::new(&keys)?.into(),
            stop_signal: keys.stop_signal.map_or(Signal::TERM, |signal| signal.0),
            stop_timeout: span_or(keys.stop_timeout, 30),
            max_backoff: span_or(keys.max_backoff, 30),
            version_command: keys.version_command,
            discovered: None,
            bad_label: None,
        })
    }

    pub(super) fn share_with(&mut self, other: &Self) {
        fn share<T: PartialEq>(own: &mut Arc<T>, other: &Arc<T>) {
            if own == other {
                *own = other.clone();
            }
        }
        share(&mut self.rules, &other.rules);
        share(&mut self.monitoring, &other.monitoring);
        share(&mut self.restarting, &other.restarting);
    }

    pub fn min_age(&self) -> Duration {
        from_seconds(self.rules.min_age)
    }
}
