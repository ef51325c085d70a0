//! What survives collections in a JVM, and the most that can, from its collector's counters.

use std::fs::File;
use std::os::unix::fs::FileExt;

use super::Heap;
use super::hsperf::Counters;

/// The most that `-XX:PerfDataMemorySize` allows. The default is 32 or 64 KiB.
const LARGEST_FILE: u64 = 2 << 20;
/// A figure that may be mostly garbage is not given above this share of the limit.
const BELIEVED: f64 = 0.85;
/// An old generation that a full collection leaves this full may have had no room for all.
pub const OVERFLOWING: f64 = 0.9;
/// ZGC has no page left to allocate from.
const NO_PAGE_LEFT: f64 = 0.99;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    /// `None` while the counters cannot tell a full heap from one that is full of garbage.
    pub heap: Option<Heap>,
    pub collector: Collector,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Collector {
    /// Serial, Parallel and CMS give each generation a share of the heap.
    Partitioned,
    /// Under G1 and Shenandoah, each may grow to all of it.
    Regional,
    /// The same, but it counts the heap only just before it frees the garbage.
    Z,
}

pub struct Jvm {
    file: File,
    survivors: Survivors,
}

impl Jvm {
    pub fn new(file: File) -> Self {
        Self { file, survivors: Survivors::default() }
    }

    pub fn read(&mut self) -> Option<Sample> {
        let length = self.file.metadata().ok()?.len();
        let mut bytes = vec![0; (length <= LARGEST_FILE).then_some(length as usize)?];
        self.file.read_exact_at(&mut bytes, 0).ok()?;
        self.survivors.sample(&Counters::parse(&bytes)?)
    }
}

/// The least that was in use since the latest collection. What came later is not known to last.
#[derive(Default)]
pub struct Survivors {
    collections: Option<f64>,
    least: f64,
}

impl Survivors {
    pub fn sample(&mut self, counters: &Counters) -> Option<Sample> {
        let number = |name| counters.number(name);
        let collector = Collector::of(counters);
        let collections: f64 =
            (0..3).map(|which| counters.number(&format!("collector.{which}.invocations"))).sum();
        let was_full = number("collector.1.lastEntryTime") > number("collector.0.lastEntryTime");
        let limit = collector.limit(counters)?;
        let used = collector.used(counters, collections == 0.0, was_full).min(limit);
        let before = self.collections.replace(collections);
        // G1 and ZGC show 0 until they first update the counter.
        let stands = before == Some(collections) && self.least > 0.0;
        self.least = if stands { self.least.min(used) } else { used };
        let is_believed = self.least < BELIEVED * limit
            || match collector {
                Collector::Partitioned => was_full,
                Collector::Regional => true,
                // While it is really full, it collects without a pause.
                Collector::Z => {
                    before.is_some_and(|before| before != collections)
                        && (used >= NO_PAGE_LEFT * limit
                            || counters.text("lastCause") == "Allocation Stall")
                }
            };
        let heap = Heap { used: self.least, limit: Some(limit) };
        Some(Sample { heap: is_believed.then_some(heap), collector })
    }
}

impl Collector {
    fn of(counters: &Counters) -> Self {
        // Such as `ParScav:MSC`, for the young and the old generation.
        if counters.text("policy.name").contains(':') {
            Self::Partitioned
        } else if counters.text("collector.2.name").starts_with('Z') {
            Self::Z
        } else {
            Self::Regional
        }
    }

    fn limit(self, counters: &Counters) -> Option<f64> {
        let number = |name| counters.number(name);
        let (young, old) = (number("generation.0.maxCapacity"), number("generation.1.maxCapacity"));
        // The survivor spaces take their share of the young generation, and are of no use at the end.
        let spare =
            number("generation.0.space.1.capacity") + number("generation.0.space.2.capacity");
        let limit = if self == Self::Partitioned { old + (young - spare).max(0.0) } else { old };
        // G1 adds 8 bytes to each capacity.
        let padding = if self == Self::Regional { old % 16.0 } else { 0.0 };
        (old > padding).then_some(limit - padding)
    }

    fn used(self, counters: &Counters, is_fresh: bool, was_full: bool) -> f64 {
        let number = |name| counters.number(name);
        let old = number("generation.1.space.0.used");
        let aging = number("generation.0.space.1.used") + number("generation.0.space.2.used");
        // A collection empties eden, unless the old generation cannot take what lives there.
        let overflows = was_full && old >= OVERFLOWING * number("generation.1.maxCapacity");
        let is_eden = counters.text("generation.0.space.0.name") == "eden";
        let counts = !is_eden || is_fresh || (self == Self::Partitioned && overflows);
        old + aging + if counts { number("generation.0.space.0.used") } else { 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Serial, with an old generation of 60, an eden of 20 and survivor spaces of 5.
    fn serial(old: u64, eden: u64, (young_runs, full_runs): (u64, u64)) -> Counters<'static> {
        let numbers = [
            ("generation.0.maxCapacity", 30),
            ("generation.1.maxCapacity", 60),
            ("generation.0.space.1.capacity", 5),
            ("generation.0.space.2.capacity", 5),
            ("generation.0.space.0.used", eden),
            ("generation.1.space.0.used", old),
            ("collector.0.invocations", young_runs),
            ("collector.0.lastEntryTime", young_runs),
            ("collector.1.invocations", full_runs),
            ("collector.1.lastEntryTime", full_runs),
        ];
        let texts = [("policy.name", "Copy:MSC"), ("generation.0.space.0.name", "eden")];
        Counters { numbers: numbers.into(), texts: texts.into() }
    }

    fn z(used: u64, runs: u64, cause: &'static str) -> Counters<'static> {
        let numbers = [
            ("generation.1.maxCapacity", 100),
            ("generation.1.space.0.used", used),
            ("collector.2.invocations", runs),
        ];
        let texts = [("collector.2.name", "Z concurrent cycle pauses"), ("lastCause", cause)];
        Counters { numbers: numbers.into(), texts: texts.into() }
    }

    fn used<const N: usize>(samples: [Counters; N]) -> [Option<f64>; N] {
        let mut survivors = Survivors::default();
        samples.map(|counters| Some(survivors.sample(&counters)?.heap?.used))
    }

    #[test]
    fn eden_counts_only_as_far_as_it_survived_a_full_collection() {
        let samples = [
            serial(59, 19, (5, 1)),
            serial(60, 3, (5, 6)),
            serial(60, 20, (5, 6)),
            serial(60, 20, (5, 7)),
        ];
        assert_eq!(used(samples), [59.0, 63.0, 63.0, 80.0].map(Some));
        let heap = Survivors::default().sample(&serial(1, 1, (1, 0))).unwrap().heap;
        assert_eq!(heap, Some(Heap { used: 1.0, limit: Some(80.0) }));
    }

    #[test]
    fn an_old_generation_that_awaits_its_collection_is_not_taken_for_full() {
        let mut counters = serial(60, 0, (9, 1));
        counters.numbers.insert("generation.0.maxCapacity", 12);
        assert_eq!(used([counters]), [None]);
    }

    #[test]
    fn a_high_figure_of_zgc_is_believed_only_while_it_collects_in_vain() {
        let (rate, stall) = ("Allocation Rate", "Allocation Stall");
        let samples =
            [z(40, 1, rate), z(97, 2, rate), z(100, 3, rate), z(100, 3, rate), z(96, 4, stall)];
        assert_eq!(used(samples), [Some(40.0), None, Some(100.0), None, Some(96.0)]);
    }
}
