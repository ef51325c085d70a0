//! How many requests a service has answered, and how long they took.

use std::collections::BTreeMap;

use super::{Page, label};
use crate::probe::number::{Labels, Parts};
use crate::probe::total::Total;

/// Histograms and summaries, each with its unit in seconds. The first that a page has is taken.
const TIMERS: [(&str, f64); 10] = [
    // OpenTelemetry, Micrometer, and the name that most others use.
    ("http_server_request_duration_seconds", 1.0),
    ("http_server_requests_seconds", 1.0),
    ("http_request_duration_seconds", 1.0),
    ("http_requests_duration_seconds", 1.0),
    ("http_server_duration_seconds", 1.0),
    ("http_server_duration_milliseconds", 1e-3),
    ("http_request_duration_milliseconds", 1e-3),
    ("http_request_duration_ms", 1e-3),
    ("grpc_server_handling_seconds", 1.0),
    ("grpc_server_call_duration_seconds", 1.0),
];
/// For a page with no timer.
const COUNTS: [&str; 3] =
    ["http_requests_total", "http_requests_received_total", "grpc_server_handled_total"];
/// In a prefix, these mark the requests that the service makes of others.
const OUTBOUND: [&str; 5] = ["client", "outgoing", "outbound", "upstream", "external"];
/// Labels that say what was asked for.
const ROUTES: &str =
    "path route uri url handler endpoint http_route http_target url_path grpc_service";
/// A route that ends in one of these, or has `actuator` in it, serves monitoring.
const MONITORING: &str = "metrics prometheus health healthz healthcheck livez readyz liveness \
    readiness grpc.health.v1.Health";

/// Whether `name` is `known`, perhaps after the prefix of an application.
fn is_named(name: &str, known: &str) -> bool {
    name.strip_suffix(known).is_some_and(|prefix| {
        (prefix.is_empty() || prefix.ends_with('_'))
            && !OUTBOUND.iter().any(|word| prefix.contains(word))
    })
}

pub fn is_timer(name: &str) -> bool {
    TIMERS.iter().any(|(known, _)| is_named(name, known))
}

pub fn knows(name: &str) -> bool {
    let timer = name.strip_suffix("_sum").or(name.strip_suffix("_count"));
    timer.is_some_and(is_timer) || COUNTS.iter().any(|known| is_named(name, known))
}

/// One with no prefix, if there is one.
fn shortest<'a>(names: impl Iterator<Item = &'a str>, known: &str) -> Option<&'a str> {
    names.filter(|name| is_named(name, known)).min_by_key(|name| name.len())
}

struct Timer {
    name: String,
    unit: f64,
    time: Total,
    count: Total,
    /// Both totals at the page before.
    before: Option<(f64, f64)>,
}

pub struct Requests {
    own_paths: Vec<String>,
    timer: Option<Timer>,
    count: Option<(String, Total)>,
}

impl Requests {
    pub fn new(mut own_paths: Vec<String>) -> Self {
        // A check of the front page cannot be told from its visitors.
        own_paths.retain(|path| path != "/");
        Self { own_paths, timer: None, count: None }
    }

    pub fn timer_name(&self) -> Option<&str> {
        self.timer.as_ref().map(|timer| timer.name.as_str())
    }

    pub fn count_name(&self) -> Option<&str> {
        self.count.as_ref().map(|(name, _)| name.as_str())
    }

    /// The mean time of the requests since the page before, and the count of all so far.
    pub fn take(&mut self, page: &Page) -> (Option<f64>, Option<f64>) {
        self.timer = self.timer.take().or_else(|| Timer::find(page));
        if self.count.is_none() {
            let names = || page.series.keys().map(String::as_str);
            let plain = || COUNTS.iter().find_map(|known| shortest(names(), known)).map(Into::into);
            let name = self.timer_name().map(|timer| format!("{timer}_count")).or_else(plain);
            self.count = name.map(|name| (name, Total::default()));
        }
        let is_work = |labels: &Labels| !is_monitoring(labels, &self.own_paths);
        let latency = self.timer.as_mut().and_then(|timer| timer.mean(page, is_work));
        let count = self.count.as_mut().and_then(|(name, total)| {
            let is_there = !page.all(name).is_empty() || !page.announced.is_empty();
            let work = page.all(name).iter().filter(|it| it.1 >= 0.0 && is_work(&it.0));
            is_there.then(|| total.add(Parts(work.cloned().collect())))
        });
        (latency, count.filter(|count| count.is_finite()))
    }
}

impl Timer {
    fn find(page: &Page) -> Option<Self> {
        TIMERS.iter().find_map(|(known, unit)| {
            let counted = page.series.keys().filter_map(|name| name.strip_suffix("_count"));
            let name = shortest(counted.chain(page.announced.iter().map(String::as_str)), known)?;
            let (time, count, before) = Default::default();
            Some(Self { name: name.into(), unit: *unit, time, count, before })
        })
    }

    fn mean(&mut self, page: &Page, is_work: impl Fn(&Labels) -> bool) -> Option<f64> {
        let part = |suffix| page.all(&format!("{}_{suffix}", self.name)).iter();
        let sums = BTreeMap::from_iter(part("sum").map(|(labels, sum)| (labels, *sum)));
        let pairs = part("count").filter(|it| is_work(&it.0)).filter_map(|(labels, count)| {
            let sum = *sums.get(labels).filter(|sum| sum.min(*count) >= 0.0)?;
            Some(((labels.clone(), sum), (labels.clone(), *count)))
        });
        let (times, counts) = pairs.unzip();
        let now = (self.time.add(Parts(times)), self.count.add(Parts(counts)));
        let before = self.before.replace(now)?;
        let mean = (now.0 - before.0) / (now.1 - before.1) * self.unit;
        (mean.is_finite() && mean > 0.0).then_some(mean)
    }
}

fn is_monitoring(labels: &Labels, own_paths: &[String]) -> bool {
    ROUTES.split(' ').filter_map(|name| label(labels, &[name])).any(|route| {
        let last = route.trim_end_matches('/').rsplit('/').next().unwrap_or_default();
        MONITORING.split_whitespace().any(|word| word.eq_ignore_ascii_case(last))
            || route.split('/').any(|step| step == "actuator")
            || own_paths.iter().any(|path| path.trim_matches('/') == route.trim_matches('/'))
    })
}
