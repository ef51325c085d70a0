//! Notices a stop that races with our restart. Docker lets the restart win, and the stop is lost.
//!
//! Each stop and each restart gives one `stop` event as the old run ends. A restart also gives a
//! `restart` event after the start, so any `stop` beyond those was meant to last.

use std::time::Duration;

use super::event::{Action, Event};
use crate::units::Mono;

/// Another restart that waited for the same start has finished this long after ours.
const LAG: Duration = Duration::from_secs(1);

pub struct Race {
    pub id: String,
    has_started: bool,
    stops: u32,
    restarts: u32,
    /// Set once the engine has answered.
    pub ends_at: Option<Mono>,
}

impl Race {
    pub fn new(id: &str) -> Self {
        Self { id: id.into(), has_started: false, stops: 0, restarts: 0, ends_at: None }
    }

    /// Returns whether the event belongs to the restart.
    pub fn follow(&mut self, event: &Event) -> bool {
        match event.action {
            _ if event.id != self.id => return false,
            Action::Started => self.has_started = true,
            Action::Stopped if !self.has_started => self.stops += 1,
            Action::Restarted => self.restarts += 1,
            _ => {}
        }
        !self.has_started
    }

    pub fn note_answer(&mut self, now: Mono) {
        self.ends_at.get_or_insert(now + LAG);
    }

    pub fn is_lost(&self) -> bool {
        self.stops > self.restarts.max(1)
    }
}
