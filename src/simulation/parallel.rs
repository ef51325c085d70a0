//! Work that is spread over the cores.

use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering};

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, NonZero::get)
}

/// The results are in the order of the inputs.
pub fn map<I: Sync, T: Send>(
    inputs: &[I],
    threads: usize,
    each: impl Fn(&I) -> T + Sync,
) -> Vec<T> {
    let next = AtomicUsize::new(0);
    let work = || {
        let numbers = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        let done = numbers.map_while(|number| Some((number, each(inputs.get(number)?))));
        done.collect::<Vec<_>>()
    };
    let mut results = std::thread::scope(|scope| {
        // Where a thread cannot be had, the others do its share.
        let others: Vec<_> = (1..threads.min(inputs.len()))
            .filter_map(|_| std::thread::Builder::new().spawn_scoped(scope, work).ok())
            .collect();
        let mut results = work();
        for other in others {
            results.extend(other.join().unwrap_or_else(|why| std::panic::resume_unwind(why)));
        }
        results
    });
    results.sort_unstable_by_key(|(number, _)| *number);
    results.into_iter().map(|(_, result)| result).collect()
}
