//! The metrics. Their names and labels are promised for good.

use std::collections::BTreeMap;
use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use super::Samples;
use crate::events::{Clock, Decision, History, Ledger, MemberId, OpenRun, Reading};
use crate::model::Verdict;
use crate::report::{State, Status};
use crate::units::Now;

type Labels = Vec<(&'static str, String)>;
/// A name without the prefix, and its help.
type Metric = (&'static str, &'static str);

const RUNS: Metric = ("runs", "Runs that have ended, by outcome.");

#[derive(Debug, Default)]
struct Page(BTreeMap<Metric, Vec<(Labels, f64)>>);

/// In the classic text format, which every scraper reads.
pub fn render(ledger: &Ledger, samples: &Samples, log_is_failing: bool, now: Now) -> String {
    let mut page = Page::default();
    let version = vec![("version", env!("CARGO_PKG_VERSION").into())];
    page.add(("build_info", "The version of rejuvd."), &version, 1);
    page.add(("log_failing", "Whether the event log cannot be written."), &vec![], log_is_failing);
    for (name, history) in ledger.processes.iter().filter(|(_, past)| !past.target.is_empty()) {
        page.add_process(name, history);
        for status in Status::of(name, history, Some(now)) {
            let run = history.members.get(&status.member).and_then(|logged| logged.run.as_ref());
            let mut labels = vec![("process", name.clone())];
            labels.extend((!status.member.is_empty()).then(|| ("member", status.member.clone())));
            page.add_member(&labels, &status);
            if let Some(run) = run {
                let id = MemberId { process: name.clone(), member: status.member };
                page.add_run(&labels, id, run, samples, now);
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
        self.add(
            ("alarm", "Whether something needs a person."),
            labels,
            history.alarms.latest().is_some(),
        );
        self.add(("paused", "Whether restarts are paused."), labels, history.pause.is_some());
        self.add(("observing", "Whether the mode is observe."), labels, history.observe);
        if let Some(decision) = &history.decision {
            self.add_decision(labels, decision);
        }
    }

    fn add_decision(&mut self, labels: &Labels, decision: &Decision) {
        for verdict in [Verdict::Restart, Verdict::Never, Verdict::Learning] {
            let metric = ("verdict", "1 for what the estimator concludes.");
            self.add(metric, &with(labels, "verdict", verdict), verdict == decision.verdict);
        }
        let Some(due) = decision.due else { return };
        let metric = match due.clock {
            _ if due.after_onset => {
                ("due_after_onset_seconds", "The time aged at which a run is due.")
            }
            Clock::Uptime => ("due_uptime_seconds", "The uptime at which a run is due."),
            Clock::Cpu => ("due_cpu_seconds", "The CPU time at which a run is due."),
            Clock::Memory => ("due_memory_bytes", "The memory at which a run is due."),
            Clock::Heap => ("due_heap_bytes", "The heap at which a run is due."),
            Clock::Latency => ("due_latency_seconds", "The latency at which a run is due."),
            Clock::Fds => ("due_open_fds", "The open files at which a run is due."),
            Clock::Counter => ("due_work", "The count at which a run is due."),
        };
        self.add(metric, labels, due.value);
    }

    fn add_member(&mut self, labels: &Labels, status: &Status) {
        use State::{Failed, Restarting, Running, Starting, Stopped};
        for state in [Running, Starting, Restarting, Failed, Stopped] {
            let metric = ("state", "1 for the state that it is in.");
            self.add(metric, &with(labels, "state", state), state == status.state);
        }
        if let Some(age) = status.uptime_s {
            self.add(("uptime_seconds", "The uptime of the current run."), labels, age);
        }
        if let Some(left) = status.restart_in_s {
            self.add(("restart_in_seconds", "The time until a restart is due."), labels, left);
        }
        if let Some(lost) = &status.lost_workers {
            let metric = ("lost_workers", "Workers that crashed or were killed.");
            self.add(metric, labels, lost.all.count as f64);
        }
        if let Some(forecast) = &status.forecast {
            let metric = ("forecast_left_seconds", "The time until a reading reaches its limit.");
            self.add(metric, &with(labels, "reading", forecast.reading), forecast.left_s);
        }
    }

    fn add_run(
        &mut self,
        labels: &Labels,
        id: MemberId,
        run: &OpenRun,
        samples: &Samples,
        now: Now,
    ) {
        for deferral in &run.deferrals {
            let metric =
                ("deferred_seconds", "The time since a gate first held this run's restart.");
            let held = (now.mono - deferral.since).as_secs_f64();
            self.add(metric, &with(labels, "gate", deferral.gate), held);
        }
        for (reading, metric) in [
            (Reading::Memory, ("memory_bytes", "The memory that the run uses.")),
            (Reading::Cpu, ("cpu_seconds", "The CPU time that the run has used.")),
            (Reading::Fds, ("open_fds", "The files that the run has open.")),
            (Reading::Threads, ("threads", "The threads that the run has.")),
            (Reading::Heap, ("heap_bytes", "The heap that the run uses.")),
            (Reading::Latency, ("latency_seconds", "The mean time of the run's latest requests.")),
            (Reading::Counter, ("work", "The `counter`, with its resets added up.")),
        ] {
            let sample = samples.get(&(id.clone(), reading));
            if let Some(sample) = sample.filter(|it| it.run == run.id && it.good_until >= now.mono)
            {
                self.add(metric, labels, sample.value);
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
