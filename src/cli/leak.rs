//! The demo's service. It really leaks, until the kernel refuses it memory and it aborts.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use rustix::process::{Resource, Rlimit, setrlimit};
use signal_hook::consts::SIGTERM;
use statrs::distribution::{ContinuousCDF, LogNormal};

use crate::units::parse_size;

pub const LIMIT_MIB: u64 = 48;
const STEP: Duration = Duration::from_millis(10);
const BYTES_PER_STEP: f64 = 300_000.0;
const MOST_PER_STEP: f64 = 1e7;
/// The leak's rate is lognormal: one run in twelve is twice as fast as the median, or more.
const SIGMA: f64 = 0.5;

#[derive(clap::Args)]
pub struct Args {
    /// Leak this much a second, with no limit but the container's
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    rate: Option<f64>,
}

pub fn run(args: &Args) -> Result<()> {
    if let Some(rate) = args.rate {
        // The first process of a container ignores a signal that it does not catch.
        signal_hook::flag::register_conditional_shutdown(SIGTERM, 0, Arc::new(true.into()))?;
        leak(rate * STEP.as_secs_f64());
    }
    let limit = |bytes| Rlimit { current: Some(bytes), maximum: Some(bytes) };
    setrlimit(Resource::Core, limit(0))?;
    setrlimit(Resource::Data, limit(LIMIT_MIB << 20))?;
    let luck = RandomState::new().hash_one(()) as f64 / u64::MAX as f64;
    let load = LogNormal::new(0.0, SIGMA)?.inverse_cdf(luck.clamp(0.005, 0.995));
    leak(BYTES_PER_STEP * load)
}

fn leak(bytes_per_step: f64) -> ! {
    loop {
        std::hint::black_box(vec![1u8; bytes_per_step.min(MOST_PER_STEP) as usize].leak());
        std::thread::sleep(STEP);
    }
}
