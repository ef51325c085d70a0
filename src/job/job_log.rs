//! The event log of the jobs of one name.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::warn;
use crate::events::{self, Encoder, Entry, Event, JobAttempt, Store, Tail};
use crate::os::clock;

/// Plans rest on this many of the latest attempts, so they follow a job that changes.
const WINDOW: usize = 100;

/// Where the log of `name` is, under a state folder.
pub fn folder(state_dir: &Path, name: &str) -> PathBuf {
    state_dir.join("jobs").join(name)
}

/// Trouble with the log never stops a job. The default is for a job with no name, and keeps nothing.
#[derive(Default)]
pub struct JobLog {
    place: Option<(PathBuf, String)>,
    has_warned: bool,
}

impl JobLog {
    pub fn new(state_dir: &Path, name: &str) -> Self {
        Self { place: Some((folder(state_dir, name), name.into())), has_warned: false }
    }

    pub fn record(&mut self, event: Event) {
        let Some((dir, name)) = &self.place else { return };
        let result = append(dir, name, event);
        self.mind(result);
    }

    /// The latest ones, oldest first.
    pub fn attempts(&mut self) -> Vec<JobAttempt> {
        let Some((dir, _)) = &self.place else { return Vec::new() };
        let mut attempts = VecDeque::new();
        let result = Tail::new(dir, true).read(|record, _| {
            if let Event::AttemptEnded(attempt) = record.entry.event {
                attempts.drain(..attempts.len().saturating_sub(WINDOW - 1));
                attempts.push_back(attempt);
            }
            Ok(())
        });
        self.mind(result.map(drop));
        attempts.into()
    }

    fn mind(&mut self, result: Result<()>) {
        if let Err(error) = result
            && !std::mem::replace(&mut self.has_warned, true)
        {
            warn(&format!("the job goes on without its log: {error:#}"));
        }
    }
}

/// The lock is held for one record only, so that jobs of one name take turns.
fn append(dir: &Path, name: &str, event: Event) -> Result<()> {
    // Each try waits a second for the lock, which a slow disk may use up.
    let mut store = Store::open(dir).or_else(|_| Store::open(dir)).or_else(|_| Store::open(dir))?;
    let mut replay = events::replay(dir)?;
    replay.damage.iter().for_each(|damage| warn(&damage.to_string()));
    let now = clock::now();
    let entry = Entry::new(now, name, "", event);
    replay.ledger.apply(&entry);
    let chunks = Encoder::after(&replay).encode(vec![entry], &replay.ledger, now);
    Ok(store.commit(&mut chunks.into())?)
}
