//! The daemon's own log: the journal under systemd, and standard error otherwise.

use tracing::level_filters::LevelFilter;
use tracing_journald::{Priority, PriorityMappings};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::debug_fn;
use tracing_subscriber::prelude::*;

use super::journal_writer::JournalWriter;
use super::stderr_writer::StderrWriter;
use crate::events::{Entry, Event};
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
    // A library would say again, and in its own words, what rejuvd makes of its errors.
    let own = Targets::new().with_target(env!("CARGO_CRATE_NAME"), LevelFilter::INFO);
    let registry = tracing_subscriber::registry().with(own);
    let journal_writer = stderr_is_journal().then(journal).flatten();
    let _ = match &journal_writer {
        Some(journal_writer) => {
            tracing::subscriber::set_global_default(registry.with(journal_writer.clone()))
        }
        None => {
            // The other fields repeat what the message says.
            let message_only = debug_fn(|out, field, value| match field.name() {
                "message" => write!(out, "{value:?}"),
                _ => Ok(()),
            });
            let text = tracing_subscriber::fmt::layer()
                .with_writer(std::sync::Mutex::new(StderrWriter::default()))
                .log_internal_errors(false)
                .with_target(false)
                .fmt_fields(message_only);
            tracing::subscriber::set_global_default(registry.with(text))
        }
    };
    Logging(journal_writer)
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
