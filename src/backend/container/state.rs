//! One container, as an inspection shows it.

use std::path::PathBuf;
use std::time::Duration;

use bollard::models::{
    ContainerInspectResponse, ContainerStateStatusEnum as Status, RestartPolicyNameEnum as Name,
};
use jiff::Timestamp;

use super::client::Brand;
use super::health::HealthCheck;
use super::listing::{compose_label, replica};
use super::owner::Owner;
use crate::config::StopSignal;
use crate::events::{RunId, Version};

/// Both engines have this default.
const STOP_TIMEOUT_S: i32 = 10;
/// Stands in for a timeout that has no end.
const LONGEST_STOP: Duration = Duration::from_secs(86_400);
/// As many characters as `docker ps` shows.
const SHORT_ID: usize = 12;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Phase {
    Running,
    Paused,
    /// Only Podman shows that a stop is under way.
    Stopping,
    /// It has ended, and its restart policy will start it again.
    Respawning,
    #[default]
    Down,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum RestartPolicy {
    #[default]
    No,
    Always,
    /// With the most restarts, or 0 for any number.
    OnFailure(u64),
}

#[derive(Clone, Debug, Default)]
pub struct Container {
    pub brand: Brand,
    pub id: String,
    pub name: String,
    /// Its id.
    pub image: String,
    pub owner: Option<Owner>,
    pub phase: Phase,
    /// As the engine numbers it, which may not be as we do.
    pub pid: u32,
    /// These five are of its latest run.
    pub started: Option<Timestamp>,
    pub finished: Option<Timestamp>,
    pub exit_code: i32,
    /// Any of its processes was, and not only the main one.
    pub was_oom_killed: bool,
    pub check: Option<HealthCheck>,
    /// Why the latest start failed.
    pub start_error: Option<String>,
    pub restart_policy: RestartPolicy,
    /// How often that policy has started it, since somebody last did.
    pub respawns: u64,
    pub is_auto_removed: bool,
    /// It was not started with `--detach`, or by Compose.
    pub is_foreground: bool,
    pub compose_folder: Option<PathBuf>,
    pub stop_signal: Option<i32>,
    /// Negative for no end.
    pub stop_timeout_s: i32,
    pub memory_limit: Option<u64>,
    /// The host's files and folders that are mounted in it.
    pub binds: Vec<PathBuf>,
    /// One that the engine keeps for it.
    pub engine_file: PathBuf,
    /// The id or name of the container whose network it uses.
    pub network_of: Option<String>,
}

impl Container {
    pub fn of(answer: ContainerInspectResponse, brand: Brand) -> Self {
        let (state, config) = (answer.state.unwrap_or_default(), answer.config.unwrap_or_default());
        let (host, labels) =
            (answer.host_config.unwrap_or_default(), config.labels.unwrap_or_default());
        let (policy, image) =
            (host.restart_policy.unwrap_or_default(), answer.image.unwrap_or_default());
        let count = |number: Option<i64>| number.and_then(|it| it.try_into().ok()).unwrap_or(0);
        let binds =
            answer.mounts.into_iter().flatten().filter(|it| it.typ.as_deref() == Some("bind"));
        Self {
            brand,
            id: answer.id.unwrap_or_default(),
            name: answer.name.unwrap_or_default().trim_start_matches('/').into(),
            owner: Owner::by_labels(&labels),
            phase: match state.status {
                Some(Status::RUNNING) => Phase::Running,
                Some(Status::PAUSED) => Phase::Paused,
                Some(Status::STOPPING) => Phase::Stopping,
                Some(Status::RESTARTING) => Phase::Respawning,
                _ => Phase::Down,
            },
            pid: state.pid.and_then(|pid| pid.try_into().ok()).unwrap_or(0),
            started: moment(state.started_at.as_deref()),
            finished: moment(state.finished_at.as_deref()),
            exit_code: state.exit_code.and_then(|code| code.try_into().ok()).unwrap_or(0),
            was_oom_killed: state.oom_killed == Some(true),
            check: HealthCheck::of(config.healthcheck, state.health, &image),
            image,
            start_error: state.error.filter(|error| !error.is_empty()),
            restart_policy: match policy.name {
                Some(Name::ALWAYS | Name::UNLESS_STOPPED) => RestartPolicy::Always,
                Some(Name::ON_FAILURE) => {
                    RestartPolicy::OnFailure(count(policy.maximum_retry_count))
                }
                _ => RestartPolicy::No,
            },
            respawns: count(answer.restart_count),
            is_auto_removed: host.auto_remove == Some(true),
            is_foreground: config.attach_stdout == Some(true) && replica(&labels).is_none(),
            compose_folder: compose_label(&labels, "project.working_dir")
                .map(PathBuf::from)
                .filter(|it| it.is_absolute()),
            stop_signal: config.stop_signal.as_deref().and_then(signal_number),
            stop_timeout_s: (config.stop_timeout.and_then(|it| it.try_into().ok()))
                .unwrap_or(STOP_TIMEOUT_S),
            memory_limit: Some(count(host.memory)).filter(|limit| *limit > 0),
            binds: binds.filter_map(|mount| Some(mount.source?.into())).collect(),
            engine_file: answer.hostname_path.unwrap_or_default().into(),
            network_of: (host.network_mode.as_deref())
                .and_then(|mode| Some(mode.strip_prefix("container:")?.into())),
        }
    }

    /// Its latest, whether or not that is over. A restart keeps the id, so the start is part of it.
    pub fn run(&self) -> Option<RunId> {
        Some(RunId(format!("{}@{}", short(&self.id), self.started?)))
    }

    pub fn is_alive(&self) -> bool {
        matches!(self.phase, Phase::Running | Phase::Paused | Phase::Stopping)
    }

    pub fn version(&self) -> Version {
        let fingerprint = short(self.image.trim_start_matches("sha256:")).into();
        Version::new(fingerprint, "image")
    }

    pub fn stop_timeout(&self) -> Duration {
        self.stop_timeout_s.try_into().map_or(LONGEST_STOP, Duration::from_secs)
    }

    /// Whether its policy starts it again, if it ends by itself with this code.
    pub fn would_respawn(&self, code: i32) -> bool {
        match self.restart_policy {
            RestartPolicy::No => false,
            RestartPolicy::Always => true,
            RestartPolicy::OnFailure(most) => code != 0 && (most == 0 || self.respawns < most),
        }
    }
}

fn short(id: &str) -> &str {
    id.get(..SHORT_ID).unwrap_or(id)
}

/// The engines write "never" as the year 1.
pub fn moment(text: Option<&str>) -> Option<Timestamp> {
    text?.parse().ok().filter(|time| *time > Timestamp::UNIX_EPOCH)
}

fn signal_number(text: &str) -> Option<i32> {
    let upper = text.to_ascii_uppercase();
    let real_time =
        || Some(libc::SIGRTMIN() + i32::from(upper.split_once("RTMIN+")?.1.parse::<u8>().ok()?));
    let named = || Some(text.parse::<StopSignal>().ok()?.0.as_raw());
    text.parse().ok().or_else(named).or_else(real_time)
}
