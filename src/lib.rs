//! rejuvd restarts aging services at the age that costs least.
//!
//! The program is the product. The library offers its mathematics in [`model`].

#![warn(missing_docs)]

pub mod model;

mod cli;
mod config;
mod daemon;
#[cfg(test)]
mod dice;
mod events;
#[cfg(test)]
mod fuzz;
mod history;
mod job;
mod plan;
mod policy;
mod report;
mod simulation;
mod target;
mod text;
mod trust;
mod units;

pub use cli::main;
