//! A first look at the points of one process.

use crate::history::series::moments::Moments;
use crate::history::series::play::Limits;
use crate::history::series::point::{Axis, FIELDS, Field, Point};
use crate::model::trend::quantile;

/// The gaps that are kept, evenly spread, to find the usual one.
const GAPS: usize = 2_048;

pub struct Survey {
    /// The reading that is looked at.
    pub main: Field,
    /// The usual seconds between samples.
    pub every: f64,
    pub samples: u64,
    /// The samples in which the main reading is 0.
    pub zeros: u64,
    pub conflicts: u64,
    pub wide_conflicts: u64,
    /// The latest limit of the main reading.
    pub limit: Option<f64>,
    tallies: [Tally; FIELDS],
}

/// How one field moves from point to point.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub known: u64,
    pub rises: u64,
    pub falls: u64,
    zeros: u64,
    last: f64,
    most: f64,
}

impl Survey {
    pub fn of(mut moments: Moments, axis: Axis, limits: Limits) -> Self {
        let mut tallies = [Tally::default(); FIELDS];
        let clock = if axis == Axis::Lines { Field::Uptime } else { Field::Time };
        let (mut gaps, mut stride, mut samples, mut last) = (Vec::new(), 1, 0, f64::NAN);
        for point in moments.by_ref().filter(Point::has_reading) {
            for (tally, value) in tallies.iter_mut().zip(point.0).filter(|it| !it.1.is_nan()) {
                tally.add(value);
            }
            let gap = (point[clock] - std::mem::replace(&mut last, point[clock])).abs();
            if gap > 0.0 && samples % stride == 0 {
                gaps.push(gap);
            }
            if gaps.len() == GAPS {
                // An odd stride does not fall in with gaps that alternate.
                (gaps, stride) = (gaps.into_iter().step_by(3).collect(), stride * 3);
            }
            samples += 1;
        }
        let has = |field: &Field| tallies[*field as usize].most > 0.0;
        let main = Field::MAIN.into_iter().find(has).unwrap_or(Field::Memory);
        let latest = Point(tallies.map(|it| if it.known > 0 { it.last } else { f64::NAN }));
        Self {
            main,
            every: quantile(gaps.into_iter(), 0.49).unwrap_or(60.0).max(0.001),
            samples,
            zeros: tallies[main as usize].zeros,
            conflicts: moments.conflicts,
            wide_conflicts: moments.wide_conflicts,
            limit: limits.of(main, main, &latest),
            tallies,
        }
    }

    pub fn tally(&self, field: Field) -> Tally {
        self.tallies[field as usize]
    }

    pub fn is_newest_first(&self) -> bool {
        let Tally { rises, falls, .. } = self.tally(Field::Uptime);
        falls > 2 * rises + 1
    }

    pub fn is_over_limit(&self) -> bool {
        let highest = self.main.limit().map_or(0.0, |limit| self.tally(limit).most);
        let has_changed = self.main.limit().is_some_and(|limit| self.tally(limit).falls > 0);
        let limit = self.limit.map(|limit| if has_changed { highest } else { limit });
        limit.is_some_and(|limit| self.tally(self.main).most > 1.25 * limit)
    }
}

impl Tally {
    fn add(&mut self, value: f64) {
        if self.known > 0 {
            self.rises += u64::from(value > self.last);
            self.falls += u64::from(value < self.last);
        }
        self.known += 1;
        self.zeros += u64::from(value == 0.0);
        (self.last, self.most) = (value, self.most.max(value));
    }
}
