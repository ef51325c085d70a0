//! Which readings `rejuvd check` finds for a process, and where.

use serde::Serialize;

use crate::config::{Check, Policy};
use crate::events::{Clock, Reading};
use crate::probe::page::{Page, Scraper};
use crate::probe::readings::{Host, Meter, Reported, Service, Sources};
use crate::probe::runtime::jvm::Collector;
use crate::probe::runtime::{Heap, Runtime};
use crate::units::show_bytes;

/// A member that runs now, and stands for its pool.
#[derive(Debug)]
pub struct Example {
    pub member: String,
    pub service: Service,
    /// What its supervisor says, where its processes cannot be seen.
    pub reported: Option<Reported>,
}

impl Example {
    /// The process `main`, and its descendants.
    pub fn of(member: &str, main: u32) -> Self {
        Self {
            member: member.into(),
            service: Service { main, ..Service::default() },
            reported: None,
        }
    }
}

#[derive(Debug, Serialize)]
pub struct Found {
    pub reading: Reading,
    /// In words.
    pub source: String,
    #[serde(skip)]
    heap: Option<Heap>,
    #[serde(skip)]
    limit: Option<f64>,
}

#[derive(Debug, Default, Serialize)]
#[serde(transparent)]
pub struct Findings(Vec<Found>);

impl Findings {
    /// Takes one sample, and asks the metrics page once. Also returns notes on what is amiss.
    pub async fn of(policy: &Policy, example: Option<Example>) -> (Self, Vec<String>) {
        let (mut found, mut notes) = (Self::default(), Vec::new());
        let first = if policy.replicas.is_some() { "1" } else { "" };
        let member = example.as_ref().map_or(first.into(), |example| example.member.clone());
        let runtime = example.and_then(|example| found.measure(example));
        let page = Scraper::of(policy, &member).filter(|_| !policy.is_pool() || !member.is_empty());
        let mut sources = Sources::new(page.is_some());
        sources.heap_of_runtime(runtime.unwrap_or_default());
        if let Some(Runtime::Jvm(jvm)) = runtime.filter(|_| sources.file_gives_heap()) {
            found.add(Reading::Heap, "the JVM's own counters (hsperfdata)", jvm.heap);
        }
        if policy.monitoring.counter.is_some() {
            found.add(Reading::Counter, "`counter`", None);
        }
        if let Some((mut scraper, endpoint)) = page {
            match Page::fetch(endpoint).await {
                Ok(page) => notes.extend(found.scrape((&page, "metrics_url"), &mut scraper, &sources)),
                Err(why) => notes.push(format!(
                    "its metrics cannot be read now: {why}: start the service, or correct `metrics_url`"
                )),
            }
        }
        if is_check_timed(policy) && !found.has(Reading::Latency) {
            found.add(Reading::Latency, "the time that the health check takes", None);
        }
        // A worker has no page of its own, which is all that the advice could name.
        let runtime = runtime.filter(|_| !policy.is_of_workers());
        notes.extend(runtime.and_then(|runtime| found.heap_advice(policy, runtime)));
        (found, notes)
    }

    /// Of a sample that a supervisor gave.
    #[cfg(feature = "kubernetes")]
    pub fn of_sample(sample: &crate::policy::Measurement, source: &str) -> Self {
        let mut found = Self::default();
        sample.readings().for_each(|reading| found.add(reading, source, None));
        found.0.sort_by_key(|it| it.reading);
        found
    }

    /// Returns a note on what is amiss.
    #[cfg(feature = "kubernetes")]
    pub async fn add_pod_page(&mut self, endpoint: crate::config::Endpoint) -> Option<String> {
        let (mut scraper, sources) = (Scraper::new(Vec::new()), Sources::new(true));
        match Page::fetch(endpoint).await {
            Ok(page) => self.scrape((&page, "metrics_port"), &mut scraper, &sources),
            Err(why) => {
                Some(format!("its metrics cannot be read now: {why}: correct `metrics_port`"))
            }
        }
    }

    pub fn extend(&mut self, more: Self) {
        self.0.extend(more.0);
    }

    fn measure(&mut self, example: Example) -> Option<Runtime> {
        let mut meter = Meter::new(example.service);
        example.reported.into_iter().for_each(|reported| meter.take_in(reported));
        let source = if example.reported.is_some() { "the engine" } else { "the kernel" };
        let mut sample = meter.read(&mut Host::new())?;
        sample.values.sort_by_key(|(reading, _)| *reading);
        for &(reading, _) in &sample.values {
            let limit = sample.limit(reading);
            self.0.push(Found { reading, source: source.into(), heap: None, limit });
        }
        Some(meter.runtime())
    }

