//! Takes `heap`, `latency` and `counter` from a service's own Prometheus page, by the usual names.

mod heap;
mod requests;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader, Read};
use std::time::Duration;

use requests::Requests;

use super::number::{self, Labels};
use super::runtime::Heap;
use super::{ProbeError, http};
use crate::config::{Check, Endpoint, Policy};

const TIMEOUT: Duration = Duration::from_secs(5);
/// The page is read as it comes, and only the lines with known names are kept.
const LARGEST_PAGE: u64 = 64 << 20;
const LONGEST_LINE: u64 = 64 << 10;
const MOST_KEPT_BYTES: usize = 4 << 20;
const MOST_KEPT_SERIES: usize = 20_000;

/// The series with known names. Those whose value is no finite number are left out.
#[derive(Default)]
pub struct Page {
    series: BTreeMap<String, Vec<(Labels, f64)>>,
    /// Metrics of requests that are announced, even if they have no series yet.
    announced: BTreeSet<String>,
}

impl Page {
    pub async fn fetch(endpoint: Endpoint) -> Result<Self, ProbeError> {
        let url = endpoint.url.clone();
        http::stream(endpoint, TIMEOUT, move |body| {
            Self::read(body).map_err(|why| ProbeError::Page(url, why))
        })
        .await
    }

    /// A part of a page would give wrong sums, so one that is too large gives nothing.
    pub fn read(body: impl Read) -> Result<Self, PageError> {
        let mut body = BufReader::new(body.take(LARGEST_PAGE + 1));
        let (mut page, mut line, mut bytes, mut count) = (Self::default(), Vec::new(), 0, 0);
        while (&mut body).take(LONGEST_LINE).read_until(b'\n', &mut line)? > 0 {
            if line.len() as u64 == LONGEST_LINE && !line.ends_with(b"\n") {
                body.skip_until(b'\n')?;
            } else if page.keep(&String::from_utf8_lossy(&line)).is_some() {
                (bytes, count) = (bytes + line.len(), count + 1);
            }
            if bytes > MOST_KEPT_BYTES || count > MOST_KEPT_SERIES {
                return Err(PageError::TooManySeries);
            }
            line.clear();
        }
        if body.get_ref().limit() == 0 { Err(PageError::TooLarge) } else { Ok(page) }
    }

    fn keep(&mut self, line: &str) -> Option<()> {
        let line = line.trim_start_matches(['\u{feff}', ' ', '\t']);
        if let Some(announcement) = line.strip_prefix("# TYPE ") {
            let name = announcement.split(' ').next().filter(|it| requests::is_timer(it))?;
            self.announced.insert(name.into());
            return Some(());
        }
        line.split(['{', ' ', '\t']).next().filter(|it| heap::knows(it) || requests::knows(it))?;
        let (mut series, value) = number::sample(line)?;
        series.labels.sort();
        let value = value?;
        self.series.entry(series.name).or_default().push((series.labels, value));
        Some(())
    }

    fn all(&self, name: &str) -> &[(Labels, f64)] {
        self.series.get(name).map_or(&[], Vec::as_slice)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum PageError {
    #[error("the page is over 64 MiB")]
    TooLarge,
    #[error("the page has over 20000 series, or 4 MiB, about the heap and requests")]
    TooManySeries,
    #[error("the page broke off: {0}")]
    Broken(#[from] std::io::Error),
}

/// The value of the first of these labels that a series has.
fn label<'a>(labels: &'a Labels, names: &[&str]) -> Option<&'a str> {
    labels.iter().find(|(name, _)| names.contains(&name.as_str())).map(|(_, value)| value.as_str())
}

/// What one page gave.
#[derive(Debug, Default, PartialEq)]
pub struct Scrape {
    pub heap: Option<Heap>,
    /// The mean of the requests since the page before, in seconds.
    pub latency: Option<f64>,
    /// Requests so far. It never falls.
    pub count: Option<f64>,
}

/// Follows the pages of one run. Each reading stays with the metric that first gave it.
pub struct Scraper {
    heap: Option<&'static heap::Source>,
    requests: Requests,
}

impl Scraper {
    /// Requests for `own_paths` are ours, and not the service's work.
    pub fn new(own_paths: Vec<String>) -> Self {
        Self { heap: None, requests: Requests::new(own_paths) }
    }

    /// With the page to ask, if the policy names one.
    pub fn of(policy: &Policy, member: &str) -> Option<(Self, Endpoint)> {
        let endpoint = policy.monitoring.metrics.as_ref()?.for_member(member);
        let health = policy.restarting.health.as_ref().and_then(|health| match &health.check {
            Check::Http(endpoint) => Some(endpoint.for_member(member)),
            _ => None,
        });
        let paths = health.iter().chain([&endpoint]).filter_map(|endpoint| endpoint.url.path());
        Some((Self::new(paths.collect()), endpoint))
    }

    pub fn take(&mut self, page: &Page) -> Scrape {
        self.heap = self.heap.or_else(|| heap::find(page));
        let (latency, count) = self.requests.take(page);
        Scrape { heap: self.heap.and_then(|source| source.read(page)), latency, count }
    }

    /// The names of the metrics in use.
    pub fn heap_metric(&self) -> Option<&str> {
        self.heap.map(heap::Source::name)
    }

    pub fn latency_metric(&self) -> Option<&str> {
        self.requests.timer_name()
    }

    pub fn count_metric(&self) -> Option<&str> {
        self.requests.count_name()
    }

    /// Whether the heap is that of Node, whose limit is better taken from its options.
    pub fn is_node(&self) -> bool {
        self.heap_metric().is_some_and(|name| name.starts_with("nodejs_"))
    }
}
