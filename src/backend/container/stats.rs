//! Readings from the engine's statistics, for a container whose cgroup is out of sight.

use std::cell::Cell;

use bollard::models::{ContainerMemoryStats, ContainerStatsResponse};
use futures_util::future::LocalBoxFuture;

use super::client::Client;
use super::sight::out_of_sight;
use super::state::Container;
use crate::os::{clock, procfs};
use crate::probe::readings::{Reported, Reporter};
use crate::units::Mono;

/// An answer costs the engine far more than a look at a cgroup costs us. So a container that is
/// quiet is asked only once in so many samples.
const QUIET_SAMPLES: u8 = 12;
/// Between two answers, its memory has moved by less than this share,
const QUIET_MEMORY: f64 = 0.001;
/// and it has used less than this share of a core, as an idle runtime does.
const QUIET_CPU: f64 = 0.01;

pub struct Statistics {
    client: Client,
    id: String,
    name: String,
    /// The latest answer, and for how many more samples it may stand.
    latest: Cell<Option<(Answer, u8)>>,
}

#[derive(Clone, Copy)]
struct Answer {
    figures: Reported,
    at: Mono,
}

impl Statistics {
    pub fn new(client: &Client, Container { id, name, .. }: &Container) -> Self {
        Self { client: client.clone(), id: id.clone(), name: name.clone(), latest: Cell::default() }
    }
}

impl Reporter for Statistics {
    fn report(&self) -> LocalBoxFuture<'_, Option<Reported>> {
        Box::pin(async {
            let latest = match self.latest.take() {
                Some((old, left @ 1..)) => (old, left - 1),
                old => {
                    let figures = ask(&self.client, &self.id).await?;
                    let new = Answer { figures, at: clock::monotonic() };
                    if old.is_none() && figures.memory.is_none() {
                        tracing::warn!("container {}: {}", self.name, out_of_sight(false));
                    }
                    let is_quiet = old.is_some_and(|(old, _)| is_quiet(old, new));
                    (new, if is_quiet { QUIET_SAMPLES - 1 } else { 0 })
                }
            };
            self.latest.set(Some(latest));
            Some(latest.0.figures)
        })
    }
}

pub async fn ask(client: &Client, id: &str) -> Option<Reported> {
    let stats = client.stats(id).await?;
    let host_kib = procfs::entry(&procfs::read("/proc/meminfo")?, "MemTotal:")?;
    reported(stats, host_kib.saturating_mul(1024))
}

/// `None` for one that has stopped, whose figures are all 0.
fn reported(stats: ContainerStatsResponse, host_memory: u64) -> Option<Reported> {
    let nanoseconds = stats.cpu_stats?.cpu_usage?.total_usage.filter(|total| *total > 0)?;
    let memory = stats.memory_stats.unwrap_or_default();
    Some(Reported {
        memory: without_cache(&memory),
        // With no limit, the engine gives the host's memory as one.
        memory_max: memory.limit.filter(|limit| (1..host_memory).contains(limit)),
        cpu: Some(nanoseconds as f64 / 1e9),
        threads: stats.pids_stats.and_then(|pids| pids.current),
    })
}

/// `None` where the engine gives only the sum, as Podman does. Cache alone can fill any limit.
fn without_cache(memory: &ContainerMemoryStats) -> Option<u64> {
    let parts = memory.stats.as_ref()?;
    let sum = |names: &[&str]| {
        names.iter().filter_map(|name| parts.get(*name)).fold(0, |sum, it| it.saturating_add(sum))
    };
    if parts.contains_key("total_rss") {
        // In cgroup v1, tmpfs counts as cache, but is on neither list of files.
        let files = sum(&["total_active_file", "total_inactive_file"]);
        return Some(
            sum(&["total_rss"]).saturating_add(sum(&["total_cache"]).saturating_sub(files)),
        );
    }
    parts.get("anon").map(|_| sum(&["anon", "shmem", "kernel_stack", "slab_unreclaimable", "sock"]))
}

fn is_quiet(old: Answer, new: Answer) -> bool {
    let (seconds, old, new) = ((new.at - old.at).as_secs_f64(), old.figures, new.figures);
    let (before, now) = (old.memory.unwrap_or(0), new.memory.unwrap_or(0));
    before.abs_diff(now) as f64 <= QUIET_MEMORY * now as f64
        && new.cpu.zip(old.cpu).is_some_and(|(new, old)| new - old < QUIET_CPU * seconds)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn file_cache_is_left_out_and_the_hosts_memory_is_no_limit() {
        let v1 = r#""limit": 500, "stats": {"total_rss": 100, "total_cache": 330,
            "total_active_file": 200, "total_inactive_file": 100}"#;
        let v2 = r#""limit": 1000, "stats": {"anon": 100, "file": 330, "shmem": 30}"#;
        for (memory, expected) in
            [(v1, (Some(130), Some(500))), (v2, (Some(130), None)), (r#""limit": 0"#, (None, None))]
        {
            let stats = format!(
                r#"{{"cpu_stats": {{"cpu_usage": {{"total_usage": 5}}}},
                     "memory_stats": {{"usage": 430, {memory}}}}}"#
            );
            let found = reported(serde_json::from_str(&stats).unwrap(), 1000).unwrap();
            assert_eq!((found.memory, found.memory_max), expected);
        }
    }

    #[test]
    fn a_container_is_quiet_until_it_grows_or_works() {
        let answer = |seconds, memory, cpu| Answer {
            figures: Reported {
                memory: Some(memory),
                memory_max: None,
                cpu: Some(cpu),
                threads: None,
            },
            at: Mono::after_boot(std::time::Duration::from_secs(seconds)),
        };
        let first = answer(0, 100_000, 5.0);
        assert!(is_quiet(first, answer(10, 100_050, 5.05)));
        assert!(is_quiet(first, answer(120, 100_000, 5.5)));
        assert!(!is_quiet(first, answer(10, 100_000, 5.5)));
        assert!(!is_quiet(first, answer(10, 100_200, 5.0)));
    }
}
