//! What a kubelet's summary and the metrics API say of each container.

use std::collections::HashMap;
use std::time::Duration;

use jiff::Timestamp;
use serde::Deserialize;

use crate::backend::kubernetes::objects::{Container, Pod, quantity};
use crate::events::Reading;
use crate::policy::{Measurement, Part};

/// Any more than this is taken to come from a node's clock that is wrong.
const MOST_LAG: Duration = Duration::from_secs(90);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Source {
    Kubelet,
    MetricsApi,
}

/// By the pod's uid from a kubelet, and by `namespace/name` from the metrics API.
#[derive(Debug, Default)]
pub struct Figures(HashMap<String, Vec<Figure>>);

#[derive(Debug)]
struct Figure {
    container: String,
    at: Option<Timestamp>,
    memory: f64,
    /// It is the working set, which has file cache in it that the kernel could take back.
    has_cache: bool,
    cpu: Option<f64>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Summary {
    pods: Option<Vec<PodStats>>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct PodStats {
    pod_ref: Names,
    containers: Option<Vec<ContainerStats>>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Names {
    uid: String,
    namespace: String,
    name: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct ContainerStats {
    name: String,
    cpu: Option<Stats>,
    memory: Option<Stats>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Stats {
    time: Option<Timestamp>,
    rss_bytes: Option<f64>,
    working_set_bytes: Option<f64>,
    usage_core_nano_seconds: Option<f64>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct PodMetricsList {
    items: Option<Vec<PodMetrics>>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct PodMetrics {
    metadata: Names,
    timestamp: Option<Timestamp>,
    containers: Option<Vec<ContainerMetrics>>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct ContainerMetrics {
    name: String,
    usage: HashMap<String, String>,
}

impl Figures {
    pub fn read(source: Source, json: &[u8]) -> serde_json::Result<Self> {
        Ok(Self(match source {
            Source::Kubelet => {
                let pods = serde_json::from_slice::<Summary>(json)?.pods.into_iter().flatten();
                let all =
                    |it: Option<Vec<_>>| it.into_iter().flatten().filter_map(Figure::of_stats);
                pods.map(|pod| (pod.pod_ref.uid, all(pod.containers).collect())).collect()
            }
            Source::MetricsApi => {
                let pods =
                    serde_json::from_slice::<PodMetricsList>(json)?.items.into_iter().flatten();
                HashMap::from_iter(pods.map(|PodMetrics { metadata, timestamp, containers }| {
                    let all = containers.into_iter().flatten();
                    let all = all.filter_map(|it| Figure::of_metrics(it, timestamp)).collect();
                    (format!("{}/{}", metadata.namespace, metadata.name), all)
                }))
            }
        }))
    }

    /// `None` if they have nothing on the containers that the pod has now.
    pub fn sample(&self, namespace: &str, pod: &Pod, now: Timestamp) -> Option<Measurement> {
        let all =
            self.0.get(&pod.uid).or_else(|| self.0.get(&format!("{namespace}/{}", pod.name)))?;
        let current = |container: &Container| {
            // For a while, both sources still have the last figure of a container that has died.
            let (began, _) = container.running?;
            let own = all.iter().filter(|it| it.container == container.name);
            own.filter(|it| it.at.is_none_or(|at| at > began)).max_by_key(|it| it.at)
        };
        let found = Vec::from_iter(pod.containers.iter().filter_map(|it| Some((it, current(it)?))));
        let has_cache = found.first()?.1.has_cache;
        let is_whole = found.len() == pod.containers.len();
        let parts = found.iter().map(|(container, figure)| Part {
            name: format!("container {}", container.name).into(),
            has_cache: figure.has_cache,
            memory: figure.memory,
            limit: container.limit,
            lag: figure.lag(now),
        });
        let whole = pod.limit.filter(|_| is_whole).map(|limit| Part {
            name: "the pod as a whole".into(),
            has_cache,
            memory: found.iter().map(|(_, figure)| figure.memory).sum(),
            limit: Some(limit),
            lag: found.iter().map(|(_, figure)| figure.lag(now)).max().unwrap_or_default(),
        });
        let cpu = found.iter().map(|(_, figure)| figure.cpu).sum::<Option<f64>>();
        Some(Measurement {
            values: Vec::from_iter(cpu.filter(|_| is_whole).map(|cpu| (Reading::Cpu, cpu))),
            parts: parts.chain(whole).collect(),
            ..Measurement::default()
        })
    }
}

impl Figure {
    fn lag(&self, now: Timestamp) -> Duration {
        let lag = self.at.and_then(|at| Duration::try_from(now.duration_since(at)).ok());
        lag.unwrap_or_default().min(MOST_LAG)
    }

    /// Windows tells no resident memory.
    fn of_stats(ContainerStats { name, cpu, memory }: ContainerStats) -> Option<Self> {
        let memory = memory?;
        let [resident, working_set] =
            [memory.rss_bytes, memory.working_set_bytes].map(|it| it.filter(|bytes| *bytes > 0.0));
        Some(Self {
            container: name,
            at: memory.time,
            memory: resident.or(working_set)?,
            has_cache: resident.is_none(),
            cpu: cpu.and_then(|cpu| cpu.usage_core_nano_seconds).map(|nanos| nanos / 1e9),
        })
    }

    fn of_metrics(metrics: ContainerMetrics, at: Option<Timestamp>) -> Option<Self> {
        let memory = quantity::parse(metrics.usage.get("memory")?)?;
        Some(Self { container: metrics.name, at, memory, has_cache: true, cpu: None })
    }
}
