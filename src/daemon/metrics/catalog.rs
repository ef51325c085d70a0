//! Every metric. Their names and labels are promised for good.

/// A name without the prefix, and its help.
pub type Metric = (&'static str, &'static str);

macro_rules! metrics {
    ($($constant:ident = $name:literal, $help:literal;)*) => {
        $(pub const $constant: Metric = ($name, $help);)*

        #[cfg(test)]
        const ALL: &[Metric] = &[$($constant),*];
    };
}

metrics! {
    RUNS = "runs", "Runs that have ended, by outcome.";
    BUILD_INFO = "build_info", "The version of rejuvd.";
    LOG_FAILING = "log_failing", "Whether the event log cannot be written.";
    ALARM = "alarm", "Whether something needs a person.";
    PAUSED = "paused", "Whether restarts are paused.";
    OBSERVING = "observing", "Whether the mode is observe.";
    VERDICT = "verdict", "1 for what the estimator concludes.";
    DUE_AFTER_ONSET_SECONDS = "due_after_onset_seconds", "The time aged at which a run is due.";
    DUE_UPTIME_SECONDS = "due_uptime_seconds", "The uptime at which a run is due.";
    DUE_CPU_SECONDS = "due_cpu_seconds", "The CPU time at which a run is due.";
    DUE_MEMORY_BYTES = "due_memory_bytes", "The memory at which a run is due.";
    DUE_HEAP_BYTES = "due_heap_bytes", "The heap at which a run is due.";
    DUE_LATENCY_SECONDS = "due_latency_seconds", "The latency at which a run is due.";
    DUE_OPEN_FDS = "due_open_fds", "The open files at which a run is due.";
    DUE_WORK = "due_work", "The count at which a run is due.";
    STATE = "state", "1 for the state that it is in.";
    ALARMS = "alarms", "1 for each kind of alarm that stands.";
    UPTIME_SECONDS = "uptime_seconds", "The uptime of the current run.";
    RESTART_IN_SECONDS = "restart_in_seconds", "The time until a restart is due.";
    LOST_WORKERS = "lost_workers", "Workers that crashed or were killed.";
    FORECAST_LEFT_SECONDS = "forecast_left_seconds", "The time until a reading reaches its limit.";
    MEMORY_LIMIT_BYTES = "memory_limit_bytes", "The memory at which the run runs out.";
    HEAP_LIMIT_BYTES = "heap_limit_bytes", "The heap at which the run runs out.";
    OPEN_FDS_LIMIT = "open_fds_limit", "The open files at which the run runs out.";
    DEFERRED_SECONDS = "deferred_seconds", "The time since a gate first held this run's restart.";
    MEMORY_BYTES = "memory_bytes", "The memory that the run uses.";
    CPU_SECONDS = "cpu_seconds", "The CPU time that the run has used.";
    OPEN_FDS = "open_fds", "The files that the run has open.";
    THREADS = "threads", "The threads that the run has.";
    HEAP_BYTES = "heap_bytes", "The heap that is left after collections.";
    LATENCY_SECONDS = "latency_seconds", "The mean time of the run's latest requests.";
    WORK = "work", "The `counter`, with its resets added up.";
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn exported() -> BTreeSet<String> {
        let suffix = |metric| if metric == RUNS { "_total" } else { "" };
        ALL.iter().map(|metric| format!("rejuvd_{}{}", metric.0, suffix(*metric))).collect()
    }

    fn named_in(text: &str) -> BTreeSet<String> {
        let words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
        words.filter(|word| word.starts_with("rejuvd_")).map(String::from).collect()
    }

    #[test]
    fn the_reference_has_a_row_for_each_metric_and_for_no_other() {
        let rows = include_str!("../../../docs/reference/metrics.md").lines();
        let first_cells = rows.filter_map(|row| row.strip_prefix('|')?.split('|').next());
        assert_eq!(named_in(&String::from_iter(first_cells)), exported());
    }

    #[test]
    fn the_dashboard_the_alerts_and_the_guide_name_only_metrics_that_exist() {
        for text in [
            include_str!("../../../config/grafana-dashboard.json"),
            include_str!("../../../config/alerts.yml"),
            include_str!("../../../docs/guides/monitoring.md"),
        ] {
            let (named, exported) = (named_in(text), exported());
            assert!(!named.is_empty());
            assert_eq!(Vec::from_iter(named.difference(&exported)), [""; 0]);
        }
    }
}
