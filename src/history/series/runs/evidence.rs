//! Restarts as another column shows them, which is surer than the shape of a graph.

use super::survey::Survey;
use super::{Found, Graph, Level, Restart, Sign, shape};
use crate::history::series::point::{Field, Point};

/// How far apart two tellings of the same start may be, in seconds.
const JITTER: f64 = 5.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Evidence {
    Uptime,
    /// A run's name, a PID or a count of restarts changes.
    Change(Field),
    /// A peak or a counter, which only a restart sets back.
    Fall(Field),
}

impl Evidence {
    pub fn best(survey: &Survey) -> Option<Self> {
        let is_there = |field| 2 * survey.tally(field).known > survey.samples;
        let is_rare = |times: u64| 4 * times <= survey.samples.max(8);
        // The PID in a container is always 1, and a proxy's counter outlives the service.
        let changes = |field: &Field| {
            let times = survey.tally(*field).rises + survey.tally(*field).falls;
            is_there(*field) && times > 0 && is_rare(times)
        };
        let (peak, counter) = (survey.tally(Field::Peak), survey.tally(Field::Counter));
        if is_there(Field::Uptime) {
            Some(Self::Uptime)
        } else if let Some(field) = [Field::Run, Field::Mark].into_iter().find(changes) {
            Some(Self::Change(field))
        } else if is_there(Field::Peak) && 8 * peak.falls <= survey.samples.max(16) {
            Some(Self::Fall(Field::Peak))
        } else {
            let is_total = counter.falls > 0 && 8 * counter.falls <= counter.rises;
            (is_there(Field::Counter) && is_total).then_some(Self::Fall(Field::Counter))
        }
    }

    pub(super) fn restarts(self, graph: &Graph) -> Found {
        let field = match self {
            Self::Uptime => Field::Uptime,
            Self::Change(field) | Self::Fall(field) => field,
        };
        let (mut restarts, mut last, mut known) = (Vec::new(), None::<Level>, None::<Point>);
        for (first, point) in graph.levels() {
            if let (Some(last), Some(known)) = (last, &known)
                && self.parts(known, &point)
            {
                let began = point.get(Field::Uptime).map(|age| (first.time - age).max(last.time));
                restarts.push(Restart { last, first, began });
            }
            last = Some(first);
            known = point.get(field).map(|_| point).or(known);
        }
        // The column may be the machine's and not the process's, so the user should hear of these.
        let passed_over =
            if restarts.is_empty() { shape::restarts(graph).restarts.len() } else { 0 };
        Found { restarts, sign: Sign::Evidence(self), width: 1, passed_over }
    }

    fn parts(self, before: &Point, after: &Point) -> bool {
        match self {
            Self::Uptime => {
                let (old, new) = (before[Field::Uptime], after[Field::Uptime]);
                // After a long gap, the next run may be older than the last was seen to be.
                let gap = after.time() - before.time();
                let began_in_gap =
                    new > 0.0 && new < gap && old + gap - new > JITTER.max(gap / 100.0);
                new + JITTER.min(old / 2.0) < old || began_in_gap && old > 0.0
            }
            Self::Change(field) => (after[field] - before[field]).abs() > 0.0,
            // The kernel's count of a peak wavers a little.
            Self::Fall(Field::Peak) => after[Field::Peak] < 0.98 * before[Field::Peak],
            Self::Fall(field) => after[field] < 0.5 * before[field],
        }
    }
}
