//! rejuvd restarts aging services at the age that costs least.
//!
//! The program is the product. The library offers its mathematics in [`model`].

#![warn(missing_docs)]

pub mod model;

mod backend;
mod cli;
mod config;
mod coordination;
mod daemon;
mod etcd;
mod events;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod history;
#[cfg(test)]
mod input_limits;
mod job;
mod os;
mod plan;
mod policy;
mod probe;
mod report;
#[cfg(test)]
mod rng;
mod simulation;
mod text;
mod trust;
mod units;

pub use cli::main;
