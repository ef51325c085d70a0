//! Turns the points of one process into [`Step`]s.

use super::moments::Moments;
use super::point::{Axis, Field, Point};
use super::spool::{Spool, Track};
use super::{Run, Sample, Step};
use crate::units::whole_micros;

/// All that it takes to play one series.
#[derive(Debug)]
pub struct Play {
    pub track: Track,
    pub axis: Axis,
    /// One for each run.
    pub spans: Vec<Span>,
    pub limits: Limits,
    /// The reading that is looked at.
    pub main: Field,
    /// A 0 there means that the service was down.
    pub skips_zero: bool,
}

/// The limits that the user gave, which hold over those of the file.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub memory: Option<f64>,
    pub heap: Option<f64>,
    pub fds: Option<f64>,
}

impl Limits {
    pub fn of(self, field: Field, main: Field, point: &Point) -> Option<f64> {
        let stated = point.get(field.limit()?);
        match field {
            Field::Fds => self.fds.or(stated),
            // With no memory to go by, a limit on that is put on the heap.
            Field::Heap if main == field => {
                self.heap.or(self.memory).or(stated).or(point.get(Field::MemoryLimit))
            }
            Field::Heap => self.heap.or(stated),
            _ => self.memory.or(stated),
        }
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
                let is_down = self.skips_zero && point[self.main] == 0.0;
                if index >= span.first && point.has_reading() && !is_down {
                    let uptime = span.origin.map_or(point[Field::Uptime], |at| point.time() - at);
                    each(Step::Sample(self.sample(&point, uptime.max(0.0), run)));
                }
            }
            each(Step::Ended { uptime: run.uptime, end: run.end });
        }
    }

    fn sample(&self, point: &Point, uptime: f64, run: &Run) -> Sample {
        let known = |of: &dyn Fn(Field) -> Option<f64>| {
            Vec::from_iter(Field::MAIN.iter().filter_map(|field| field.reading().zip(of(*field))))
        };
        Sample {
            uptime: whole_micros(uptime).min(run.uptime),
            values: known(&|field| point.get(field)),
            limits: known(&|field| self.limits.of(field, self.main, point)),
        }
    }
}
