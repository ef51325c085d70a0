//! Seeded chance for the tests that try many inputs.

use std::ops::Range;

use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::{Rng, SeedableRng};

pub struct SeededRng(Pcg64Mcg);

impl SeededRng {
    pub fn new(seed: u64) -> Self {
        Self(Pcg64Mcg::seed_from_u64(seed))
    }

    pub fn below(&mut self, end: usize) -> usize {
        (self.0.next_u64() % end.max(1) as u64) as usize
    }

    pub fn one_in(&mut self, times: usize) -> bool {
        self.below(times) == 0
    }

    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }
}

/// The first `usual` seeds, or those of `REJUVD_SEEDS=FROM..TO`.
pub fn seeds(usual: u64) -> Range<u64> {
    std::env::var("REJUVD_SEEDS").map_or(0..usual, |text| {
        let (from, to) = text.split_once("..").expect("write REJUVD_SEEDS=FROM..TO");
        from.parse().unwrap()..to.parse().unwrap()
    })
}
