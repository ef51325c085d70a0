//! Watches running services for a short while, for `rejuvd scan`.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use futures_util::future::join_all;

use crate::events::Reading;
use crate::model::trend::Track;
use crate::probe::readings::{Host, Meter, Reporter, Service};

/// The watch is cut into this many steps, with a sample at each end.
const STEPS: u32 = 20;
/// The readings that are followed, and the least rise over the watch that is worth a word.
const NOTABLE: [(Reading, f64); 3] =
    [(Reading::Memory, 1_048_576.0), (Reading::Fds, 8.0), (Reading::Threads, 8.0)];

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

/// How one service is measured.
pub struct Gauge {
    meter: Meter,
    reporter: Option<Box<dyn Reporter>>,
}

/// The trend of each reading of one service, and its limit.
#[derive(Default)]
pub struct Trends(BTreeMap<Reading, (Track, Option<f64>)>);

impl Gauge {
    pub fn of(service: Service) -> Self {
        Self { meter: Meter::new(service), reporter: None }
    }

    pub fn relying_on(reporter: impl Reporter + 'static) -> Self {
        Self { meter: Meter::default(), reporter: Some(Box::new(reporter)) }
    }

    async fn ask(&mut self) {
        if let Some(reporter) = &self.reporter {
            self.meter.take_in(reporter.report().await.unwrap_or_default());
        }
    }
}

/// Gives nothing for a watch of no length.
pub async fn watch<K>(gauges: Vec<(K, Gauge)>, length: Duration) -> Vec<(K, Trends)> {
    if gauges.is_empty() || length.is_zero() {
        return Vec::new();
    }
    let mut watched =
        Vec::from_iter(gauges.into_iter().map(|(key, it)| (key, it, Trends::default())));
    let (mut host, began) = (Host::new(), Instant::now());
    for step in 0..=STEPS {
        tokio::time::sleep((length / STEPS * step).saturating_sub(began.elapsed())).await;
        join_all(watched.iter_mut().map(|(_, gauge, _)| gauge.ask())).await;
        host.forget_before(Instant::now());
        for (_, gauge, trends) in &mut watched {
            let Some(measurement) = gauge.meter.read(&mut host) else { continue };
            for (reading, value) in measurement.values.iter().copied() {
                let (track, limit) = trends.0.entry(reading).or_default();
                track.add(began.elapsed().as_secs_f64(), value);
                *limit = measurement.limit(reading);
            }
        }
    }
    watched.into_iter().map(|(key, _, trends)| (key, trends)).collect()
}

/// In seconds, until the first limit.
pub fn time_left(all: &[Growth]) -> f64 {
    all.iter().filter_map(|growth| growth.left_s).fold(f64::INFINITY, f64::min)
}

impl Trends {
    pub fn is_complete(&self) -> bool {
        NOTABLE.iter().all(|(reading, _)| self.0.contains_key(reading))
    }

    pub fn has_memory(&self) -> bool {
        self.0.contains_key(&Reading::Memory)
    }

    pub fn growth(&self) -> Vec<Growth> {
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
