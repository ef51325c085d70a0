//! What is left of a heap after collections, from samples that hold garbage too.
//!
//! It is the lowest sample of a window that spans a collection. A leak would leave that behind, so
//! each low is carried forward at the pace at which the lows before the window rose.

/// The window spans so many samples at least, since the first collection may take that long...
const LEAST_SAMPLES: f32 = 30.0;
/// ...but no more than this share of the run.
const MOST_SHARE: f32 = 1.0 / 3.0;
/// In seconds. Garbage that lasts longer than this is as good as a leak.
const LONGEST_TOOTH: f32 = 86_400.0;
/// The next collection may take this many times as long as those before it.
const PATIENCE: f32 = 1.25;
/// A level was garbage if it is this many times as high as what a collection leaves.
pub const COLLECTED: f64 = 1.1;
const LOWS: usize = 24;

#[derive(Clone, Debug, Default)]
pub struct Floor {
    first_at: f64,
    samples: u32,
    /// The time and value of each sample that no later one has undercut, thinned. Oldest first.
    lows: Vec<(f32, f32)>,
    /// The two longest times for which garbage has lasted. One alone may be a cache that was emptied.
    teeth: [f32; 2],
}

impl Floor {
    /// Returns the floor as of this sample, which is never above it.
    pub fn add(&mut self, time: f64, value: f64) -> f64 {
        if self.samples == 0 {
            self.first_at = time;
        }
        self.samples = self.samples.saturating_add(1);
        let now = (time - self.first_at) as f32;
        self.add_low(now, value as f32);
        let usual = LEAST_SAMPLES * now / self.samples as f32;
        let window = usual.max(PATIENCE * self.teeth[1]).min(MOST_SHARE * now);
        let since = |time: f32| self.lows.iter().filter(move |low| low.0 >= time);
        let lowest_since = |time| since(time).next().map_or(0.0, |low| low.1);
        let gain = lowest_since(now - window) - lowest_since(now - 3.0 * window);
        // The rise before the first collection says nothing of a leak.
        let has_pace = window > 0.0 && (self.teeth[0] > 0.0 || self.samples as f32 > LEAST_SAMPLES);
        let pace = if has_pace { gain / (2.0 * window) } else { 0.0 };
        let carried = since(now - window).map(|(at, low)| f64::from(low + pace * (now - at)));
        carried.fold(value, f64::min)
    }

    fn add_low(&mut self, now: f32, value: f32) {
        if let Some(garbage) = self.lows.iter().position(|low| low.1 > COLLECTED as f32 * value) {
            let began = self.lows[garbage.saturating_sub(1)].0;
            let (lasted, [longest, next]) = ((now - began).min(LONGEST_TOOTH), self.teeth);
            self.teeth = [longest.max(lasted), next.max(longest.min(lasted))];
        }
        self.lows.retain(|low| low.1 < value);
        if self.lows.len() == LOWS {
            // The older they are, the further apart they may be.
            let crowding =
                |at: &usize| (self.lows[at + 1].0 - self.lows[at - 1].0) / (now - self.lows[*at].0);
            let closest = (1..LOWS - 1).min_by(|a, b| crowding(a).total_cmp(&crowding(b)));
            self.lows.remove(closest.unwrap_or(0));
        }
        self.lows.push((now, value));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn floors(samples: u32, value: impl Fn(f64) -> f64) -> Vec<f64> {
        let mut floor = Floor::default();
        let floors = Vec::from_iter((0..samples).map(f64::from).map(|at| floor.add(at, value(at))));
        assert!(floor.lows.len() <= LOWS);
        floors
    }

    #[test]
    fn a_leak_is_followed_closely_with_garbage_and_without() {
        for garbage in [0.0, 30.0] {
            let floors = floors(1000, |time| 100.0 + time + time % 17.0 * garbage);
            for (time, floor) in floors.iter().enumerate().skip(100) {
                assert!((floor - 100.0 - time as f64).abs() < 20.0, "{floor} at {time}");
            }
        }
    }

    #[test]
    fn an_old_generation_that_fills_and_is_emptied_is_flat_once_that_has_been_seen() {
        let floors = floors(20_000, |time| 300.0 + time % 2000.0 / 5.0 + time % 7.0 * 40.0);
        assert!(floors[8000..].iter().all(|floor| (300.0..380.0).contains(floor)));
    }

    #[test]
    fn a_leak_that_begins_late_is_seen_although_a_cache_was_once_emptied() {
        let floors = floors(10_000, |time| match time {
            ..5000.0 => 300.0 + time / 10.0,
            ..9700.0 => 300.0 + time % 5.0,
            _ => 300.0 + 2.0 * (time - 9700.0),
        });
        assert!(floors[9999] > 880.0, "{}", floors[9999]);
    }
}
