//! The demo's service. It really leaks, until the kernel refuses it memory and it aborts.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use anyhow::Result;
use rustix::process::{Resource, Rlimit, setrlimit};
use statrs::distribution::{ContinuousCDF, LogNormal};

pub const LIMIT_MIB: u64 = 48;
const STEP: Duration = Duration::from_millis(10);
const BYTES_PER_STEP: f64 = 300_000.0;
/// The leak's rate is lognormal: one run in twelve is twice as fast as the median, or more.
const SIGMA: f64 = 0.5;

pub fn run() -> Result<()> {
    let limit = |bytes| Rlimit { current: Some(bytes), maximum: Some(bytes) };
    setrlimit(Resource::Core, limit(0))?;
    setrlimit(Resource::Data, limit(LIMIT_MIB << 20))?;
    let luck = RandomState::new().hash_one(()) as f64 / u64::MAX as f64;
    let load = LogNormal::new(0.0, SIGMA)?.inverse_cdf(luck.clamp(0.005, 0.995));
    let bytes = (BYTES_PER_STEP * load) as usize;
    loop {
        std::hint::black_box(vec![1u8; bytes].leak());
        std::thread::sleep(STEP);
    }
}