    /// The page comes with the key that names it.
    fn scrape(
        &mut self,
        (page, key): (&Page, &str),
        scraper: &mut Scraper,
        sources: &Sources,
    ) -> Option<String> {
        let heap = scraper.take(page).heap.map(|heap| sources.with_limit(heap, scraper.is_node()));
        let metrics = [
            (Reading::Heap, scraper.heap_metric(), heap),
            (Reading::Latency, scraper.latency_metric(), None),
            (Reading::Counter, scraper.count_metric(), None),
        ];
        for (reading, metric, heap) in metrics {
            if let Some(metric) = metric.filter(|_| !self.has(reading)) {
                self.add(reading, &format!("{metric} at `{key}`"), heap);
            }
        }
        metrics.iter().all(|(_, metric, _)| metric.is_none()).then(|| {
            format!(
                "the page at `{key}` has none of the usual names (docs/reference/readings.md): \
                 correct its path, or turn on the default metrics of the service's Prometheus library"
            )
        })
    }

    fn heap_advice(&self, policy: &Policy, runtime: Runtime) -> Option<String> {
        let heap = self.0.iter().find(|found| found.reading == Reading::Heap);
        let has_page = policy.monitoring.metrics.is_some();
        let lacks_limit = heap.and_then(|found| found.heap).is_some_and(|it| it.limit.is_none());
        let advice = match runtime {
            Runtime::SilentJvm if heap.is_none() => {
                "this JVM's counters cannot be read, so its heap is unknown: remove \
                 -XX:-UsePerfData or -XX:+PerfDisableSharedMem, let it write to /tmp, and give its \
                 user a name in /etc/passwd; or set `metrics_url`"
            }
            Runtime::Jvm(jvm) if jvm.collector == Collector::Z && !has_page => {
                "ZGC's counters show a heap that is used up, but not a leak: set `metrics_url`"
            }
            Runtime::Node(_) if !has_page => "to follow the heap of Node, set `metrics_url`",
            _ if lacks_limit && policy.monitoring.heap_limit.is_none() => {
                "the limit of its heap is unknown: if it has one, set `heap_limit`"
            }
            _ if heap.is_none()
                && !has_page
                && users_of(policy, Reading::Heap).next().is_some() =>
            {
                "its policy uses the heap, and it is no JVM: set `metrics_url`"
            }
            _ => return None,
        };
        Some(advice.into())
    }

    fn add(&mut self, reading: Reading, source: &str, heap: Option<Heap>) {
        self.0.push(Found { reading, source: source.into(), heap, limit: None });
    }

    fn has(&self, reading: Reading) -> bool {
        self.0.iter().any(|found| found.reading == reading)
    }

    /// The one that the kernel sets.
    pub fn limit(&self, reading: Reading) -> Option<f64> {
        self.0.iter().find(|found| found.reading == reading)?.limit
    }

    pub fn heap(&self) -> Option<Heap> {
        self.0.iter().find_map(|found| found.heap)
    }

    /// One for each source.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        self.0.chunk_by(|a, b| a.source == b.source).map(|same| {
            let names = Vec::from_iter(same.iter().map(|found| found.reading.key())).join(", ");
            let size = same[0].heap.map_or(String::new(), |Heap { used, limit }| {
                let limit = limit.map(|limit| format!(" of {}", show_bytes(limit)));
                format!("{}{}, ", show_bytes(used), limit.unwrap_or_default())
            });
            format!("{names}: {size}from {}", same[0].source)
        })
    }
}

fn is_check_timed(policy: &Policy) -> bool {
    policy.restarting.health.as_ref().is_some_and(|health| !matches!(health.check, Check::Tcp(_)))
}

/// The keys and levels that name a reading.
fn users_of(policy: &Policy, reading: Reading) -> impl Iterator<Item = &str> {
    let monitoring = &policy.monitoring;
    let keys = [
        ("clock", monitoring.clock.and_then(Clock::reading)),
        ("onset", monitoring.onset.map(|onset| onset.reading)),
    ];
    let levels = policy.ladders.iter().flatten().map(|it| (it.name.as_str(), Some(it.reading)));
    keys.into_iter().chain(levels).filter(move |it| it.1 == Some(reading)).map(|(name, _)| name)
}

/// No error of the file, since a limit from `[defaults]` must not keep a daemon from starting.
pub fn missing_sources(policy: &Policy) -> impl Iterator<Item = String> {
    let has_page = policy.monitoring.metrics.is_some() || policy.monitoring.pod_page.is_some();
    let sources = [
        (Reading::Counter, policy.monitoring.counter.is_some(), "`counter`"),
        (Reading::Latency, is_check_timed(policy), "a `health` check by `http` or `command`"),
    ];
    let missing = sources.into_iter().filter(move |(_, has_own, _)| !has_own && !has_page);
    missing.filter_map(|(reading, _, remedy)| {
        let user = users_of(policy, reading).next()?;
        Some(match policy.is_of_workers() {
            true => format!("`{user}` is set on {reading}, which no single worker has: remove it"),
            false => format!(
                "`{user}` is set on {reading}, which nothing measures: add {remedy} or \
                 `metrics_url`, or remove it"
            ),
        })
    })
}
