//! How a reading makes its way up: in what jumps, how fast lately, and whether it stays up.
//!
//! A trend over the whole run misses a leak that begins late, and takes a spike for a level. So
//! this follows the reading's new highs, and its lows between them, in bounded memory.

/// Each period ends when the time watched has grown by this factor...
const PERIOD: f64 = 1.25;
/// ...and so many reach back to about a tenth of it, which leaves out a quick warm-up.
const PERIODS: usize = 11;
/// The high is that of the last 40% or so, and the low that of the last 25%.
const HIGH_PERIODS: usize = 3;
const LOW_PERIODS: usize = 2;
/// A new high is a milestone if it is this many times the last one.
const MILESTONE: f32 = 1.02;
const MILESTONES: usize = 4;
/// The largest jumps are kept, for the tail of their distribution.
const JUMPS: usize = 6;
/// It takes this many jumps of about one size to make a pattern. A lone one is an event.
const PATTERN: usize = 3;
const LONE_JUMP: f32 = 1.5;
/// A climb has taken the lows up by this share of the way.
const LEAST_WAY: f64 = 0.25;
/// It has levelled off if less than this share of the way up came in the last 25% of the time.
const LEAST_LATE_GAIN: f64 = 0.05;

#[derive(Clone, Debug, Default)]
pub struct Climb {
    first_at: f64,
    latest_at: f64,
    /// Between the last two samples.
    interval: f64,
    /// These three follow from the rest.
    base: f32,
    low: f32,
    high: f32,
    /// Each of these is oldest first.
    periods: Vec<Period>,
    milestones: Vec<Milestone>,
    /// Largest first.
    jumps: Vec<Jump>,
}

#[derive(Clone, Copy, Debug)]
struct Period {
    /// As are all times below, since the first sample.
    from: f32,
    low: f32,
    high: f32,
}

#[derive(Clone, Copy, Debug)]
struct Milestone {
    at: f32,
    level: f32,
    low_since: f32,
}

/// By how much one sample passed the high.
#[derive(Clone, Copy, Debug)]
struct Jump {
    at: f32,
    size: f32,
}

impl Climb {
    pub fn add(&mut self, time: f64, value: f64) {
        if self.periods.is_empty() {
            (self.first_at, self.latest_at) = (time, time);
        }
        let (at, value, high) = ((time - self.first_at) as f32, value as f32, self.high);
        let interval = time - self.latest_at;
        if value > high && !self.periods.is_empty() {
            // What was gained while samples were missing did not come at once.
            let share = (2.0 * self.interval / interval).min(1.0) as f32;
            self.add_jump(Jump { at, size: (value - high) * share });
        }
        (self.latest_at, self.interval) = (time, interval);
        self.add_to_periods(at, value);
        let last = |count: usize| &self.periods[self.periods.len().saturating_sub(count)..];
        let lowest = |periods: &[Period]| periods.iter().fold(f32::MAX, |low, it| low.min(it.low));
        self.high = last(HIGH_PERIODS).iter().fold(0.0, |high, it| it.high.max(high));
        self.base = lowest(&self.periods[..self.periods.len().min(LOW_PERIODS)]);
        let recent_low = lowest(last(LOW_PERIODS));
        self.add_to_milestones(at, value);
        // A spike is one milestone, with a fall before it.
        let last_but_one = self.milestones.iter().nth_back(1);
        self.low = last_but_one.map_or(recent_low, |it| it.low_since.max(recent_low));
    }

    /// Takes what was above `level` to have been at it. It shows with the next sample.
    pub fn cap(&mut self, level: f64) {
        for period in &mut self.periods {
            (period.low, period.high) =
                (period.low.min(level as f32), period.high.min(level as f32));
        }
    }

    /// The highest value lately.
    pub fn high(&self) -> f64 {
        self.high.into()
    }

    /// Its low early on.
    pub fn base(&self) -> f64 {
        self.base.into()
    }

    /// Whether it has gone a good part of the way to `level` and stayed there. Only then would a
    /// restart bring it down.
    pub fn heads_for(&self, level: f64) -> bool {
        let gain = f64::from(self.low - self.base);
        gain > 0.0 && gain >= LEAST_WAY * (level - self.base())
    }

    /// How fast the last few milestones came, unless the next is long overdue.
    pub fn pace(&self) -> Option<f64> {
        let first = self.milestones.iter().nth_back(MILESTONES - 1)?;
        let last = self.milestones.last()?;
        let (took, until_now) =
            (f64::from(last.at - first.at), self.watched() - f64::from(first.at));
        let pace = (self.high() - f64::from(first.level)) / until_now;
        (until_now <= 2.0 * took && pace > 0.0 && pace.is_finite()).then_some(pace)
    }

    /// The same for all the way from its base.
    pub fn mean_pace(&self) -> f64 {
        (self.high() - self.base()) / self.watched()
    }

