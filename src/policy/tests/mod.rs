//! The policy on a simulated clock.

mod bench;
mod clocks;
mod deploys;
mod learning;
mod levels;
mod moment;
mod patient;
mod pools;
mod restarts;
mod schedule;
