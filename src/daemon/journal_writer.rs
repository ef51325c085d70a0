//! Hands lines to the journal on a thread of its own, since its socket blocks when journald stalls.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, Instant};

use tracing::field::{Field, Visit};
use tracing::{Level, Subscriber};

use crate::text::count;

/// The bytes that may wait. Children's output gets half, so that a flood crowds out no event.
const ROOM: usize = 2 << 20;
/// How long the last lines are waited for.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct JournalWriter {
    lines: Sender<Line>,
    backlog: Arc<Backlog>,
}

#[derive(Default)]
struct Backlog {
    bytes: AtomicUsize,
    dropped: AtomicUsize,
}

pub struct Line {
    pub level: Level,
    process: Option<String>,
    event: Option<String>,
    pub message: String,
}

impl JournalWriter {
    pub fn start(journal: impl Subscriber + Send + Sync) -> std::io::Result<Self> {
        let (lines, inbox) = channel();
        let backlog = Arc::<Backlog>::default();
        let own = backlog.clone();
        let work = move || tracing::subscriber::with_default(journal, || pass_on(inbox, &own));
        std::thread::Builder::new().name("journal".into()).spawn(work)?;
        Ok(Self { lines, backlog })
    }

    pub fn flush(&self) {
        let began = Instant::now();
        while self.backlog.bytes.load(SeqCst) > 0 && began.elapsed() < PATIENCE {
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    pub fn send(&self, line: Line) {
        let room = if line.event.as_deref() == Some("output") { ROOM / 2 } else { ROOM };
        if self.backlog.bytes.load(SeqCst) >= room {
            self.backlog.dropped.fetch_add(1, SeqCst);
        } else {
            self.backlog.bytes.fetch_add(line.size(), SeqCst);
            let _ = self.lines.send(line);
        }
    }
}

impl Line {
    pub fn of(event: &tracing::Event) -> Self {
        let level = *event.metadata().level();
        let mut line = Self { level, process: None, event: None, message: String::new() };
        event.record(&mut line);
        line
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.message.len()
    }

    fn log(&self) {
        let (process, event) = (self.process.as_deref(), self.event.as_deref());
        match self.level {
            Level::ERROR => tracing::error!(process, event, "{}", self.message),
            Level::WARN => tracing::warn!(process, event, "{}", self.message),
            _ => tracing::info!(process, event, "{}", self.message),
        }
    }
}

impl Visit for Line {
    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "process" => self.process = Some(value.into()),
            "event" => self.event = Some(value.into()),
            _ => self.record_debug(field, &format_args!("{value}")),
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        if field.name() == "message" {
            self.message = format!("{value:?}");
        }
    }
}

fn pass_on(inbox: Receiver<Line>, backlog: &Backlog) {
    for line in inbox {
        line.log();
        // Told once the journal has caught up, and before `flush` takes the backlog for empty.
        if backlog.bytes.load(SeqCst) == line.size()
            && let dropped @ 1.. = backlog.dropped.swap(0, SeqCst)
        {
            tracing::warn!("dropped {} that the journal did not take", count(dropped, "line"));
        }
        backlog.bytes.fetch_sub(line.size(), SeqCst);
    }
}
