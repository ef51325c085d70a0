//! The cost of one cycle, after Dohi, Goševa-Popstojanova and Trivedi (2001).
//!
//! A run is robust for a while, then ages until it fails or is restarted, then is down for a
//! while. The long-run cost rate is a cycle's expected cost over its expected length.

/// What failures and restarts cost, and how long they take. Start from [`Costs::per_event`] or
/// [`Costs::unavailability`], and then set any other field.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Costs {
    /// The whole cost of one failure, its downtime included.
    pub failure: f64,
    /// The whole cost of one planned restart, its downtime included.
    pub restart: f64,
    /// The cost of one unit of time spent aged.
    pub aged_rate: f64,
    /// The mean time down after a failure.
    pub failure_downtime: f64,
    /// The mean time down for a planned restart.
    pub restart_downtime: f64,
    /// The mean time before aging begins.
    pub robust_time: f64,
}

impl Costs {
    /// A price for each event, with no downtime.
    pub fn per_event(failure: f64, restart: f64) -> Self {
        Self {
            failure,
            restart,
            aged_rate: 0.0,
            failure_downtime: 0.0,
            restart_downtime: 0.0,
            robust_time: 0.0,
        }
    }

    /// Costs whose rate is the share of time spent down.
    pub fn unavailability(failure_downtime: f64, restart_downtime: f64) -> Self {
        Self {
            failure_downtime,
            restart_downtime,
            ..Self::per_event(failure_downtime, restart_downtime)
        }
    }

    /// The cost rate when a share `survival` of runs reach the restart and runs spend a mean
    /// time `exposure` aged.
    pub fn rate(&self, survival: f64, exposure: f64) -> f64 {
        self.cycle_cost(survival, exposure) / self.cycle_length(survival, exposure)
    }

    pub(crate) fn cycle_cost(&self, survival: f64, exposure: f64) -> f64 {
        self.failure * (1.0 - survival) + self.restart * survival + self.aged_rate * exposure
    }

    pub(crate) fn cycle_length(&self, survival: f64, exposure: f64) -> f64 {
        let down = self.failure_downtime * (1.0 - survival) + self.restart_downtime * survival;
        self.robust_time + down + exposure
    }

    /// Restarting at age 0 only makes sense when a robust time comes first.
    pub(crate) fn allows(&self, age: f64) -> bool {
        age > 0.0 || self.robust_time > 0.0
    }
}
