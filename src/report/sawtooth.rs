//! One reading of recent runs over calendar time: what `graph` and `report` both draw.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde::Serialize;

use super::shared::seconds;
use crate::events::{EndKind, History, OpenRun, Outcome, Reading, RunSeries};
use crate::model::envelope::value_at;
use crate::units::Now;

/// A limit this many times the highest reading would flatten a graph, and is left off it.
pub const FARTHEST_LIMIT: f64 = 4.0;
/// With no limit to draw, a graph is this many times as high as the highest reading.
const HEADROOM: f64 = 1.25;
/// A graph looks ahead by at most this share of the time that it looks back.
const AHEAD: f64 = 0.5;
/// A reading is drawn unasked if it reached this share of its limit in so many of the latest runs.
const NEAR_LIMIT: f32 = 0.7;
const RUNS_JUDGED: usize = 8;

/// Seconds since 1970, and a value.
pub type Point = (f64, f64);

#[derive(Clone, Copy)]
pub struct Selection {
    pub reading: Option<Reading>,
    /// Of each member. Those that died before `min_age` do not count.
    pub runs: usize,
    pub since: Option<Timestamp>,
}

/// The fields are the JSON of `graph`.
#[derive(Serialize)]
pub struct Sawtooth {
    pub process: String,
    pub reading: Reading,
    /// Those that are recorded for any run.
    pub readings: BTreeSet<Reading>,
    /// The value at which a run is restarted.
    #[serde(rename = "due_value")]
    pub due: Option<f64>,
    /// Oldest first.
    pub runs: Vec<Tooth>,
    #[serde(skip)]
    pub is_cut_off: bool,
}

#[derive(Serialize)]
pub struct Tooth {
    #[serde(skip_serializing_if = "String::is_empty")]
    pub member: String,
    pub began: Timestamp,
    pub ended: Option<Timestamp>,
    /// So far, or as far as it was seen.
    pub uptime_s: f64,
    pub running: bool,
    pub outcome: Option<Outcome>,
    pub kind: Option<EndKind>,
    pub deployed: bool,
    pub limit: Option<f64>,
    pub points: Vec<Point>,
    /// Where it is to meet its limit.
    pub forecast: Option<Point>,
}

impl Sawtooth {
    /// `now` is `None` when no daemon runs.
    pub fn new(
        name: &str,
        series: &[RunSeries],
        history: &History,
        now: Option<Now>,
        selection: Selection,
    ) -> Self {
        let readings: BTreeSet<_> =
            series.iter().flat_map(|run| &run.curves).map(|curve| curve.reading).collect();
        let reading =
            selection.reading.unwrap_or_else(|| telling_reading(history, series, &readings));
        let mut counts = BTreeMap::<&str, usize>::new();
        let latest = series.iter().rev().filter(|run| {
            let later = counts.entry(&run.member).or_default();
            let is_wanted = *later < selection.runs;
            *later += usize::from(run.end.is_none_or(|end| !end.early));
            is_wanted
        });
        let since = selection.since.map_or(f64::NEG_INFINITY, seconds);
        let mut runs = Vec::from_iter(latest.map(|run| {
            let open = history.member(&run.member).run.as_ref();
            let open = open.filter(|open| open.id == run.run && !history.target.is_empty());
            Tooth::new(run, reading, open.zip(now)).since(since)
        }));
        runs.retain(|run| run.end_time() >= since);
        runs.reverse();
        let due = history.due();
        let due = due.filter(|due| due.clock.reading() == Some(reading) && !due.after_onset);
        let (process, due) = (name.into(), due.map(|due| due.value));
        Self { process, reading, readings, due, runs, is_cut_off: selection.since.is_some() }
    }

    pub fn points(&self) -> impl Iterator<Item = Point> {
        self.runs.iter().flat_map(|run| run.points.iter().copied())
    }

    pub fn is_of_several(&self) -> bool {
        self.runs.windows(2).any(|pair| pair[0].member != pair[1].member)
    }

    /// What a graph of it takes in. `None` if it has no sample.
    pub fn frame(&self) -> Option<Frame> {
        let first = self.points().map(|point| point.0).reduce(f64::min)?;
        let present = self.runs.iter().map(Tooth::end_time).fold(first, f64::max);
        let forecasts = self.runs.iter().filter_map(|run| Some(run.forecast?.0));
        let ahead = forecasts.fold(present, f64::max).min(present + AHEAD * (present - first));
        let peak = self.points().map(|point| point.1).fold(0.0, f64::max);
        let levels = self.runs.iter().filter_map(|run| run.limit).chain(self.due);
        let expected = self.runs.iter().filter_map(|run| Some(run.outlook(ahead)?[1].1));
        let near = levels.filter(|level| *level <= FARTHEST_LIMIT * peak);
        let top = near.chain(expected).reduce(f64::max).unwrap_or(HEADROOM * peak).max(peak);
        Some(Frame { first, last: ahead, top })
    }

