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
mod learning;
mod levels;
mod lost_workers;
mod outages;
mod overlaps;
mod parts;
mod pools;
mod restarts;
mod runs;
mod schedule;
mod service;
