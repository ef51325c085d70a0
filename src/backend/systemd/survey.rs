//! A short look at every service that systemd has loaded. It loads and changes nothing.

use std::collections::BTreeMap;
use std::time::Duration;

use super::error::Error;
use super::listing::{Loaded, loaded_services};
use crate::backend::growth::{self, Gauge, Growth};
use crate::config::Manager;

/// What was seen of one service.
#[derive(Debug, Default)]
pub struct Seen {
    pub is_running: bool,
    pub is_oneshot: bool,
    pub refuses_restarts: bool,
    /// `RuntimeMaxSec=`, in seconds.
    pub runtime_max: Option<f64>,
    /// It ran, but its memory or its open files could not be read.
    pub is_hidden: bool,
    pub growth: Vec<Growth>,
}

/// Every loaded service by name, after watching those that run for `watch`.
pub async fn survey(manager: Manager, watch: Duration) -> Result<BTreeMap<String, Seen>, Error> {
    let (mut all, mut gauges) = (BTreeMap::new(), Vec::new());
    for Loaded { name, seen, service } in loaded_services(manager).await? {
        if seen.is_running && !seen.is_oneshot {
            gauges.push((name.clone(), Gauge::of(service)));
        }
        all.insert(name, seen);
    }
    for (name, trends) in growth::watch(gauges, watch).await {
        all.entry(name).and_modify(|seen| {
            (seen.is_hidden, seen.growth) = (!trends.is_complete(), trends.growth());
        });
    }
    Ok(all)
}