    /// The same for the last quarter or so of the time, unless it has levelled off.
    pub fn late_pace(&self) -> Option<f64> {
        let split = self.periods.len().checked_sub(LOW_PERIODS)?;
        let before = self.periods[..split].iter().map(|period| period.high).reduce(f32::max)?;
        let gain = self.high() - f64::from(before);
        let took = self.watched() - f64::from(self.periods.get(split - 1)?.from) * PERIOD;
        (gain > LEAST_LATE_GAIN * (self.high() - self.base())).then(|| gain / took)
    }

    pub fn largest_jump(&self) -> Option<f64> {
        self.jumps.first().map(|jump| jump.size.into())
    }

    /// The size that so many jumps, a fraction of one, can be expected to pass in a run like this.
    ///
    /// The excesses of the largest jumps over the next are taken to be exponential, as in the
    /// peaks-over-threshold method.
    pub fn jump_passed_by(&self, expected: f64) -> f64 {
        let (Some(usual), Some((least, larger))) =
            (self.jumps.get(PATTERN - 1), self.jumps.split_last())
        else {
            return 0.0;
        };
        let excesses = larger.iter().map(|jump| jump.size.min(LONE_JUMP * usual.size) - least.size);
        let (excess, count) = (f64::from(excesses.sum::<f32>()), larger.len() as f64);
        f64::from(least.size) + excess / count * (count / expected).ln().max(0.0)
    }

    fn watched(&self) -> f64 {
        self.latest_at - self.first_at
    }

    fn add_jump(&mut self, jump: Jump) {
        let place = self.jumps.partition_point(|other| other.size >= jump.size);
        if place < JUMPS && jump.size > 0.0 {
            self.jumps.truncate(JUMPS - 1);
            self.jumps.insert(place, jump);
        }
    }

    fn add_to_periods(&mut self, at: f32, value: f32) {
        match self.periods.last_mut() {
            Some(last) if f64::from(at) <= PERIOD * f64::from(last.from) => {
                (last.low, last.high) = (last.low.min(value), last.high.max(value));
            }
            _ => {
                self.periods.drain(..self.periods.len().saturating_sub(PERIODS - 1));
                self.periods.reserve_exact(PERIODS - self.periods.len());
                self.periods.push(Period { from: at, low: value, high: value });
                let oldest = self.periods.first().map_or(at, |period| period.from);
                self.jumps.retain(|jump| jump.at >= oldest);
            }
        }
    }

    fn add_to_milestones(&mut self, at: f32, value: f32) {
        let high = self.high;
        // Those of a spike that is long past would stand in the way of a real climb.
        self.milestones.retain(|milestone| milestone.level <= high);
        self.milestones.iter_mut().for_each(|it| it.low_since = it.low_since.min(value));
        if value >= high && self.milestones.last().is_none_or(|last| value > MILESTONE * last.level)
        {
            self.milestones.drain(..self.milestones.len().saturating_sub(MILESTONES - 1));
            self.milestones.reserve_exact(1);
            self.milestones.push(Milestone { at, level: value, low_since: value });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn climb(samples: u32, value: impl Fn(f64) -> f64) -> Climb {
        let mut climb = Climb::default();
        (0..samples).map(f64::from).for_each(|time| climb.add(time, value(time)));
        climb
    }

    #[test]
    fn a_leak_that_begins_late_is_seen_at_its_own_pace() {
        let late = climb(100_000, |time| 300.0 + time % 7.0 + (time - 99_000.0).max(0.0) / 2.0);
        assert!(late.heads_for(1000.0));
        assert!((late.pace().unwrap() - 0.5).abs() < 0.05);
    }

    #[test]
    fn spikes_a_sawtooth_and_an_old_plateau_head_nowhere() {
        let shapes: [fn(f64) -> f64; 3] = [
            |time| if time % 100.0 > 90.0 { 500.0 + time / 2.1 } else { 300.0 },
            |time| 300.0 + time % 50.0 * 14.0,
            |time| (20.0 * time).min(980.0),
        ];
        for shape in shapes {
            assert!(!climb(1000, shape).heads_for(1000.0));
        }
    }

    #[test]
    fn steps_call_for_room_and_one_big_step_does_not() {
        let steps = climb(1000, |time| 300.0 + 50.0 * (time / 100.0).floor());
        assert_eq!(steps.jump_passed_by(0.1), 50.0);
        let uneven = climb(1000, |time| 300.0 + 5.0 * (time / 100.0).floor().powi(2));
        assert!(uneven.jump_passed_by(0.01) > uneven.jump_passed_by(0.1));
        assert!(uneven.jump_passed_by(0.1) > 85.0);
        let once = climb(1000, |time| time / 10.0 + if time > 500.0 { 700.0 } else { 200.0 });
        assert!(once.jump_passed_by(0.1) < 1.0);
    }
}
