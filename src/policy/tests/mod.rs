//! The policy on a simulated clock.

mod bench;
mod chaos;
mod clocks;
mod deploys;
mod handover;
mod health;
mod learning;
mod levels;
mod moment;
mod overlaps;
mod patient;
mod pools;
mod restarts;
mod schedule;
