//! The flags that say where recorded samples are, and how to read them.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;

use super::past::parse_time_unit;
use super::place::{Place, require_known};
use super::prometheus::Server;
use crate::daemon::overview;
use crate::events;
use crate::history::series::{self, End, GraphHints, Recording};
use crate::history::{DateOrder, Decimal};
use crate::text::BadInput;
use crate::units::parse_size;

// Each flag names it, since a heading for the struct would also hold for the flags after it.
const HEADING: &str = "Graphs";

#[derive(clap::Args)]
pub struct Source {
    /// CSV with a row for each sample, a Grafana export, psrecord's log, a reply of Prometheus, a
    /// state folder, or the name of a watched process; - for standard input [default: the daemon's state folder]
    pub file: Option<PathBuf>,
    /// The process to read, when there are several
    #[arg(long, value_name = "NAME")]
    pub process: Option<String>,
    /// The column that says when each sample was taken
    #[arg(long, value_name = "TITLE")]
    time_column: Option<String>,
    /// What a bare number in that column means, such as s, m, h or d
    #[arg(long, value_name = "UNIT", value_parser = parse_time_unit)]
    time_unit: Option<Duration>,
    #[command(flatten)]
    notation: Notation,
    #[command(flatten)]
    graph: GraphFlags,
    #[command(flatten)]
    server: Server,
}

/// How a table writes its numbers and dates.
#[derive(clap::Args)]
pub struct Notation {
    /// The decimal mark, where the numbers leave it open
    #[arg(long, value_name = "MARK")]
    pub decimal: Option<Decimal>,
    /// What comes first in a date such as 01/02/2025
    #[arg(long, value_name = "ORDER")]
    pub date_order: Option<DateOrder>,
}

/// The flags that every command which reads a graph has.
#[derive(clap::Args)]
pub struct GraphFlags {
    /// The memory at which the service is killed, such as 2GiB
    #[arg(long, value_name = "SIZE", value_parser = parse_memory_limit, help_heading = HEADING)]
    memory_limit: Option<f64>,
    /// The heap's maximum, such as 512MiB
    #[arg(long, value_name = "SIZE", value_parser = parse_memory_limit, help_heading = HEADING)]
    heap_limit: Option<f64>,
    /// The most files that the service may have open
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..), help_heading = HEADING)]
    fds_limit: Option<u32>,
    /// How the runs ended, where the file does not say [default: judged from the graph]
    #[arg(long, value_name = "HOW", help_heading = HEADING)]
    ends: Option<End>,
    /// Count every fall by this much, such as 30%, as a restart, and nothing else
    #[arg(long, value_name = "PERCENT", value_parser = parse_drop, help_heading = HEADING)]
    restart_drop: Option<f64>,
    /// The column that holds memory; repeat it for a column of each process
    #[arg(long, value_name = "TITLE", help_heading = HEADING)]
    memory_column: Vec<String>,
    /// What a bare number of memory means: B, KiB, MiB, GiB, kB, MB or GB
    #[arg(long, value_name = "UNIT", value_parser = parse_memory_unit, help_heading = HEADING)]
    memory_unit: Option<f64>,
    /// The column that says which process a sample is of
    #[arg(long, value_name = "TITLE", help_heading = HEADING)]
    process_column: Option<String>,
}

impl Source {
    /// `progress` is given the share that has been read. The caller shows the notes.
    pub fn open(&self, place: &Place, progress: &dyn Fn(f64)) -> Result<Recording> {
        let hints = GraphHints {
            process: self.process.clone(),
            time_column: self.time_column.clone(),
            time_unit: self.time_unit.map(|unit| unit.as_secs_f64()),
            decimal: self.notation.decimal,
            date_order: self.notation.date_order,
            ..self.graph.hints()
        };
        if let Some((dir, name)) = self.file.as_ref().and_then(|word| place.find_process(word)) {
            return read_state(&dir, &GraphHints { process: Some(name), ..hints }, progress);
        }
        match &self.file {
            Some(dir) if dir.is_dir() => read_state(dir, &hints, progress),
            Some(file) => series::read(file, &hints, progress),
            None if self.server.prometheus.is_some() => self.server.read(&hints, progress),
            None => read_state(&place.find_state(self.process.as_deref())?, &hints, progress),
        }
    }
}

fn read_state(dir: &Path, hints: &GraphHints, progress: &dyn Fn(f64)) -> Result<Recording> {
    let replay = events::replay(dir)?;
    if replay.ledger.processes.is_empty() {
        let remedy = "give a file of samples, --prometheus, or the daemon's state folder";
        return Err(BadInput(format!("{} has no event log: {remedy}", dir.display())).into());
    }
    let only = hints.process.as_ref();
    only.map_or(Ok(()), |name| require_known(name, &replay.ledger, dir))?;
    let wanted =
        replay.ledger.processes.iter().filter(|(name, _)| only.is_none_or(|it| it == *name));
    let processes =
        wanted.map(|(name, history)| Ok((&**name, &**history, overview::series(dir, name)?)));
    let mut recording =
        series::read_state(dir, &processes.collect::<Result<Vec<_>>>()?, hints, progress)?;
    recording.notes.extend(replay.damage.iter().filter(|it| !it.torn).map(ToString::to_string));
    recording.notes.push(
        "the settings tried are the defaults and your flags, not those of the configuration".into(),
    );
    Ok(recording)
}

impl GraphFlags {
    pub fn hints(&self) -> GraphHints {
        GraphHints {
            memory_limit: self.memory_limit,
            heap_limit: self.heap_limit,
            fds_limit: self.fds_limit.map(f64::from),
            ends: self.ends,
            restart_drop: self.restart_drop,
            memory_columns: self.memory_column.clone(),
            memory_unit: self.memory_unit,
            process_column: self.process_column.clone(),
            ..GraphHints::default()
        }
    }
}

#[derive(Debug, thiserror::Error)]
enum FlagError {
    #[error("write a size above 0 with its unit, such as 512MiB or 2G")]
    Limit,
    #[error("use B, KiB, MiB, GiB, kB, MB or GB")]
    Unit,
    #[error("write a percentage from 1% to 100%")]
    Drop,
}

fn parse_memory_limit(text: &str) -> Result<f64, FlagError> {
    parse_size(text).ok().filter(|size| *size > 0.0).ok_or(FlagError::Limit)
}

fn parse_memory_unit(text: &str) -> Result<f64, FlagError> {
    let size = parse_size(&format!("1{}", if text == "bytes" { "B" } else { text }));
    size.ok().filter(|_| text.starts_with(char::is_alphabetic)).ok_or(FlagError::Unit)
}

fn parse_drop(text: &str) -> Result<f64, FlagError> {
    let percent = text.trim_end_matches('%').trim().parse::<f64>().ok();
    percent.filter(|it| (1.0..=100.0).contains(it)).map(|it| it / 100.0).ok_or(FlagError::Drop)
}
