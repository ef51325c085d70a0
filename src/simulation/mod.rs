//! Policies on known lifetimes and on recorded samples, through the daemon's own decision code.

pub mod backtest;
mod closed_loop;
mod compare;
mod lifetimes;
mod open_loop;
mod parallel;
mod scenario;
mod trials;

pub use closed_loop::replay;
pub use compare::{Comparison, Excess, ScenarioResult, Strategy, compare};
pub use lifetimes::read_lifetimes;
pub use open_loop::{Schedules, schedules};
pub use parallel::cores;
pub use scenario::Scenario;
pub use trials::Trials;
