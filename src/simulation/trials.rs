//! Seeded trials, spread over the cores.

use rand_pcg::Pcg64;
use rand_pcg::rand_core::{Rng, SeedableRng};

use super::parallel;
use crate::model::Law;

#[derive(Clone, Copy)]
pub struct Trials<'a> {
    pub count: usize,
    /// Runs in each trial.
    pub runs: usize,
    pub seed: u64,
    pub threads: usize,
    /// Called after each trial.
    pub tick: &'a (dyn Fn() + Sync),
}

impl Trials<'_> {
    /// Gives `trial` fresh lifetimes each time. They depend only on the seed, the `stream` and
    /// the trial's number, so the results are the same on any number of threads.
    pub(super) fn on<T: Send>(
        &self,
        law: &Law,
        stream: usize,
        trial: impl Fn(&[f64]) -> T + Sync,
    ) -> Vec<T> {
        let mut seeds = Pcg64::seed_from_u64(self.seed);
        seeds.advance((stream * self.count) as u128);
        let seeds: Vec<u64> = (0..self.count).map(|_| seeds.next_u64()).collect();
        self.map(&seeds, |&seed| {
            let mut random = Pcg64::seed_from_u64(seed);
            trial(&(0..self.runs).map(|_| law.draw(&mut random)).collect::<Vec<_>>())
        })
    }

    /// One trial for each input, with the results in the same order.
    pub fn map<I: Sync, T: Send>(&self, inputs: &[I], trial: impl Fn(&I) -> T + Sync) -> Vec<T> {
        parallel::map(inputs, self.threads, |input| {
            let result = trial(input);
            (self.tick)();
            result
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Family;

    #[test]
    fn lifetimes_depend_on_the_seed_and_not_on_the_threads() {
        let law = Law::from(Family::exponential(1.0));
        let draw = |seed, threads| {
            Trials { count: 200, runs: 50, seed, threads, tick: &|| () }.on(
                &law,
                0,
                <[f64]>::to_vec,
            )
        };
        assert_eq!(draw(1, 1), draw(1, 5));
        assert_ne!(draw(1, 1), draw(2, 1));
        assert_ne!(draw(1, 1)[0], draw(1, 1)[1]);
    }
}
