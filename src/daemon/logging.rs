//! The daemon's own log: the journal under systemd, and standard error otherwise.

use std::sync::{Mutex, PoisonError};

use tracing::level_filters::LevelFilter;
use tracing::{Level, Metadata, Subscriber, span};
use tracing_journald::{Priority, PriorityMappings};
use tracing_subscriber::prelude::*;

use super::journal_writer::{JournalWriter, Line};
use super::stderr_writer::StderrWriter;
use crate::events::{Entry, Event};
use crate::os::clock;
use crate::report;

/// Dropping it waits a moment for the lines that are still on their way.
#[must_use]
pub struct Logging(Option<JournalWriter>);

impl Drop for Logging {
    fn drop(&mut self) {
        self.0.iter().for_each(JournalWriter::flush);
    }
}

pub fn init() -> Logging {
    let journal_writer = stderr_is_journal().then(journal).flatten();
    let log = journal_writer.clone().map_or_else(|| Log::Stderr(Mutex::default()), Log::Journal);
    let _ = tracing::subscriber::set_global_default(log);
    Logging(journal_writer)
}

/// The daemon has no spans, so it needs no registry for them.
enum Log {
    Journal(JournalWriter),
    Stderr(Mutex<StderrWriter>),
}

impl Subscriber for Log {
    /// A library would say again, and in its own words, what rejuvd makes of its errors.
    fn enabled(&self, about: &Metadata) -> bool {
        *about.level() <= Level::INFO && about.target().starts_with(env!("CARGO_CRATE_NAME"))
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(LevelFilter::INFO)
    }

    fn event(&self, event: &tracing::Event) {
        let line = Line::of(event);
        match self {
            Self::Journal(journal) => journal.send(line),
            Self::Stderr(stderr) => {
                let text = format!("{:.6} {:>5} {}\n", clock::now().wall, line.level, line.message);
                stderr.lock().unwrap_or_else(PoisonError::into_inner).write_line(text.as_bytes());
            }
        }
    }

    fn new_span(&self, _: &span::Attributes) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

fn journal() -> Option<JournalWriter> {
    let priorities = PriorityMappings { info: Priority::Informational, ..Default::default() };
    let layer = tracing_journald::layer().ok()?;
    let layer = layer.with_field_prefix(Some("REJUVD".into())).with_priority_mappings(priorities);
    JournalWriter::start(tracing_subscriber::registry().with(LevelFilter::INFO).with(layer)).ok()
}

/// The variable is inherited, so systemd asks that it be compared with the stream itself.
fn stderr_is_journal() -> bool {
    let stream =
        rustix::fs::fstat(std::io::stderr()).map(|file| format!("{}:{}", file.st_dev, file.st_ino));
    stream.is_ok_and(|stream| std::env::var("JOURNAL_STREAM") == Ok(stream))
}

pub fn event(entry: &Entry) {
    let (event, detail) = report::describe(&entry.event);
    let (process, who) = (entry.process.as_str(), report::who(entry));
    match entry.event {
        Event::Alarm(_) | Event::Reload { ok: false, .. } => {
            tracing::error!(process, event, "{who}: {event}: {detail}")
        }
        Event::Alive { .. } => {}
        Event::Failed { .. } | Event::WorkersLost(_) => {
            tracing::warn!(process, event, "{who}: {event}: {detail}")
        }
        _ => tracing::info!(process, event, "{who}: {event}: {detail}"),
    }
}
