//! The policy on a simulated clock.

mod bench;
mod schedule;
