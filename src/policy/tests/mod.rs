//! The policy on a simulated clock.

mod bench;
mod deploys;
mod learning;
mod moment;
mod pools;
mod restarts;
mod schedule;
