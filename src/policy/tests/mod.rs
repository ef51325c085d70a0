//! The policy on a simulated clock.

mod bench;
mod deploys;
mod learning;
mod moment;
mod restarts;
mod schedule;
