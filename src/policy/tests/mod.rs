//! The policy on a simulated clock.

mod bench;
mod deploys;
mod schedule;
