//! The keys about readings: the clock, the forecast and the onset of aging.

use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::Objective;
use super::policy::span_or;
use super::values::Quantity;
use super::{Endpoint, Keys, PodPage, Problem, Source};
use crate::events::{Clock, Reading};
use crate::units::TimeUnit;

const SHORTEST_SAMPLE_GAP: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum ClockChoice {
    /// Uptime, until another clock predicts the failures better
    #[default]
    Auto,
    /// Time since the start
    Uptime,
    /// CPU time used
    Cpu,
    /// Memory in use
    Memory,
    /// The heap that is left after collections
    Heap,
    /// The time that a request takes
    Latency,
    /// Open files
    Fds,
    /// Work done, as `counter` reports it
    Counter,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum ForecastMode {
    /// Make no forecast
    Off,
    /// Only warn
    Warn,
    /// Restart before the limit is reached
    Act,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum CleanExit {
    /// A failure if a reading was at its limit, and otherwise a stop
    #[default]
    Auto,
    /// Always a stop
    Stop,
    /// Always a failure
    Failure,
}

/// A reading at or above a value.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "a table, such as { reading = \"memory\", above = \"1GiB\" }"
)]
pub struct ThresholdKeys {
    /// What is measured.
    reading: Reading,
    /// A size for memory or the heap, a duration for CPU time or latency, and otherwise a number.
    above: Quantity,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Threshold {
    pub reading: Reading,
    pub above: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Monitoring {
    pub every: Duration,
    /// `None` leaves the choice to the evidence.
    pub clock: Option<Clock>,
    /// `None` warns until a failure at the limit confirms it, and then acts.
    pub forecast: Option<ForecastMode>,
    pub memory_limit: Option<f64>,
    pub heap_limit: Option<f64>,
    pub fds_limit: Option<f64>,
    pub clean_exit: CleanExit,
    /// The cost of a second at twice the latency of a fresh run, unless that is free.
    pub slow_cost_rate: Option<f64>,
    pub onset: Option<Threshold>,
    /// The service's own Prometheus page.
    pub metrics: Option<Endpoint>,
    /// The same for a workload.
    pub pod_page: Option<PodPage>,
    pub counter: Option<Source>,
    /// The counter is a level that may fall, and not a total of work done.
    pub counter_is_gauge: bool,
}

impl Monitoring {
    pub(super) fn new(keys: &Keys) -> Result<Self, Problem> {
        let every = span_or(keys.sample_every, 10);
        if every < SHORTEST_SAMPLE_GAP {
            return Err(Problem::new("sample_every", "`sample_every` is under 10ms: raise it"));
        }
        let clock = match keys.clock.unwrap_or_default() {
            ClockChoice::Auto => None,
            ClockChoice::Uptime => Some(Clock::Uptime),
            ClockChoice::Cpu => Some(Clock::Cpu),
            ClockChoice::Memory => Some(Clock::Memory),
            ClockChoice::Heap => Some(Clock::Heap),
            ClockChoice::Latency => Some(Clock::Latency),
            ClockChoice::Fds => Some(Clock::Fds),
            ClockChoice::Counter => Some(Clock::Counter),
        };
        if keys.onset.is_some() && clock.is_some_and(|clock| clock != Clock::Uptime) {
            return Err(Problem::new(
                "clock",
                "with `onset`, age is the time since it: remove `clock`",
            ));
        }
        let on_counter = [
            ("clock", clock == Some(Clock::Counter)),
            ("onset", keys.onset.as_ref().is_some_and(|onset| onset.reading == Reading::Counter)),
        ];
        let pod_page = PodPage::new(keys)?;
        let has_counter =
            keys.counter.is_some() || keys.metrics_url.is_some() || pod_page.is_some();
        if let Some((key, _)) = on_counter.iter().find(|(_, is)| *is && !has_counter) {
            let remedy = match keys.workload {
                Some(_) => "set `metrics_port`",
                None => "add `counter` or `metrics_url` in the configuration file",
            };
            let message = format!("`{key}` uses the counter, but there is none: {remedy}");
            return Err(Problem::new(key, message));
        }
        let value = |key, reading, quantity: &Quantity| match quantity.of(reading) {
            Ok(0.0) => Err(Problem::zero(key)),
            other => other.map_err(|error| Problem::new(key, error)),
        };
        let limit = |key, reading, given: &Option<Quantity>| {
            given.as_ref().map(|quantity| value(key, reading, quantity)).transpose()
        };
        let onset = keys.onset.as_ref().map(|ThresholdKeys { reading, above }| {
            Ok(Threshold { reading: *reading, above: value("onset", *reading, above)? })
        });
        let slow_cost_rate = keys.slow_cost_rate.map(|rate| rate.0).filter(|rate| *rate > 0.0);
        if slow_cost_rate.is_some() && keys.objective == Some(Objective::Availability) {
            return Err(Problem::new(
                "slow_cost_rate",
                "a slow service is still available: set `objective` to \"cost\", or `slow_cost_rate` to 0",
            ));
        }
        Ok(Self {
            every,
            clock,
            forecast: keys.forecast,
            memory_limit: limit("memory_limit", Reading::Memory, &keys.memory_limit)?,
            heap_limit: limit("heap_limit", Reading::Heap, &keys.heap_limit)?,
            fds_limit: limit("fds_limit", Reading::Fds, &keys.fds_limit)?,
            clean_exit: keys.clean_exit.unwrap_or_default(),
            slow_cost_rate: slow_cost_rate.map(|rate| rate / TimeUnit::Seconds.rate_period()),
            onset: onset.transpose()?,
            metrics: keys.metrics_url.as_ref().map(|url| url.endpoint(keys)),
            pod_page,
            counter: keys.counter.as_ref().map(|counter| counter.source(keys)).transpose()?,
            counter_is_gauge: keys.counter.as_ref().is_some_and(|counter| counter.gauge),
        })
    }

    /// The one that the policy gives.
    pub fn limit(&self, reading: Reading) -> Option<f64> {
        match reading {
            Reading::Memory => self.memory_limit,
            Reading::Heap => self.heap_limit,
            Reading::Fds => self.fds_limit,
            Reading::Cpu | Reading::Threads | Reading::Counter | Reading::Latency => None,
        }
    }

    /// Whether a forecast brings about restarts.
    pub fn acts_on_forecast(&self, has_failed_at_limit: bool) -> bool {
        self.forecast.map_or(has_failed_at_limit, |mode| mode == ForecastMode::Act)
    }

    /// Whether the reading only ever adds up from the start of the run.
    pub fn is_total(&self, reading: Reading) -> bool {
        reading == Reading::Cpu || (reading == Reading::Counter && !self.counter_is_gauge)
    }
}
