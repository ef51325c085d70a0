//! Turns the points of one process into [`Step`]s.

use super::moments::Moments;
use super::point::{Axis, Field, Point};
use super::spool::{Spool, Track};
use super::{Run, Sample, Step};
use crate::events::Reading;
use crate::units::whole_micros;

/// All that it takes to play one series.
#[derive(Debug)]
pub struct Play {
    pub track: Track,
    pub axis: Axis,
    /// One for each run.
    pub spans: Vec<Span>,
    pub limits: Limits,
    /// `Memory`, or `Heap` where that is all there is.
    pub memory: Field,
    /// A memory of 0 means that the service was down.
    pub skips_zero: bool,
}

/// The limits that the user gave, which hold over those of the file.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub memory: Option<f64>,
    pub fds: Option<f64>,
}

impl Limits {
    pub fn of(self, reading: Field, point: &Point) -> Option<f64> {
        let limit = reading.limit()?;
        let given = if reading == Field::Fds { self.fds } else { self.memory };
        // A heap cannot outgrow the memory of its process either.
        let outer = || point.get(Field::MemoryLimit).filter(|_| reading == Field::Heap);
        given.or(point.get(limit)).or_else(outer)
    }
}

/// Which moments belong to a run. Those between two runs belong to neither.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub first: usize,
    pub last: usize,
    /// The time at which it began, or `None` if each point has its uptime.
    pub origin: Option<f64>,
}

impl Play {
    pub fn steps(&self, spool: &Spool, runs: &[Run], each: &mut dyn FnMut(Step)) {
        let mut moments = Moments::new(spool.points(&self.track), self.axis).enumerate().peekable();
        for (span, run) in self.spans.iter().zip(runs) {
            while let Some((index, point)) = moments.next_if(|(index, _)| *index <= span.last) {
                let is_down = self.skips_zero && point[self.memory] == 0.0;
                if index >= span.first && point.has_reading() && !is_down {
                    let uptime = span.origin.map_or(point[Field::Uptime], |at| point.time() - at);
                    each(Step::Sample(self.sample(&point, uptime.max(0.0), run)));
                }
            }
            each(Step::Ended { uptime: run.uptime, end: run.end });
        }
    }

    fn sample(&self, point: &Point, uptime: f64, run: &Run) -> Sample {
        let mut values = Vec::with_capacity(4);
        for (reading, field) in [
            (Reading::Memory, self.memory),
            (Reading::Fds, Field::Fds),
            (Reading::Threads, Field::Threads),
            (Reading::Counter, Field::Counter),
        ] {
            values.extend(point.get(field).map(|value| (reading, value)));
        }
        Sample {
            uptime: whole_micros(uptime).min(run.uptime),
            values,
            memory_limit: self.limits.of(self.memory, point),
            fds_limit: self.limits.of(Field::Fds, point),
        }
    }
}
