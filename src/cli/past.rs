//! The flags that say where past runs are, for every command that reads them.

use std::path::PathBuf;

use anyhow::Result;

use crate::config::{RuleKeys, Rules, Span};
use crate::history::{self, Past};
use crate::text::BadInput;
use crate::units::{TimeUnit, parse_duration};

#[derive(clap::Args, Default)]
pub struct Source {
    /// CSV, a list of durations, saved `journalctl -o json`, or rejuvd's own log or state folder;
    /// - for standard input
    pub file: Option<PathBuf>,
    /// Read this systemd unit's past from the journal, or pick it from a saved journal
    #[arg(long)]
    pub unit: Option<String>,
    /// The unit belongs to your own service manager, as with `systemctl --user`
    #[arg(long, requires = "unit")]
    pub user: bool,
    /// The process to read, when a file holds several
    #[arg(long, value_name = "NAME", conflicts_with = "unit")]
    pub process: Option<String>,
    /// What a bare number means, such as s, m, h or d
    #[arg(long, value_name = "UNIT", value_parser = parse_time_unit)]
    pub time_unit: Option<Span>,
}

impl Source {
    /// Reads the runs, and tells the user on standard error what was assumed or left out.
    pub fn read(&self) -> Result<Past> {
        let Some(file) = &self.file else {
            return Err(BadInput("name a file of past runs".into()).into());
        };
        let mut past = history::read(file)?;
        if let Some(Span(unit)) = self.time_unit {
            past.runs.iter_mut().for_each(|run| run.age *= unit.as_secs_f64());
            past.unit = TimeUnit::Seconds;
        }
        past.notes.iter().for_each(|text| note!("{text}"));
        Ok(past)
    }

    /// The policy flags, in the unit of `past`.
    pub fn rules(&self, keys: &RuleKeys, past: &Past) -> Result<Rules, BadInput> {
        let bare_unit = self.time_unit.map(|unit| unit.0);
        keys.for_analysis(past.unit, bare_unit).map_err(|problem| BadInput(problem.message))
    }
}

pub fn parse_time_unit(text: &str) -> Result<Span, String> {
    let unit =
        parse_duration(&format!("1{text}")).ok().filter(|_| text.starts_with(char::is_alphabetic));
    unit.map(Span).ok_or_else(|| "use ms, s, m, h, d or w".into())
}
