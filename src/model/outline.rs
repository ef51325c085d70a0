//! A curve of any length in bounded memory: the mean and the extremes of each slice of time.

/// A time in seconds, and a value.
pub type Point = (f64, f64);

/// With more slices than this, they become twice as wide.
const MOST_SLICES: usize = 320;
/// About 10 ms. Doubled often enough, it is a day.
const FIRST_WIDTH: f64 = 86_400.0 / (1 << 23) as f64;

#[derive(Clone, Debug)]
pub struct Outline {
    slices: Vec<Slice>,
    width: f64,
}

#[derive(Clone, Copy, Debug)]
struct Slice {
    count: f64,
    mean: Point,
    low: Point,
    high: Point,
}

impl Default for Outline {
    fn default() -> Self {
        Self { slices: Vec::new(), width: FIRST_WIDTH }
    }
}

impl Outline {
    /// Points come in order of time. One that is not finite is passed over.
    pub fn add(&mut self, point: Point) {
        if !(point.0.is_finite() && point.1.is_finite()) {
            return;
        }
        self.put(Slice { count: 1.0, mean: point, low: point, high: point });
        while self.slices.len() > MOST_SLICES {
            self.width *= 2.0;
            std::mem::take(&mut self.slices).into_iter().for_each(|slice| self.put(slice));
        }
    }

    /// Joins `new` to the last slice, unless it lies in a later one.
    fn put(&mut self, new: Slice) {
        let place = |slice: &Slice| (slice.mean.0 / self.width).floor();
        let Some(last) = self.slices.last_mut().filter(|last| place(last) >= place(&new)) else {
            return self.slices.push(new);
        };
        last.count += new.count;
        let mix = |old: f64, added: f64| old + (added - old) * (new.count / last.count);
        last.mean = (mix(last.mean.0, new.mean.0), mix(last.mean.1, new.mean.1));
        last.low = if new.low.1 < last.low.1 { new.low } else { last.low };
        last.high = if new.high.1 >= last.high.1 { new.high } else { last.high };
    }

    pub fn means(&self) -> Vec<Point> {
        self.slices.iter().map(|slice| slice.mean).collect()
    }

    /// The lowest and the highest point of each slice, in order of time.
    pub fn extremes(&self) -> impl DoubleEndedIterator<Item = Point> {
        let in_order = |Slice { low, high, .. }: &Slice| match low.0 <= high.0 {
            true => [*low, *high],
            false => [*high, *low],
        };
        self.slices.iter().flat_map(in_order)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_curve_keeps_its_slope_and_its_one_spike() {
        let mut outline = Outline::default();
        for time in (0..100_000).map(f64::from) {
            outline.add((time, if time == 70_001.0 { 9e5 } else { 2.0 * time }));
        }
        let means = outline.means();
        assert!((MOST_SLICES / 2..=MOST_SLICES).contains(&means.len()));
        assert_eq!(
            means.iter().filter(|(time, value)| (value - 2.0 * time).abs() > 1.0).count(),
            1
        );
        assert!(outline.extremes().any(|point| point == (70_001.0, 9e5)));
        assert!(outline.extremes().map(|point| point.0).is_sorted());
    }
}
