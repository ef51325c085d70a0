//! The policy on a simulated clock.

mod bench;
mod causes;
mod chaos;
mod clocks;
mod deploys;
mod down;
mod explore;
mod forecasts;
mod gates;
mod handover;
mod health;
mod host;
mod learning;
mod levels;
mod lost_workers;
mod memory;
mod outages;
mod overlaps;
mod parts;
mod pools;
mod restarts;
mod runs;
mod schedule;
mod service;
