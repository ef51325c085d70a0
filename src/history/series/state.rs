//! The daemon's own record: the runs in its log, with the thinned readings that it has kept of them.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;

use super::error::GraphError;
use super::gather::{Gathering, Kind};
use super::point::{Axis, Field, Point};
use super::read::finish;
use super::{End, GraphHints, Logged, Recording};
use crate::events::{EndKind, History, Outcome, PastRun, RunSeries};
use crate::history::service_of;
use crate::model::envelope::peak_within;
use crate::model::trend::quantile;
use crate::text::count;

/// The kept points lie ever further apart, and the policy needs evenly spaced samples. So they are
/// taken afresh: this many for a usual run, and at most the second number for the longest.
const SAMPLES_OF_USUAL: f64 = 400.0;
const SAMPLES_OF_LONGEST: f64 = 20_000.0;
/// In seconds. A point's time must differ from the last.
const TICK: f64 = 1e-3;

/// One run, with whatever is known of it. Times are in seconds.
struct Kept<'a> {
    began: f64,
    uptime: f64,
    end: Option<End>,
    kind: EndKind,
    deployed: bool,
    series: Option<&'a RunSeries>,
}

/// `processes` has the history and the series of each, by name.
pub fn read_state(
    dir: &Path,
    processes: &[(&str, &History, Vec<RunSeries>)],
    hints: &GraphHints,
    progress: &dyn Fn(f64),
) -> Result<Recording> {
    let kept = processes.iter().map(|(name, history, series)| (*name, kept_runs(history, series)));
    let kept = BTreeMap::from_iter(kept);
    let gather = || {
        let kind = Kind { axis: Axis::Dated, states_ends: true, is_resident: true };
        let mut gathering = Gathering::new(kind, Vec::new());
        for (name, runs) in &kept {
            if let bare @ 1.. = runs.iter().filter(|run| run.series.is_none()).count() {
                let bare = count(bare, "run");
                gathering
                    .notes
                    .push(format!("{name} has no samples of {bare}, so only uptime counts there"));
            }
            let process = gathering.process(vec![("process".into(), name.to_string())])?;
            points(runs, &mut |point| gathering.push(process, point))?;
        }
        Ok(gathering)
    };
    let mut recording = finish(gather(), &dir.display().to_string(), None, hints, progress)?;
    for series in &mut recording.series {
        let own = processes.iter().find(|(name, ..)| *name == series.name);
        series.service = own.and_then(|(_, history, _)| service_of(history));
        let kept = kept.get(&*series.name).map_or(&[][..], Vec::as_slice);
        for (at, (run, own)) in series.runs.iter_mut().zip(kept).enumerate() {
            let is_last_of_version = kept.get(at + 1).is_some_and(|next| next.deployed);
            run.logged = Logged { kind: own.kind, is_last_of_version };
        }
    }
    Ok(recording)
}

fn kept_runs<'a>(history: &History, series: &'a [RunSeries]) -> Vec<Kept<'a>> {
    let seconds = |time: jiff::Timestamp| time.as_microsecond() as f64 / 1e6;
    let sampled = || series.iter().filter(|run| run.sampled().is_some());
    let by_end: BTreeMap<_, _> =
        sampled().filter_map(|run| Some(((run.end?.time, run.end?.uptime), run))).collect();
    let ended = history.runs.iter().map(|run| Kept {
        began: seconds(run.ended) - run.uptime.as_secs_f64(),
        uptime: run.uptime.as_secs_f64(),
        end: Some(end_of(run)),
        kind: run.kind,
        deployed: run.deployed,
        series: by_end.get(&(run.ended, run.uptime)).copied(),
    });
    // Of a pool's open runs, only one can be the last.
    let is_open = |run: &&RunSeries| {
        history.member(&run.member).run.as_ref().is_some_and(|open| open.id == run.run)
    };
    let open = sampled().find(is_open).map(|run| Kept {
        began: seconds(run.began),
        uptime: run.sampled().map_or(0.0, |(_, last)| last.into()),
        end: None,
        kind: EndKind::Unknown,
        deployed: run.deployed,
        series: Some(run),
    });
    ended.chain(open).collect()
}

fn end_of(run: &PastRun) -> End {
    match (run.outcome, run.kind) {
        (Outcome::Rejuvenated, _) => End::Rejuvenated,
        (Outcome::Stopped, _) => End::Stopped,
        (Outcome::Failed, EndKind::Oom) => End::Oom,
        (Outcome::Failed, _) => End::Failed,
    }
}

/// The runs of a pool overlap, and are put one after another.
fn points(
    runs: &[Kept],
    push: &mut dyn FnMut(&Point) -> Result<(), GraphError>,
) -> Result<(), GraphError> {
    let (step, mut free_from) = (sample_gap(runs), f64::NEG_INFINITY);
    for (number, run) in runs.iter().enumerate() {
        let began = run.began.max(free_from);
        let at = |uptime: f64| {
            let mut point = Point::at(began + uptime);
            (point[Field::Uptime], point[Field::Run]) = (uptime, number as f64);
            point
        };
        let mut latest = 0.0;
        if let Some((series, (first, last))) = run.series.and_then(|it| Some((it, it.sampled()?))) {
            let (first, last) = (f64::from(first), f64::from(last).min(run.uptime));
            // Counted back from the last sample, which says most.
            for before in (0..=((last - first) / step) as u32).rev() {
                latest = last - f64::from(before) * step;
                push(&with_readings(at(latest), series, step))?;
            }
        }
        let uptime = run.uptime.max(latest + TICK);
        if let Some(end) = run.end {
            let mut point = at(uptime);
            point[Field::End] = Point::code_of(end);
            push(&point)?;
        }
        free_from = began + uptime + TICK;
    }
    Ok(())
}

/// Each reading is the highest since the sample before, so that no peak is lost.
fn with_readings(mut point: Point, series: &RunSeries, step: f64) -> Point {
    let uptime = point[Field::Uptime];
    for field in Field::MAIN {
        let Some(curve) = field.reading().and_then(|reading| series.curve(reading)) else {
            continue;
        };
        point.set(field, peak_within(&curve.points, uptime - step, uptime).unwrap_or(f64::NAN));
        if let Some((field, limit)) = field.limit().zip(curve.limit) {
            point.set(field, limit.into());
        }
    }
    point
}

/// It is never less than the gap at which the daemon took its own.
fn sample_gap(runs: &[Kept]) -> f64 {
    let series = || runs.iter().filter_map(|run| run.series);
    let closest = |run: &RunSeries| {
        let pairs = run.curves.iter().flat_map(|curve| curve.points.windows(2));
        pairs.map(|pair| f64::from(pair[1].0 - pair[0].0)).reduce(f64::min)
    };
    let spans =
        || series().filter_map(RunSeries::sampled).map(|(first, last)| f64::from(last - first));
    let gaps = [
        quantile(series().filter_map(closest), 0.25),
        quantile(spans(), 0.5).map(|span| span / SAMPLES_OF_USUAL),
        spans().reduce(f64::max).map(|span| span / SAMPLES_OF_LONGEST),
    ];
    gaps.into_iter().flatten().fold(10.0 * TICK, f64::max)
}
