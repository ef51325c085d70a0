//! When one run is to be restarted.

use std::fmt;
use std::time::Duration;

use crate::config::Policy;
use crate::events::{History, Reading};
use crate::model::slowdown::Slowdown;
use crate::policy::readings::LimitOf;
use crate::units::Mono;

/// A restart is given this many times as long as the last one took.
const TIME_MARGIN: u32 = 2;

#[derive(Clone, Debug)]
pub struct Timing {
    /// When it is due, on whichever `ground` comes first.
    pub due: Mono,
    /// When it is to be restarted.
    pub at: Mono,
    /// Why `at` is not the uptime that the decision names. It may still be `due`.
    pub moved: Option<String>,
    /// `due` is not the uptime that the decision names, so it may move with each sample.
    pub is_estimate: bool,
    /// From then on, `max_age` or a limit leaves no time to spare.
    pub last_chance: Option<Mono>,
    /// When it would reach a limit, or the point at which earlier runs failed.
    pub runs_out: Option<Mono>,
    pub ground: Ground,
}

/// Why a run is due. It is put into words only for the restart, since timings are made all the time.
#[derive(Clone, Copy, Debug)]
pub enum Ground {
    Decision,
    MaxAge,
    Forecast(Approach),
    Slowness(Slowdown),
}

/// A reading on its way to a limit.
#[derive(Clone, Copy, Debug)]
pub struct Approach {
    pub reading: Reading,
    pub value: f64,
    pub limit: f64,
    pub whose: LimitOf,
}

impl Ground {
    /// `part` is the one whose memory decides.
    pub fn reason(self, history: &History, part: Option<&str>) -> String {
        match self {
            Self::Decision => history.decision.iter().map(|it| it.reason.as_str()).collect(),
            Self::MaxAge => "it has reached max_age".into(),
            Self::Forecast(approach) => match part {
                Some(part) if approach.reading == Reading::Memory => {
                    format!("in {part}, {approach}")
                }
                _ => approach.to_string(),
            },
            Self::Slowness(slowdown) => format!("{slowdown}, so a restart now pays"),
        }
    }

    /// Why a restart that is still to come is set for that age.
    pub fn outlook(self) -> String {
        match self {
            Self::Decision => "it should be due by then".into(),
            Self::MaxAge => "that is max_age".into(),
            Self::Forecast(Approach { reading, .. }) => {
                format!("that is shortly before {reading} would reach its limit")
            }
            Self::Slowness(_) => "by then it should be so slow that a restart pays".into(),
        }
    }
}

impl Approach {
    /// Without the present value, for a message that stands while the reading rises.
    pub fn heading(&self) -> String {
        format!("{} is heading for {}", self.reading, self.show_limit())
    }

    fn show_limit(&self) -> String {
        let limit = self.reading.show_again(self.limit);
        match self.whose {
            LimitOf::Service => format!("a limit of {limit}"),
            LimitOf::Cgroup => format!("the {limit} that its cgroup's limit leaves for it"),
            LimitOf::Host => format!("the {limit} that the host has room for"),
        }
    }
}

impl fmt::Display for Approach {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let value = self.reading.show_again(self.value);
        write!(out, "{} is rising, at {value} of {}", self.reading, self.show_limit())
    }
}

pub fn time_for_a_restart(history: &History) -> Duration {
    history.restart_time.unwrap_or_default().saturating_mul(TIME_MARGIN)
}

pub fn idle_wait(policy: &Policy) -> Duration {
    policy.restarting.idle.as_ref().map_or(Duration::ZERO, |idle| idle.max_wait)
}
