//! What a container's own `HEALTHCHECK` says of its run. The engine runs the check.

use std::time::Duration;

use bollard::models::{Health, HealthConfig, HealthStatusEnum as Status};
use jiff::Timestamp;

use super::state::moment;
use crate::policy::{Fact, RunStart};
use crate::units::{Mono, Now, show_duration};

/// The engines' defaults.
const INTERVAL: Duration = Duration::from_secs(30);
const TIMEOUT: Duration = Duration::from_secs(30);
const RETRIES: u32 = 3;
/// It stands for every container's own check in the log, which has room for only one.
const FINGERPRINT: u16 = 0;
/// While a run is unhealthy we look at each check, but no more often than this.
const SHORTEST_LOOK: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, Default)]
pub struct HealthCheck {
    /// Of the command and the image, either of which can break it.
    pub fingerprint: u32,
    pub interval: Duration,
    /// A check that is run at all has given its verdict by this age.
    pub allowance: Duration,
    pub standing: Standing,
    /// One of the few results that the engine keeps is a pass.
    pub has_passed: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Standing {
    #[default]
    Starting,
    Healthy,
    /// Docker calls a container unhealthy after a pause, before any check has failed.
    Unsure,
    Unhealthy {
        since: Option<Timestamp>,
    },
}

impl HealthCheck {
    pub fn of(config: Option<HealthConfig>, state: Option<Health>, image: &str) -> Option<Self> {
        let (config, state) = (config?, state.unwrap_or_default());
        let test = config.test.filter(|test| test.first().is_some_and(|kind| kind != "NONE"))?;
        let span = |nanos: Option<i64>| {
            nanos.and_then(|it| it.try_into().ok()).filter(|it| *it > 0).map(Duration::from_nanos)
        };
        let count = |number: Option<i64>| number.and_then(|it| u32::try_from(it).ok());
        let retries = count(config.retries).filter(|it| *it > 0).unwrap_or(RETRIES);
        let interval = span(config.interval).unwrap_or(INTERVAL);
        let one_try = interval + span(config.timeout).unwrap_or(TIMEOUT);
        let (misses, log) =
            (count(state.failing_streak).unwrap_or(0), state.log.unwrap_or_default());
        let first_miss = log.iter().rev().take(misses as usize).next_back();
        Some(Self {
            fingerprint: crc32fast::hash(format!("{image}\0{}", test.join("\0")).as_bytes()),
            interval,
            allowance: (one_try.saturating_mul(retries.saturating_add(1)))
                .saturating_add(span(config.start_period).unwrap_or_default()),
            standing: match state.status {
                Some(Status::HEALTHY) => Standing::Healthy,
                Some(Status::UNHEALTHY) if misses < retries => Standing::Unsure,
                Some(Status::UNHEALTHY) => Standing::Unhealthy {
                    since: first_miss.and_then(|it| moment(it.start.as_deref())),
                },
                _ => Standing::Starting,
            },
            has_passed: log.iter().any(|result| result.exit_code == Some(0)),
        })
    }
}

/// Many images have a check that can never pass, so one ends a run only once it has been seen to.
#[derive(Default)]
pub struct HealthWatch {
    proven: Option<u32>,
    /// `Ready` has been told, and still holds.
    is_ready: bool,
    /// `Unproven` has been told, and `Passed` not since.
    is_doubted: bool,
    /// When to look again, since no event will say that nothing has changed.
    pub look_at: Option<Mono>,
}

impl HealthWatch {
    pub fn tell_again(&mut self) {
        self.is_ready = false;
    }

    /// For a run whose policy has a check of its own, which takes the place of the container's.
    pub fn give_way(&mut self) -> Vec<Fact> {
        self.is_doubted = false;
        self.ready([Fact::Ready])
    }

    pub fn follow(&mut self, check: Option<&HealthCheck>, run: &RunStart, now: Now) -> Vec<Fact> {
        self.look_at = None;
        let Some(check) = check else {
            // A container that was created again without its check has nothing left to prove.
            let passed = std::mem::take(&mut self.is_doubted).then_some(Fact::Passed(FINGERPRINT));
            return passed.into_iter().chain(self.ready([Fact::Ready])).collect();
        };
        if check.has_passed || check.standing == Standing::Healthy {
            self.proven = Some(check.fingerprint);
        }
        let (next_check, verdict_by) =
            (now.mono + check.interval.max(SHORTEST_LOOK), run.since + check.allowance);
        match check.standing {
            Standing::Healthy => {
                self.is_doubted = false;
                return self.ready([Fact::Passed(FINGERPRINT), Fact::Ready]);
            }
            // Podman begins afresh after a pause.
            Standing::Starting if self.is_ready => self.look_at = Some(next_check),
            Standing::Starting if now.mono < verdict_by => self.look_at = Some(verdict_by),
            Standing::Starting => {
                let waited = show_duration(check.allowance);
                return self.doubt(&format!(
                    "the engine has not run the container's HEALTHCHECK in {waited}. \
                     Podman needs systemd for that: turn the check off"
                ));
            }
            Standing::Unsure => self.look_at = Some(next_check),
            Standing::Unhealthy { .. } if self.proven != Some(check.fingerprint) => {
                return self.doubt("correct the container's HEALTHCHECK");
            }
            Standing::Unhealthy { since } => {
                // The policy may have had reason to ignore it, so it is told at each check.
                (self.is_ready, self.look_at) = (false, Some(next_check));
                let since = since.map_or(now.mono, |at| now.mono_at(at).min(now.mono));
                let cause = "it does not pass its HEALTHCHECK".into();
                return vec![Fact::Hung { run: run.run.clone(), since, cause }];
            }
        }
        Vec::new()
    }

    fn doubt(&mut self, why: &str) -> Vec<Fact> {
        (self.is_ready, self.is_doubted) = (false, true);
        vec![Fact::Unproven(format!("{why}, or set `health` in its place"))]
    }

    fn ready(&mut self, facts: impl Into<Vec<Fact>>) -> Vec<Fact> {
        if std::mem::replace(&mut self.is_ready, true) { Vec::new() } else { facts.into() }
    }
}
