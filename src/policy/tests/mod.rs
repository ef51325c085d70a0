//! The policy on a simulated clock.

mod bench;
mod deploys;
mod learning;
mod schedule;
