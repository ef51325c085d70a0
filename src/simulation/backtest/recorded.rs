//! What the samples of one process show, whatever the policy does.

use crate::events::Reading;
use crate::history::series::{Sample, Step};
use crate::model::growth::{Growth, GrowthTracker};
use crate::model::outline::{Outline, Point};

/// One reading over all the runs. Its times count from the start of the first.
pub struct Trace {
    pub reading: Reading,
    pub graph: Outline,
    /// For each run, when it ended and its last value.
    pub ends: Vec<Point>,
    /// The latest that was known.
    pub limit: Option<f64>,
    pub growth: Growth,
}

/// A [`Trace`] in the making.
pub struct Tracer {
    reading: Reading,
    graph: Outline,
    tracker: GrowthTracker,
    ends: Vec<Point>,
    limit: Option<f64>,
    latest: f64,
}

impl Tracer {
    pub fn new(reading: Reading) -> Self {
        let (graph, tracker, ends, limit, latest) = Default::default();
        Self { reading, graph, tracker, ends, limit, latest }
    }

    /// `began` is when the run did, if that is known. The service may have been down before it.
    pub fn step(&mut self, step: &Step, began: Option<f64>) {
        let began = self.ends.last().map_or(0.0, |end| end.0).max(began.unwrap_or(0.0));
        match step {
            Step::Sample(Sample { uptime, values, limits }) => {
                let limit = limits.iter().find(|it| it.0 == self.reading).map(|it| it.1);
                self.limit = limit.or(self.limit);
                if let Some((_, value)) = values.iter().find(|it| it.0 == self.reading) {
                    self.latest = *value;
                    self.tracker.add(uptime.as_secs_f64(), *value);
                    self.graph.add((began + uptime.as_secs_f64(), *value));
                }
            }
            Step::Ended { uptime, .. } => {
                self.tracker.end_run();
                self.ends.push((began + uptime.as_secs_f64(), self.latest));
            }
        }
    }

    /// `None` if no sample had the reading.
    pub fn finish(self) -> Option<Trace> {
        let Self { reading, graph, tracker, ends, limit, .. } = self;
        Some(Trace { reading, graph, ends, limit, growth: tracker.growth()? })
    }
}
