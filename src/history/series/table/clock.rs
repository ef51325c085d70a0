//! When each sample was taken.

use jiff::Timestamp;
use jiff::civil::Weekday;
use jiff::tz::TimeZone;

use super::cells::{Numbers, whole};
use crate::history::sheet::{DateOrder, LineError, instant, unix_time};
use crate::units::HOUR;

/// The day number that a spreadsheet gives to 1970-01-01.
const SPREADSHEET_EPOCH: f64 = 25_569.0;

/// How a column writes its times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Notation {
    Dates,
    /// A spreadsheet's days since 1900.
    DayNumbers,
    /// Time since some start. A bare 1 stands for so many seconds.
    Elapsed(f64),
}

/// Seconds, as a cell gives them.
#[derive(Clone, Copy)]
pub enum Stamp {
    Unix(f64),
    /// A date with no zone, counted as if it were UTC.
    Local(f64),
    Elapsed(f64),
}

impl Stamp {
    pub fn seconds(self) -> f64 {
        let (Self::Unix(seconds) | Self::Local(seconds) | Self::Elapsed(seconds)) = self;
        seconds
    }
}

#[derive(Clone)]
pub struct Clock {
    pub numbers: Numbers,
    pub order: DateOrder,
    pub zone: TimeZone,
}

impl Clock {
    pub fn read(&self, cell: &str, notation: Notation) -> Result<Option<Stamp>, LineError> {
        Ok(match notation {
            Notation::Dates => self.date(cell),
            Notation::DayNumbers => (self.numbers.seconds(cell, 86_400.0)?)
                .map(|seconds| Stamp::Local((seconds - SPREADSHEET_EPOCH * 86_400.0).round())),
            // More is a date in some form that is not known.
            Notation::Elapsed(unit) => {
                self.numbers.seconds(cell, unit)?.filter(|it| *it < 1e9).map(Stamp::Elapsed)
            }
        })
    }

    fn date(&self, cell: &str) -> Option<Stamp> {
        let seconds = |at: Timestamp| at.as_duration().as_secs_f64();
        if whole(cell).is_some() {
            return unix_time(cell).map(|at| Stamp::Unix(seconds(at)));
        }
        // A zone's abbreviation is known only if it is our own.
        let found = instant(cell, self.order, &TimeZone::UTC)
            .or_else(|| instant(cell, self.order, &self.zone));
        match found {
            Some(found) if found.local => Some(Stamp::Local(seconds(found.at))),
            Some(found) => Some(Stamp::Unix(seconds(found.at))),
            None => unix_time(&cell.replace(',', ".")).map(|at| Stamp::Unix(seconds(at))),
        }
    }

    /// What to add to a local time to make it Unix time.
    pub fn shift_at(&self, local: f64) -> f64 {
        let civil = Timestamp::from_second(local as i64).map(|at| TimeZone::UTC.to_datetime(at));
        let at = civil.and_then(|civil| self.zone.to_timestamp(civil));
        at.map_or(0.0, |at| at.as_second() as f64 - local.trunc())
    }
}

/// The times of one process, made to run on where the file's clock jumps.
#[derive(Clone, Copy, Default)]
pub struct Timeline {
    last: Option<f64>,
    /// The latest that was not 0.
    step: f64,
    shift: f64,
    pub jumps: usize,
}

impl Timeline {
    /// With `rejoin`, an elapsed time that starts again is that of a log appended to the last.
    pub fn place(&mut self, stamp: Stamp, clock: &Clock, rejoin: bool) -> f64 {
        let now = stamp.seconds();
        let Some(last) = self.last.replace(now) else {
            self.shift = if let Stamp::Local(local) = stamp { clock.shift_at(local) } else { 0.0 };
            return now + self.shift;
        };
        let excess = now - last - self.step;
        let jump = match stamp {
            Stamp::Local(_) if self.is_summer_time_step(now, excess) => HOUR.copysign(excess),
            Stamp::Elapsed(_) if rejoin && now < last / 2.0 && self.step > 0.0 => excess,
            _ => 0.0,
        };
        if jump != 0.0 {
            self.shift -= jump;
            self.jumps += 1;
        } else if now != last {
            self.step = now - last;
        }
        now + self.shift
    }

    /// It goes by the rows and not by our own zone, since the file may be from another.
    fn is_summer_time_step(&self, local: f64, excess: f64) -> bool {
        let step = self.step.abs();
        let is_an_hour = (excess.abs() - HOUR).abs() <= 2.0 + step / 10.0;
        let is_that_night = |at| {
            let at = TimeZone::UTC.to_datetime(at);
            at.weekday() == Weekday::Sunday
                && at.hour() <= 4
                && [3, 4, 9, 10, 11].contains(&at.month())
        };
        is_an_hour
            && (f64::MIN_POSITIVE..1.1 * HOUR).contains(&step)
            && Timestamp::from_second(local as i64).is_ok_and(is_that_night)
    }
}
