//! The times that passing checks have taken since the last sample.

use std::cell::Cell;
use std::time::Duration;

#[derive(Default)]
pub struct CheckTimes(Cell<(Duration, u32)>);

impl CheckTimes {
    pub fn add(&self, took: Duration) {
        let (sum, count) = self.0.get();
        self.0.set((sum.saturating_add(took), count.saturating_add(1)));
    }

    /// In seconds. It forgets them.
    pub fn take_mean(&self) -> Option<f64> {
        let (sum, count) = self.0.take();
        Some(sum.checked_div(count)?.as_secs_f64())
    }
}
