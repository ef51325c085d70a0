//! The plain CSV, with a row for each sample.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;

use super::{End, GraphHints, Recording, Sample, Series, Step};
use crate::events::Reading;

pub fn read(path: &Path, hints: &GraphHints, progress: &dyn Fn(f64)) -> Result<Recording> {
    let bytes = crate::text::read_bytes(path, 512)?;
    let mut reader = csv::Reader::from_reader(&bytes[..]);
    let titles = reader.headers()?.clone();
    let names = ["process", "uptime_s", "memory", "memory_limit", "fds", "fds_limit", "end"];
    let columns = names.map(|name| titles.iter().position(|title| title == name));
    let (mut all, mut open, mut row) = (Recording::default(), Vec::new(), csv::StringRecord::new());
    while reader.read_record(&mut row)? {
        let [name, uptime, memory, memory_limit, fds, fds_limit, end] =
            columns.map(|at| at.and_then(|at| row.get(at)).unwrap_or_default());
        if hints.process.as_ref().is_some_and(|wanted| wanted != name) {
            continue;
        }
        let uptime = Duration::try_from_secs_f64(uptime.parse()?)?;
        let at = all.series.iter().rposition(|it| it.name == name).unwrap_or_else(|| {
            let (name, every, reading) = (name.into(), uptime, Reading::Memory);
            all.series.push(Series {
                name,
                every,
                start: None,
                samples: 0,
                reading,
                judgment: None,
            });
            open.push(None);
            open.len() - 1
        });
        if let Some(last) = open[at].replace(uptime).filter(|last| *last > uptime) {
            all.steps.push((at, Step::Ended { uptime: last, end: None }));
        }
        let values = [(Reading::Memory, memory), (Reading::Fds, fds)].into_iter();
        let values = Vec::from_iter(values.filter_map(|(it, cell)| Some((it, cell.parse().ok()?))));
        let memory_limit = hints.memory_limit.or(memory_limit.parse().ok());
        let fds_limit = hints.fds_limit.or(fds_limit.parse().ok());
        if !values.is_empty() {
            all.series[at].samples += 1;
            all.steps.push((at, Step::Sample(Sample { uptime, values, memory_limit, fds_limit })));
        }
        if let end @ Some(_) = <End as clap::ValueEnum>::from_str(end, true).ok() {
            open[at] = None;
            all.steps.push((at, Step::Ended { uptime, end }));
        }
    }
    for (at, uptime) in open.into_iter().enumerate() {
        all.steps.extend(uptime.map(|uptime| (at, Step::Ended { uptime, end: None })));
    }
    progress(1.0);
    Ok(all)
}
