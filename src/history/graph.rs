//! The runs of a graph, for the commands that learn from lifetimes.

use std::path::Path;
use std::rc::Rc;

use anyhow::Result;

use super::input::{self, Input};
use super::series::{End, Format, GraphHints, Recording, Series};
use super::{Hints, Past, PastRun, quoted, some_of};
use crate::units::TimeUnit;

/// Series whose judgments are told one by one.
const TOLD: usize = 3;

/// A file that holds samples.
pub struct Graph {
    format: Format,
    hints: GraphHints,
    /// A `--time-column` that names no time, as if each sample were a run.
    mistaken_column: Option<String>,
}

impl Graph {
    /// `None` if it seems to hold runs.
    pub fn recognize(input: &Input, path: &Path, hints: &Hints) -> Result<Option<Self>> {
        let own = GraphHints {
            process: hints.process.clone(),
            time_unit: hints.time_unit,
            time_column: hints.time_column.clone(),
            decimal: hints.decimal,
            date_order: hints.date_order,
            ends: hints.graph.ends.or(hints.all_failed.then_some(End::Failed)),
            ..hints.graph.clone()
        };
        if hints.failed_column.is_some() || hints.count_column.is_some() {
            return Ok(None);
        }
        let unaided = GraphHints { time_column: None, ..own.clone() };
        if let Some(column) = &own.time_column
            && let Ok(Some(format)) = Format::recognize(input, &unaided)
            && format.reads_as_reading(column)
        {
            return Ok(Some(Self { format, hints: unaided, mistaken_column: own.time_column }));
        }
        let format = Format::recognize(input, &own).map_err(|it| it.about(&input::place(path)))?;
        Ok(format.map(|format| Self { format, hints: own, mistaken_column: None }))
    }

    pub fn read(self, input: Input, path: &Path) -> Result<Past> {
        let recording = self.format.read(input, path, &self.hints, &|_| {})?;
        let mut notes = Vec::new();
        notes.extend(self.mistaken_column.map(|column| {
            format!("--time-column is left aside: {} holds readings, not times", quoted(&column))
        }));
        notes.extend(judgments(&recording));
        let notes = notes.iter().map(|note| format!("{}: {note}", input::place(path)));
        let notes = notes.chain(recording.notes.iter().cloned()).collect();
        let runs = recording.series.iter().flat_map(runs).collect();
        let past = Past::new(runs, TimeUnit::Seconds, notes);
        let origin = Some(recording.origin.clone());
        Ok(Past { name: self.hints.process, origin, recording: Some(Rc::new(recording)), ..past })
    }
}

fn runs(series: &Series) -> impl Iterator<Item = PastRun> {
    series.runs.iter().enumerate().map(|(at, run)| PastRun {
        age: run.uptime.as_secs_f64(),
        failed: run.end.is_some_and(End::is_failure) && !(at == 0 && series.is_cut_short()),
        ended: run.began.and_then(|began| began.checked_add(run.uptime).ok()),
        downtime: None,
        running: run.end.is_none() && at + 1 == series.runs.len(),
    })
}

fn judgments(recording: &Recording) -> Vec<String> {
    let (all, mut notes) = (&recording.series, Vec::new());
    if all.len() > 1 {
        let names = some_of(all.iter().map(|series| &series.name));
        notes.push(format!("the runs of {names} are taken together; --process picks one"));
    }
    let mut sentences: Vec<(&str, Vec<&str>)> = Vec::new();
    for (series, judgment) in all.iter().filter_map(|it| Some((it, it.judgment.as_ref()?))) {
        match sentences.iter_mut().take(TOLD).find(|(sentence, _)| *sentence == judgment.sentence) {
            Some((_, names)) => names.push(&series.name),
            None => sentences.push((&judgment.sentence, vec![&series.name])),
        }
    }
    notes.extend(sentences.iter().take(TOLD).map(|(sentence, names)| match all.len() {
        1 => sentence.to_string(),
        _ => format!("{}: {sentence}", some_of(names)),
    }));
    if sentences.len() > TOLD {
        notes.push("`rejuvd backtest` says how the other processes were judged".into());
    }
    let cut_short = Vec::from_iter(all.iter().filter(|it| it.is_cut_short()).map(|it| &it.name));
    notes.extend((!cut_short.is_empty()).then(|| {
        let names = some_of(cut_short);
        format!("the first run of {names} began before the graph, so it counts only as having lasted that long")
    }));
    notes
}
