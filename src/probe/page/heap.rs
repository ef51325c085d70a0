//! The heap and its limit, under the names that each runtime's usual libraries give them.

use super::{Page, label};
use crate::probe::runtime::Heap;
use crate::probe::runtime::jvm::OVERFLOWING;

/// Go gives the largest integer for no limit.
const NO_LIMIT: f64 = 1e18;
/// A JVM has about eight.
const MOST_POOLS: usize = 32;
const AREA: [&str; 2] = ["area", "jvm_memory_type"];
const POOL: [&str; 3] = ["id", "pool", "jvm_memory_pool_name"];

pub struct Source {
    used: &'static str,
    limit: &'static str,
    shape: Shape,
}

enum Shape {
    /// The series add up, but for V8's young spaces, which its limit leaves out.
    Plain,
    /// A JVM's pools, or only its areas, with the metric of what each pool kept when last collected.
    Pools(&'static str),
}

const fn source(used: &'static str, limit: &'static str, shape: Shape) -> Source {
    Source { used, limit, shape }
}

const KEPT: Shape = Shape::Pools("jvm_memory_pool_collection_used_bytes");
const NODE_LIMIT: &str = "nodejs_heap_size_limit_bytes";
const GO_LIMIT: &str = "go_gc_gomemlimit_bytes";
const DOTNET_LIMIT: &str = "dotnet_gc_memory_total_available_bytes";

/// For each runtime, those with the least garbage in them come first.
static SOURCES: [Source; 14] = [
    // client_java from 1.0, and before it.
    source("jvm_memory_pool_used_bytes", "jvm_memory_pool_max_bytes", KEPT),
    source("jvm_memory_pool_bytes_used", "jvm_memory_pool_bytes_max", KEPT),
    source("jvm_memory_bytes_used", "jvm_memory_bytes_max", KEPT),
    // Micrometer, and OpenTelemetry with its own name for the limit.
    source(
        "jvm_memory_used_bytes",
        "jvm_memory_max_bytes",
        Shape::Pools("jvm_memory_used_after_last_gc_bytes"),
    ),
    source("nodejs_heap_space_size_used_bytes", NODE_LIMIT, Shape::Plain),
    source("nodejs_heap_size_used_bytes", NODE_LIMIT, Shape::Plain),
    // OpenTelemetry from .NET 9 and before it, and then prometheus-net and its add-on.
    source("dotnet_gc_last_collection_heap_size_bytes", DOTNET_LIMIT, Shape::Plain),
    source("process_runtime_dotnet_gc_heap_size_bytes", DOTNET_LIMIT, Shape::Plain),
    source("system_runtime_dotnet_gc_last_collection_heap_size", DOTNET_LIMIT, Shape::Plain),
    source("dotnet_gc_heap_size_bytes", DOTNET_LIMIT, Shape::Plain),
    source("process_runtime_dotnet_gc_objects_size_bytes", DOTNET_LIMIT, Shape::Plain),
    source("dotnet_total_memory_bytes", DOTNET_LIMIT, Shape::Plain),
    // Last, since an exporter written in Go adds its own heap to that of another runtime.
    source("go_gc_heap_live_bytes", GO_LIMIT, Shape::Plain),
    source("go_memstats_heap_alloc_bytes", GO_LIMIT, Shape::Plain),
];
const OTEL_JVM_LIMIT: &str = "jvm_memory_limit_bytes";

pub fn knows(name: &str) -> bool {
    name == OTEL_JVM_LIMIT
        || SOURCES.iter().any(|source| {
            [source.used, source.limit].contains(&name)
                || matches!(source.shape, Shape::Pools(kept) if kept == name)
        })
}

pub fn find(page: &Page) -> Option<&'static Source> {
    SOURCES.iter().find(|source| source.measure(page).is_some())
}

impl Source {
    pub fn name(&self) -> &str {
        self.used
    }

    /// What a collection leaves is 0 until the first one.
    pub fn read(&self, page: &Page) -> Option<Heap> {
        self.measure(page).filter(|heap| heap.used > 0.0)
    }

    fn measure(&self, page: &Page) -> Option<Heap> {
        let is_young = |labels| label(labels, &["space"]).is_some_and(|it| it.starts_with("new"));
        let values = |name| page.all(name).iter().filter(|it| !is_young(&it.0)).map(|it| it.1);
        let (used, limit) = match self.shape {
            Shape::Plain => (sum(values(self.used))?, sum(values(self.limit))),
            Shape::Pools(kept) => jvm_heap(&self.pools(page, kept))?,
        };
        let limit = limit.filter(|limit| *limit > 0.0 && *limit < NO_LIMIT);
        (used < NO_LIMIT).then_some(Heap { used, limit })
    }

    fn pools<'a>(&self, page: &'a Page, kept: &str) -> Vec<Pool<'a>> {
        let place = |labels| (label(labels, &AREA), label(labels, &POOL));
        let of_same = |metric, labels| {
            let same = page.all(metric).iter().find(|(other, _)| place(other) == place(labels));
            same.map(|(_, value)| *value).filter(|value| *value >= 0.0)
        };
        let pools = page.all(self.used).iter().take(MOST_POOLS).filter_map(|(labels, used)| {
            let kept = of_same(kept, labels);
            // Only the heap's pools are collected.
            let is_heap = label(labels, &AREA).map_or(kept.is_some(), |area| area == "heap");
            let max = of_same(self.limit, labels).or_else(|| of_same(OTEL_JVM_LIMIT, labels));
            let name = label(labels, &POOL).unwrap_or_default();
            (is_heap && *used >= 0.0).then_some(Pool { name, used: *used, kept, max })
        });
        pools.collect()
    }
}

struct Pool<'a> {
    name: &'a str,
    used: f64,
    kept: Option<f64>,
    /// G1 gives none for its young pools.
    max: Option<f64>,
}

/// As near as a page allows to the measure that `runtime::jvm` takes.
fn jvm_heap(pools: &[Pool]) -> Option<(f64, Option<f64>)> {
    // G1 may not update what this pool kept until the heap is full, and the others seldom do.
    let is_old = |pool: &Pool| pool.name.ends_with(" Gen");
    let overflows = (pools.iter().filter(|pool| is_old(pool)))
        .any(|old| old.max.is_some_and(|max| old.used >= OVERFLOWING * max));
    let used = sum(pools.iter().map(|pool| match pool.kept {
        Some(kept) if !is_old(pool) => kept,
        None if pool.name.contains("Eden") && !overflows => 0.0,
        _ => pool.used,
    }))?;
    let maxima = pools.iter().filter(|it| !it.name.contains("Survivor")).filter_map(|it| it.max);
    let overlap = pools.iter().any(|it| it.name.starts_with("ZGC") || it.name.starts_with("Shen"));
    let limit = if overlap { maxima.reduce(f64::max) } else { sum(maxima) };
    Some((limit.filter(|limit| *limit > 0.0).map_or(used, |limit| used.min(limit)), limit))
}

/// Of those that are not negative, which is how a JVM says that it does not know.
fn sum(values: impl Iterator<Item = f64>) -> Option<f64> {
    values.filter(|value| *value >= 0.0).reduce(|sum, value| sum + value)
}
