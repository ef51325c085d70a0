//! A short look at every service that systemd has loaded. It loads and changes nothing.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::error::Error;
use super::listing::{Loaded, loaded_services};
use crate::config::Manager;
use crate::events::Reading;
use crate::model::trend::Track;
use crate::probe::readings::{Host, Meter};

/// The watch is cut into this many steps, with a sample at each end.
const STEPS: u32 = 20;
/// The readings that are followed, and the least rise over the watch that is worth a word.
const NOTABLE: [(Reading, f64); 3] =
    [(Reading::Memory, 1_048_576.0), (Reading::Fds, 8.0), (Reading::Threads, 8.0)];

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

/// A reading that rose steadily.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct Growth {
    pub reading: Reading,
    pub value: f64,
    /// Per second.
    pub rise: f64,
    pub limit: Option<f64>,
    /// Until `limit`, at this pace.
    pub left_s: Option<f64>,
}

/// The trend of each reading of one service, and its limit.
#[derive(Default)]
struct Trends(BTreeMap<Reading, (Track, Option<f64>)>);

/// Every loaded service by name, after watching those that run for `watch`.
pub async fn survey(manager: Manager, watch: Duration) -> Result<BTreeMap<String, Seen>, Error> {
    let (mut all, mut watched) = (BTreeMap::new(), Vec::new());
    for Loaded { name, seen, service } in loaded_services(manager).await? {
        if seen.is_running && !seen.is_oneshot && !watch.is_zero() {
            watched.push((name.clone(), Meter::new(service), Trends::default()));
        }
        all.insert(name, seen);
    }
    if watched.is_empty() {
        return Ok(all);
    }
    let (mut host, began) = (Host::new(), Instant::now());
    for step in 0..=STEPS {
        tokio::time::sleep((watch / STEPS * step).saturating_sub(began.elapsed())).await;
        host.forget_before(Instant::now());
        for (_, meter, trends) in &mut watched {
            let Some(measurement) = meter.read(&mut host) else { continue };
            for (reading, value) in measurement.values.iter().copied() {
                let (track, limit) = trends.0.entry(reading).or_default();
                track.add(began.elapsed().as_secs_f64(), value);
                *limit = measurement.limit(reading);
            }
        }
    }
    for (name, _, trends) in watched {
        all.entry(name).and_modify(|seen| {
            seen.is_hidden = NOTABLE.iter().any(|(reading, _)| !trends.0.contains_key(reading));
            seen.growth = trends.growth();
        });
    }
    Ok(all)
}

impl Trends {
    fn growth(&self) -> Vec<Growth> {
        let rising =
            NOTABLE.into_iter().filter_map(|(reading, notable)| {
                let (track, limit) = self.0.get(&reading)?;
                let (rise, (now, value)) = (track.rise()?, track.latest());
                let left_s = limit.and_then(|limit| Some((track.reaches(limit)? - now).max(0.0)));
                (track.is_steady() && rise * (now - track.first_at()) >= notable)
                    .then_some(Growth { reading, value, rise, limit: *limit, left_s })
            });
        rising.collect()
    }
}