    /// That of the latest run which had one.
    pub fn limit(&self) -> Option<f64> {
        self.runs.iter().rev().find_map(|run| run.limit)
    }
}

#[derive(Clone, Copy)]
pub struct Frame {
    pub first: f64,
    pub last: f64,
    pub top: f64,
}

/// The one that restarts go by, that has headed for a limit or come near one. Else the first known.
fn telling_reading(history: &History, series: &[RunSeries], known: &BTreeSet<Reading>) -> Reading {
    let due = history.due().and_then(|due| due.clock.reading());
    let open = history.members.values().filter_map(|member| member.run.as_ref());
    let foreseen = open.filter_map(|run| Some(run.forecast.as_ref()?.reading));
    // A forecast may well end a run before its reading has come near the limit.
    let foreseen = foreseen.chain(latest(series).filter_map(|run| run.foreseen));
    let mut all = due.into_iter().chain(foreseen).chain(fullest(series)).chain(Reading::LIMITED);
    all.find(|reading| known.contains(reading)).unwrap_or(Reading::Memory)
}

fn latest(series: &[RunSeries]) -> impl Iterator<Item = &RunSeries> {
    series.iter().rev().take(RUNS_JUDGED)
}

/// The reading that came nearest its limit in the latest runs, if any came near.
fn fullest(series: &[RunSeries]) -> Option<Reading> {
    let curves = latest(series).flat_map(|run| &run.curves);
    let shares = curves.filter_map(|curve| {
        let peak = curve.points.iter().map(|point| point.1).reduce(f32::max)?;
        Some((curve.reading, peak / curve.limit?)).filter(|(_, share)| *share >= NEAR_LIMIT)
    });
    shares.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(reading, _)| reading)
}

impl Tooth {
    fn new(run: &RunSeries, reading: Reading, live: Option<(&OpenRun, Now)>) -> Self {
        let (began, curve) = (seconds(run.began), run.curve(reading));
        let points = curve.iter().flat_map(|curve| &curve.points);
        let live = live.filter(|_| run.end.is_none());
        let uptime =
            run.end.map(|end| end.uptime).or(live.map(|(open, now)| now.mono - open.since));
        let seen = run.sampled().map_or(0.0, |(_, last)| f64::from(last));
        let forecast = live.and_then(|(open, _)| open.forecast.as_ref());
        Self {
            member: run.member.clone(),
            began: run.began,
            ended: run.end.map(|end| end.time),
            uptime_s: uptime.map_or(seen, |uptime| uptime.as_secs_f64()),
            running: live.is_some(),
            outcome: run.end.map(|end| end.outcome),
            kind: run.end.map(|end| end.kind).filter(|kind| !kind.is_unknown()),
            deployed: run.deployed,
            limit: curve.and_then(|curve| curve.limit).map(f64::from),
            points: points.map(|(at, value)| (began + f64::from(*at), f64::from(*value))).collect(),
            forecast: (forecast.filter(|it| it.reading == reading))
                .map(|it| (began + it.at.as_secs_f64(), it.limit)),
        }
    }

    /// Without what came before `since`.
    fn since(mut self, since: f64) -> Self {
        let edge = self.value_at(since).map(|value| (since, value));
        self.points.retain(|point| point.0 > since);
        self.points.splice(..0, edge);
        self
    }

    pub fn start_time(&self) -> f64 {
        seconds(self.began)
    }

    pub fn end_time(&self) -> f64 {
        self.start_time() + self.uptime_s
    }

    /// Between its first and its last sample.
    pub fn value_at(&self, time: f64) -> Option<f64> {
        value_at(&self.points, time)
    }

    /// The line from its last sample towards its limit, as far as `until`.
    pub fn outlook(&self, until: f64) -> Option<[Point; 2]> {
        let line = [*self.points.last()?, self.forecast?];
        let until = until.min(line[1].0);
        Some([line[0], (until, value_at(&line, until).filter(|_| until > line[0].0)?)])
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::events::RunId;

    #[test]
    fn a_reading_that_headed_for_its_limit_is_drawn_however_far_it_got() {
        let drawn = |files: f64, foreseen| {
            let mut run = RunSeries::new("", RunId("1".into()), Timestamp::UNIX_EPOCH);
            run.add(Duration::ZERO, Reading::Memory, 1e6, None);
            run.add(Duration::ZERO, Reading::Fds, files, Some(100.0));
            let series = [RunSeries { foreseen, ..run }];
            let selection = Selection { reading: None, runs: 1, since: None };
            Sawtooth::new("p", &series, &History::default(), None, selection).reading
        };
        assert_eq!(drawn(40.0, None), Reading::Memory);
        assert_eq!(drawn(40.0, Some(Reading::Fds)), Reading::Fds);
        assert_eq!(drawn(90.0, None), Reading::Fds);
    }
}
