//! The policy on a simulated clock.

mod bench;
mod chaos;
mod clocks;
mod deploys;
mod down;
mod handover;
mod health;
mod learning;
mod levels;
mod moment;
mod outages;
mod overlaps;
mod patient;
mod pools;
mod restarts;
mod runs;
mod schedule;
