//! Measures a running service: its health, its readings, how busy it is, and its version.
//!
//! It is the same for every kind of target. A backend tells a member's [`Monitor`] of each run.

mod error;
pub mod family;
pub mod freezer;
mod health;
pub mod http;
mod main_process;
mod monitor;
pub mod number;
pub mod page;
pub mod query;
pub mod readings;
pub mod runtime;
mod subject;
mod total;
pub mod tree;
pub mod version;

pub use error::ProbeError;
pub use monitor::Monitor;
pub use subject::{Probes, Report, Scope, Subject};
