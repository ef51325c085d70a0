//! The demo's patient. It really leaks, until the kernel refuses it memory and it aborts.

use std::time::Duration;

use anyhow::Result;
use rustix::process::{Resource, Rlimit, setrlimit};

pub const LIMIT_MIB: u64 = 48;
const STEP: Duration = Duration::from_millis(20);
const BYTES_PER_STEP: f64 = 400_000.0;

pub fn run() -> Result<()> {
    let limit = |bytes| Rlimit { current: Some(bytes), maximum: Some(bytes) };
    setrlimit(Resource::Core, limit(0))?;
    setrlimit(Resource::Data, limit(LIMIT_MIB << 20))?;
    // The load differs a little from run to run.
    let luck = f64::from(crc32fast::hash(&std::process::id().to_le_bytes())) / f64::from(u32::MAX);
    let bytes = (BYTES_PER_STEP * (0.92 + 0.16 * luck)) as usize;
    loop {
        std::hint::black_box(vec![1u8; bytes].leak());
        std::thread::sleep(STEP);
    }
}
