//! Says which source gives a run its heap and its latency. Two sources measure different things,
//! so the first choice stands for the run.

use crate::config::Monitoring;
use crate::events::Reading;
use crate::policy::Measurement;
use crate::probe::page::{Scrape, Scraper};
use crate::probe::runtime::jvm::Collector;
use crate::probe::runtime::{Heap, Runtime, node};

/// Some pages show their timer only once they have been asked for, or are slow to come up.
const TRIES_FOR_A_TIMER: u8 = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum HeapSource {
    #[default]
    Open,
    /// The page has one. It is taken unless the next look at the processes finds a JVM's file.
    Offered,
    File,
    Page,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum LatencySource {
    /// After so many tries of the page.
    Open(u8),
    Page,
    Check,
}

pub struct Sources {
    heap: HeapSource,
    latency: LatencySource,
    has_page: bool,
    node_limit: Option<f64>,
}

impl Sources {
    pub fn new(has_page: bool) -> Self {
        let latency = if has_page { LatencySource::Open(0) } else { LatencySource::Check };
        Self { heap: HeapSource::Open, latency, has_page, node_limit: None }
    }

    /// A reload that adds or removes the page asks for other sources.
    pub fn set_page(&mut self, has_page: bool) {
        if has_page != self.has_page {
            *self = Self::new(has_page);
        }
    }

    /// For a run whose processes cannot be seen, so that no JVM's file can turn up.
    #[cfg(feature = "kubernetes")]
    pub fn rely_on_page(&mut self) {
        self.heap = HeapSource::Page;
    }

    /// Adds to a sample of the run's processes.
    pub fn complete(
        &mut self,
        sample: &mut Measurement,
        runtime: Option<Runtime>,
        check_time: Option<f64>,
    ) {
        add_heap(sample, self.heap_of_runtime(runtime.unwrap_or_default()));
        let latency = check_time.filter(|_| self.check_gives_latency());
        sample.values.extend(latency.map(|mean| (Reading::Latency, mean)));
    }

    /// What the run takes of a try of its page.
    pub fn admit(&mut self, scrape: Scrape, by: &Scraper, monitoring: &Monitoring) -> Measurement {
        let gives_latency = self.page_gives_latency(by.latency_metric().is_some());
        let latency = scrape.latency.filter(|_| gives_latency).map(|it| (Reading::Latency, it));
        let count = scrape.count.filter(|_| monitoring.counter.is_none());
        let values = latency.into_iter().chain(count.map(|it| (Reading::Counter, it))).collect();
        let heap_reserve = by.is_node().then_some(node::RESERVE);
        let mut measurement = Measurement { values, heap_reserve, ..Measurement::default() };
        add_heap(&mut measurement, scrape.heap.and_then(|it| self.heap_of_page(it, by.is_node())));
        measurement
    }

    /// A JVM's file wins, since it can still be read when the JVM no longer answers.
    pub fn heap_of_runtime(&mut self, runtime: Runtime) -> Option<Heap> {
        let mut from_file = None;
        match runtime {
            Runtime::Node(limit) => self.node_limit = limit,
            // Its page is the better source, so the file only says when all is used up.
            Runtime::Jvm(jvm) if jvm.collector == Collector::Z && self.has_page => {
                from_file = jvm.heap.filter(|heap| Some(heap.used) == heap.limit);
            }
            Runtime::Jvm(jvm) if self.heap != HeapSource::Page => {
                (self.heap, from_file) = (HeapSource::File, jvm.heap);
            }
            _ => {}
        }
        if self.heap == HeapSource::Offered {
            self.heap = HeapSource::Page;
        }
        from_file
    }

    fn heap_of_page(&mut self, heap: Heap, is_node: bool) -> Option<Heap> {
        if self.heap == HeapSource::Open {
            self.heap = HeapSource::Offered;
        }
        (self.heap == HeapSource::Page).then_some(self.with_limit(heap, is_node))
    }

    /// A limit on Node's page has the young generation in it, so its option is preferred.
    pub fn with_limit(&self, heap: Heap, is_node: bool) -> Heap {
        Heap { limit: self.node_limit.filter(|_| is_node).or(heap.limit), ..heap }
    }

    pub fn file_gives_heap(&self) -> bool {
        self.heap == HeapSource::File
    }

    /// Takes in a try of the page. Returns whether the page gives the latency.
    fn page_gives_latency(&mut self, has_timer: bool) -> bool {
        self.latency = match self.latency {
            LatencySource::Open(_) if has_timer => LatencySource::Page,
            LatencySource::Open(tries) => LatencySource::Open(tries.saturating_add(1)),
            chosen => chosen,
        };
        self.latency == LatencySource::Page
    }

    /// Takes in that a check has been timed. With no check, the page may take as long as it likes.
    fn check_gives_latency(&mut self) -> bool {
        if matches!(self.latency, LatencySource::Open(tries) if tries >= TRIES_FOR_A_TIMER) {
            self.latency = LatencySource::Check;
        }
        self.latency == LatencySource::Check
    }
}

fn add_heap(measurement: &mut Measurement, heap: Option<Heap>) {
    measurement.values.extend(heap.map(|heap| (Reading::Heap, heap.used)));
    measurement.limits.extend(heap.and_then(|heap| Some((Reading::Heap, heap.limit?))));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::probe::runtime::jvm::Sample;

    const PAGE: Heap = Heap { used: 1.0, limit: Some(9.0) };

    fn jvm(collector: Collector, used: f64) -> Runtime {
        Runtime::Jvm(Sample { heap: Some(Heap { used, ..PAGE }), collector })
    }

    #[test]
    fn a_file_wins_over_a_page_that_answered_first_and_the_choice_stands() {
        let mut sources = Sources::new(true);
        assert_eq!(sources.heap_of_page(PAGE, false), None);
        assert!(sources.heap_of_runtime(jvm(Collector::Regional, 2.0)).is_some());
        assert_eq!(sources.heap_of_runtime(Runtime::SilentJvm), None);
        assert_eq!(sources.heap_of_page(PAGE, false), None);

        let mut sources = Sources::new(true);
        sources.heap_of_page(PAGE, false);
        sources.heap_of_runtime(Runtime::Node(Some(5.0)));
        assert_eq!(sources.heap_of_runtime(jvm(Collector::Regional, 2.0)), None);
        assert_eq!(sources.heap_of_page(PAGE, false), Some(PAGE));
        assert_eq!(sources.heap_of_page(PAGE, true).unwrap().limit, Some(5.0));
    }

    #[test]
    fn under_zgc_the_page_wins_until_the_heap_is_used_up() {
        let mut sources = Sources::new(true);
        sources.heap_of_page(PAGE, false);
        assert_eq!(sources.heap_of_runtime(jvm(Collector::Z, 2.0)), None);
        assert_eq!(sources.heap_of_page(PAGE, false), Some(PAGE));
        assert!(sources.heap_of_runtime(jvm(Collector::Z, 9.0)).is_some());
    }

    #[test]
    fn the_check_gives_the_latency_only_if_the_page_shows_no_timer_in_time() {
        assert!(Sources::new(false).check_gives_latency());
        for (tries, has_check, is_page) in [(2, true, true), (3, true, false), (300, false, true)] {
            let mut sources = Sources::new(true);
            (0..tries).for_each(|_| assert!(!sources.page_gives_latency(false)));
            assert_eq!(has_check && sources.check_gives_latency(), !is_page);
            assert_eq!(sources.page_gives_latency(true), is_page);
            assert_eq!(sources.check_gives_latency(), !is_page);
        }
    }
}
