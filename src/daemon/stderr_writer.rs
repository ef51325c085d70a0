//! Standard error, written so that a reader who is slow or gone does not hold up supervision.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::text::count;

/// The reader is waited for this long in each second. Beyond that, lines are dropped.
const PATIENCE: Duration = Duration::from_millis(250);
/// A pipe with any room takes this much without blocking.
const PIPE_BUF: usize = 4096;

#[derive(Default)]
pub struct StderrWriter {
    /// When the current second began, and how long we have waited in it.
    second: Option<(Instant, Duration)>,
    /// Lines lost since the last one that went out. Meanwhile nothing waits.
    dropped: usize,
    is_mid_line: bool,
}

impl StderrWriter {
    fn has_room(&mut self) -> bool {
        let began = Instant::now();
        let current = self.second.filter(|(since, _)| (began - *since).as_secs() == 0);
        let (since, waited) = current.unwrap_or((began, Duration::ZERO));
        let left = if self.dropped > 0 { Duration::ZERO } else { PATIENCE.saturating_sub(waited) };
        let stderr = io::stderr();
        let ready = rustix::io::retry_on_intr(|| {
            let left = Timespec::try_from(left.saturating_sub(began.elapsed())).unwrap_or_default();
            poll(&mut [PollFd::new(&stderr, PollFlags::OUT)], Some(&left))
        });
        self.second = Some((since, waited + began.elapsed()));
        ready == Ok(1)
    }

    fn send(&mut self, line: &[u8]) -> bool {
        line.chunks(PIPE_BUF).all(|piece| {
            let is_sent = self.has_room() && io::stderr().write_all(piece).is_ok();
            if is_sent {
                self.is_mid_line = !piece.ends_with(b"\n");
            }
            is_sent
        })
    }

    fn report_drops(&mut self) -> bool {
        let (end, lines) = (if self.is_mid_line { "\n" } else { "" }, count(self.dropped, "line"));
        let notice = format!("{end}rejuvd: dropped {lines} that standard error did not take\n");
        let is_sent = self.send(notice.as_bytes());
        if is_sent {
            self.dropped = 0;
        }
        is_sent
    }

    pub fn write_line(&mut self, line: &[u8]) {
        if !((self.dropped == 0 || self.report_drops()) && self.send(line)) {
            self.dropped = self.dropped.saturating_add(1);
        }
    }
}
