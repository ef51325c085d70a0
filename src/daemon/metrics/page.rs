//! The page of metrics, made from the ledger and the latest readings.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use super::Samples;
use super::catalog::*;
use crate::events::{Clock, Decision, History, Ledger, MemberId, OpenRun, Reading};
use crate::model::Verdict;
use crate::policy::{Latest, LatestReadings};
use crate::report::{State, Status};
use crate::units::Now;

type Labels = Vec<(&'static str, String)>;

#[derive(Debug, Default)]
struct Page(BTreeMap<Metric, Vec<(Labels, f64)>>);

/// In the classic text format, which every scraper reads.
pub fn render(
    ledger: &Ledger,
    samples: &Samples,
    latest: &BTreeMap<String, LatestReadings>,
    log_is_failing: bool,
    now: Now,
) -> String {
    let mut page = Page::default();
    let version = vec![("version", env!("CARGO_PKG_VERSION").into())];
    page.add(BUILD_INFO, &version, 1);
    page.add(LOG_FAILING, &vec![], log_is_failing);
    for (name, history) in ledger.processes.iter().filter(|(_, past)| !past.target.is_empty()) {
        page.add_process(name, history);
        for status in Status::of(name, history, Some(now)) {
            let run = history.members.get(&status.member).and_then(|logged| logged.run.as_ref());
            let mut labels = vec![("process", name.clone())];
            labels.extend((!status.member.is_empty()).then(|| ("member", status.member.clone())));
            page.add_member(&labels, &status);
            if let Some(run) = run {
                let readings = latest.get(name).and_then(|members| members.get(&status.member));
                readings.into_iter().for_each(|readings| page.add_limits(&labels, readings));
                let id = MemberId { process: name.clone(), member: status.member };
                page.add_run(&labels, id, run, (samples, readings), now);
            }
        }
    }
    let (mut registry, mut out) = (Registry::with_prefix("rejuvd"), String::new());
    registry.register_collector(Box::new(page));
    // Writing to a string cannot fail.
    let _ = text::encode_registry(&mut out, &registry);
    // The crate writes OpenMetrics, which differs here only in how a counter is announced.
    out.replacen("\n# HELP rejuvd_runs ", "\n# HELP rejuvd_runs_total ", 1).replacen(
        "\n# TYPE rejuvd_runs ",
        "\n# TYPE rejuvd_runs_total ",
        1,
    )
}

/// With one more label, whose value is spelled as in the event log.
fn with(labels: &Labels, key: &'static str, value: impl serde::Serialize) -> Labels {
    let value = serde_json::to_value(value).unwrap_or_default();
    labels.iter().cloned().chain([(key, value.as_str().unwrap_or_default().into())]).collect()
}

impl Page {
    fn add(&mut self, metric: Metric, labels: &Labels, value: impl Into<f64>) {
        self.0.entry(metric).or_default().push((labels.clone(), value.into()));
    }

    fn add_process(&mut self, name: &str, history: &History) {
        let (labels, totals) = (&vec![("process", name.into())], history.totals);
        let (failed, rejuvenated, stopped) = (totals.failed, totals.rejuvenated, totals.stopped);
        for (outcome, runs) in
            [("failed", failed), ("rejuvenated", rejuvenated), ("stopped", stopped)]
        {
            self.add(RUNS, &with(labels, "outcome", outcome), runs as f64);
        }
        self.add(ALARM, labels, history.alarms.latest().is_some());
        self.add(PAUSED, labels, history.pause_in_force().is_some());
        self.add(OBSERVING, labels, history.observe);
        if let Some(decision) = &history.decision {
            self.add_decision(labels, decision);
        }
    }

    fn add_decision(&mut self, labels: &Labels, decision: &Decision) {
        for verdict in [Verdict::Restart, Verdict::Never, Verdict::Learning] {
            self.add(VERDICT, &with(labels, "verdict", verdict), verdict == decision.verdict);
        }
        let Some(due) = decision.due else { return };
        let metric = match due.clock {
            _ if due.after_onset => DUE_AFTER_ONSET_SECONDS,
            Clock::Uptime => DUE_UPTIME_SECONDS,
            Clock::Cpu => DUE_CPU_SECONDS,
            Clock::Memory => DUE_MEMORY_BYTES,
            Clock::Heap => DUE_HEAP_BYTES,
            Clock::Latency => DUE_LATENCY_SECONDS,
            Clock::Fds => DUE_OPEN_FDS,
            Clock::Counter => DUE_WORK,
        };
        self.add(metric, labels, due.value);
    }

    fn add_member(&mut self, labels: &Labels, status: &Status) {
        use State::{Failed, Restarting, Running, Starting, Stopped};
        for state in [Running, Starting, Restarting, Failed, Stopped] {
            self.add(STATE, &with(labels, "state", state), state == status.state);
        }
        // A pool's alarm and a member's own may be of one kind, and a series must come only once.
        for series in BTreeSet::from_iter(
            status.alarms.iter().map(|open| with(labels, "kind", open.alarm.kind)),
        ) {
            self.add(ALARMS, &series, 1);
        }
        if let Some(age) = status.uptime_s {
            self.add(UPTIME_SECONDS, labels, age);
        }
        if let Some(left) = status.restart_in_s {
            self.add(RESTART_IN_SECONDS, labels, left);
        }
        if let Some(lost) = &status.lost_workers {
            self.add(LOST_WORKERS, labels, lost.all.count as f64);
        }
        if let Some(forecast) = &status.forecast {
            self.add(
                FORECAST_LEFT_SECONDS,
                &with(labels, "reading", forecast.reading),
                forecast.left_s,
            );
        }
    }

    fn add_limits(&mut self, labels: &Labels, readings: &BTreeMap<Reading, Latest>) {
        for (reading, metric) in [
            (Reading::Memory, MEMORY_LIMIT_BYTES),
            (Reading::Heap, HEAP_LIMIT_BYTES),
            (Reading::Fds, OPEN_FDS_LIMIT),
        ] {
            if let Some(limit) = readings.get(&reading).and_then(|latest| latest.limit) {
                self.add(metric, labels, limit);
            }
        }
    }

    fn add_run(
        &mut self,
        labels: &Labels,
        id: MemberId,
        run: &OpenRun,
        (samples, latest): (&Samples, Option<&BTreeMap<Reading, Latest>>),
        now: Now,
    ) {
        for deferral in &run.deferrals {
            let held = (now.mono - deferral.since).as_secs_f64();
            self.add(DEFERRED_SECONDS, &with(labels, "gate", deferral.gate), held);
        }
        for (reading, metric) in [
            (Reading::Memory, MEMORY_BYTES),
            (Reading::Cpu, CPU_SECONDS),
            (Reading::Fds, OPEN_FDS),
            (Reading::Threads, THREADS),
            (Reading::Heap, HEAP_BYTES),
            (Reading::Latency, LATENCY_SECONDS),
            (Reading::Counter, WORK),
        ] {
            let sample = samples.get(&(id.clone(), reading));
            let sample = sample.filter(|it| it.run == run.id && it.good_until >= now.mono);
            let sampled = sample.map(|it| it.value);
            let judged = latest.and_then(|all| all.get(&reading)).map(|it| it.value);
            let value = match reading {
                // Of a service with several parts, only the policy knows which one decides.
                Reading::Memory => sampled.or(judged),
                // A sample may hold garbage.
                Reading::Heap => sampled.map(|raw| judged.unwrap_or(raw)),
                _ => sampled,
            };
            if let Some(value) = value {
                self.add(metric, labels, value);
            }
        }
    }
}

impl Collector for Page {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        for (metric, series) in &self.0 {
            let is_counter = *metric == RUNS;
            let kind = if is_counter { MetricType::Counter } else { MetricType::Gauge };
            let mut family = encoder.encode_descriptor(metric.0, metric.1, None, kind)?;
            for (labels, value) in series {
                let one = family.encode_family(labels)?;
                match is_counter {
                    true => ConstCounter::new(*value).encode(one)?,
                    false => ConstGauge::new(*value).encode(one)?,
                }
            }
        }
        Ok(())
    }
}
