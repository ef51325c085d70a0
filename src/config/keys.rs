//! The keys of a `[process.NAME]` or `[defaults]` table, as written.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;

use super::attach::{Match, UnknownExit};
use super::calendar::{Period, Zone};
use super::counter::CounterKeys;
use super::health::HealthKeys;
use super::idle::IdleKeys;
use super::levels::{LevelKeys, LimitKeys};
use super::monitoring::{CleanExit, ClockChoice, ForecastMode, ThresholdKeys};
use super::notify::WebhookFormat;
use super::restarting::Budget;
use super::url::Url;
use super::values::{Amount, Argv, Quantity, Secret, Span, StopSignal};
use super::workers::WorkersKey;
use super::workload::Port;
use super::{Document, Estimator, Explore, Manager, Mode, Objective, RuleKeys, Socket, Time};

/// One flat struct, because toml loses line numbers and unknown keys behind `flatten`.
macro_rules! keys {
    ($($(#[$meta:meta])* $name:ident: $kind:ty,)*) => {
        #[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields, expecting = "a table of policy keys, such as [process.NAME]")]
        pub struct Keys {
            $($(#[$meta])* pub $name: Option<$kind>,)*
        }

        impl Keys {
            /// Fills the keys that are not set from `defaults`.
            pub(super) fn or(self, defaults: &Self) -> Self {
                Self { $($name: self.$name.or_else(|| defaults.$name.clone()),)* }
            }

            pub(super) fn has_key(key: &str) -> bool {
                [$(stringify!($name),)*].iter().any(|name| name.trim_start_matches("r#") == key)
            }

            /// Those that are set, and that `is_meant` picks.
            pub(super) fn set_among(&self, is_meant: impl Fn(&str) -> bool) -> Vec<&'static str> {
                let all = [$((stringify!($name), self.$name.is_some()),)*].into_iter();
                let set = all.filter(|(_, is_set)| *is_set).map(|(name, _)| name.trim_start_matches("r#"));
                set.filter(|name| is_meant(name)).collect()
            }
        }
    };
}

keys! {
    /// The systemd service to watch.
    unit: String,
    /// Which systemd runs the unit. The default is system.
    manager: Manager,
    /// The name of the container to watch, or a pattern of names.
    container: String,
    /// The Compose service to watch, as project/service.
    compose: String,
    /// The Docker or Podman socket, as unix://PATH. The default is DOCKER_HOST, or else the usual sockets.
    engine: Socket,
    /// The Kubernetes workload to watch, as namespace/deployment/name, or with statefulset or daemonset.
    workload: String,
    /// The command to run and supervise.
    command: Argv,
    /// How many copies of the command to run, as a pool.
    replicas: usize,
    /// Restart the main process's workers one by one, instead of the service: true, or a part of their command line.
    workers: WorkersKey,
    /// The signal that retires a worker. The default is TERM, and QUIT for php-fpm and nginx.
    worker_signal: StopSignal,
    /// The file that holds the id of the process to attach to.
    pidfile: PathBuf,
    /// A command that prints the id of the process to attach to.
    pid_command: Argv,
    /// The executable, arguments and user of the process to attach to.
    r#match: Match,
    /// The command that restarts an attached process.
    restart: Argv,
    /// How long `restart` may take to bring a new process.
    restart_timeout: Span,
    /// What an attached process's end counts as when its exit status cannot be seen.
    unknown_exit: UnknownExit,
    /// Environment variables for the command.
    env: BTreeMap<String, Secret>,
    /// The command's working directory.
    directory: PathBuf,
    /// The user that the command runs as.
    user: String,
    /// The signal that asks the command to stop. The default is TERM.
    stop_signal: StopSignal,
    /// The time from the stop signal to SIGKILL. The default is 30s.
    stop_timeout: Span,
    /// The longest wait before another try at starting. The default is 30s.
    max_backoff: Span,
    /// A command whose output changes with each deploy.
    version_command: Argv,
    /// Whether to make planned restarts, or only to log them. The default is act.
    mode: Mode,
    /// What picks the restart age. The default is auto.
    estimator: Estimator,
    /// The failures that `npi` and `ttt` wait for. The default is 3.
    min_failures: usize,
    /// What to make least: cost, or time down. The default is cost.
    objective: Objective,
    /// The cost of one failure. The default is 10.
    failure_cost: Amount,
    /// The cost of one planned restart. The default is 1.
    restart_cost: Amount,
    /// The further cost of an hour down after a failure.
    failure_cost_rate: Amount,
    /// The further cost of an hour down for a planned restart.
    restart_cost_rate: Amount,
    /// The cost of an hour spent aged.
    aged_cost_rate: Amount,
    /// The mean time down after a failure. Measured unless given.
    failure_downtime: Span,
    /// The mean time down for a planned restart. Measured unless given.
    restart_downtime: Span,
    /// The mean time before aging begins.
    robust_time: Span,
    /// The restart period in use today: the schedule until there is evidence.
    initial_age: Span,
    /// Whether a run may be let past the age known to be safe. The default is auto.
    explore: Explore,
    /// No planned restart comes sooner, and shorter runs are not learned from. The default is 5m.
    min_age: Span,
    /// Restart by this age, whatever was learned.
    max_age: Span,
    /// What age is counted in. The default is auto.
    clock: ClockChoice,
    /// What to do when a reading heads for a limit.
    forecast: ForecastMode,
    /// How often readings are taken. The default is 10s.
    sample_every: Span,
    /// A limit on memory for the forecast, where the system knows of none or a higher one.
    memory_limit: Quantity,
    /// The same for open files.
    fds_limit: Quantity,
    /// The heap's maximum, where the runtime does not tell it.
    heap_limit: Quantity,
    /// The service's own Prometheus page, for its heap, its latency and its count of requests.
    metrics_url: Url,
    /// The same for a workload: the number or name of the port at which each pod serves its page.
    metrics_port: Port,
    /// The path of that page. The default is /metrics.
    metrics_path: String,
    /// What an exit with status 0 that nobody asked for counts as. The default is auto.
    clean_exit: CleanExit,
    /// The cost of an hour at twice the latency of a fresh run. The default is 0.
    slow_cost_rate: Amount,
    /// A number that the service reports, such as the requests that it has served.
    counter: CounterKeys,
    /// The reading at which aging begins, and from which age is counted.
    onset: ThresholdKeys,
    /// Thresholds on a reading, each with an action.
    levels: Vec<LevelKeys>,
    /// Thresholds on a reading at which the process is restarted.
    limits: Vec<LimitKeys>,
    /// The times at which planned restarts may happen.
    windows: Vec<Period>,
    /// The times at which they may not, even within a window.
    blackouts: Vec<Period>,
    /// The time zone of the windows and blackouts.
    timezone: Zone,
    /// A probe for a quiet moment, which a due restart waits for.
    idle: IdleKeys,
    /// The most planned restarts in a stretch of time.
    budget: Budget,
    /// How many members of a pool may be down at once. The default is 1.
    max_down: NonZeroUsize,
    /// Make the processes of this name on all hosts of the fleet one pool. The default is false.
    fleet: bool,
    /// A command to run before a planned restart. It vetoes the restart by failing.
    before: Argv,
    /// A command to run after a planned restart, however that went.
    after: Argv,
    /// How long `before` and `after` may take. The default is 1m.
    hook_timeout: Span,
    /// How long a new run may take to get ready after a planned restart. The default is 10m.
    ready_timeout: Span,
    /// A check that tells when a run is ready, and when it hangs.
    health: HealthKeys,
    /// A command to run for each failure, restart and alarm.
    on_event: Argv,
    /// A URL to post each failure, restart and alarm to.
    webhook: Url,
    /// The service that `webhook` belongs to. The default is told from the URL, or else json.
    webhook_format: WebhookFormat,
    /// A PEM file of certificates to trust for HTTPS, beside the system's.
    ca_file: PathBuf,
}

impl Keys {
    /// Makes relative paths start at the file's folder, wherever the daemon was started.
    pub(super) fn with_paths_in(self, document: &Document) -> Self {
        let resolve = |path: Option<PathBuf>| path.map(|path| document.resolve(&path));
        Self {
            ca_file: resolve(self.ca_file),
            directory: resolve(self.directory),
            pidfile: resolve(self.pidfile),
            ..self
        }
    }

    pub(super) fn rule_keys(&self) -> RuleKeys {
        let time = |span: Option<Span>| span.map(|span| Time::Duration(span.0));
        RuleKeys {
            estimator: self.estimator,
            min_failures: self.min_failures,
            objective: self.objective,
            failure_cost: self.failure_cost,
            restart_cost: self.restart_cost,
            failure_cost_rate: self.failure_cost_rate,
            restart_cost_rate: self.restart_cost_rate,
            aged_cost_rate: self.aged_cost_rate,
            failure_downtime: time(self.failure_downtime),
            restart_downtime: time(self.restart_downtime),
            robust_time: time(self.robust_time),
            initial_age: time(self.initial_age),
            explore: self.explore,
            min_age: time(self.min_age),
            max_age: time(self.max_age),
        }
    }
}
