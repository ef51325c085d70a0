//! Carries out a job plan: runs a command to its end, rejuvenating it on the way.

mod attempt;
mod job_log;
mod learn;
mod processes;

use std::ffi::OsString;
use std::io::{Seek, SeekFrom, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::time::Duration;

use anyhow::Result;
pub use job_log::{JobLog, folder};
use processes::Processes;
use rustix::process::Signal;

use crate::events::{Event, JobOutcome};
use crate::text::{count, printable};
use crate::units::show_seconds;

/// What rejuvenates the job.
pub enum Action {
    Signal(Signal),
    Command(String),
}

/// Where the points are, in seconds worked.
#[derive(Clone)]
pub enum Points {
    At(Vec<f64>),
    Every(f64),
}

impl Points {
    fn nth(&self, index: usize) -> Option<f64> {
        match self {
            Self::At(times) => times.get(index).copied(),
            Self::Every(spacing) => Some(spacing * (index + 1) as f64),
        }
    }
}

/// Times that are plain numbers are seconds.
pub struct Options {
    pub program: OsString,
    pub args: Vec<OsString>,
    /// Without any, they are planned from the job's history.
    pub points: Option<Points>,
    pub action: Option<Action>,
    pub check: Option<String>,
    pub deadline: Option<f64>,
    /// The least time that a rejuvenation takes.
    pub downtime: f64,
    pub attempts: u32,
    pub retry_delay: Duration,
    pub action_timeout: Duration,
    pub stop_timeout: Duration,
    pub quiet: bool,
}

/// How rejuvd should end, to pass the job's end on.
#[derive(Clone, Copy)]
pub enum Exit {
    Status(u8),
    Signal(i32),
}

fn warn(text: &str) {
    let _ = writeln!(std::io::stderr(), "rejuvd: {}", printable(text));
}

impl Options {
    fn tell(&self, text: &str) {
        if !self.quiet {
            warn(text);
        }
    }

    /// The points of the next attempt. `told` is the last plan that was explained.
    fn plan(&self, job_log: &mut JobLog, told: &mut String) -> Points {
        if let Some(points) = &self.points {
            return points.clone();
        }
        let (points, reason) = learn::plan(&job_log.attempts(), self);
        if reason != *told {
            self.tell(&reason);
            job_log.record(Event::JobPlanned { points_s: points.clone(), reason: reason.clone() });
            *told = reason;
        }
        Points::At(points)
    }
}

pub fn run(options: &Options, mut job_log: JobLog) -> Result<Exit> {
    let mut processes = Processes::new()?;
    let mut input = std::io::stdin().as_fd().try_clone_to_owned().map(std::fs::File::from)?;
    let input_start = input.stream_position().ok();
    let (mut number, mut told) = (1, String::new());
    loop {
        let points = options.plan(&mut job_log, &mut told);
        if let Some(signal) = processes.pause(Duration::ZERO) {
            return Ok(Exit::Signal(signal));
        }
        let (record, exit) =
            match attempt::run(options, &points, number, &mut processes, &mut job_log) {
                Ok(ended) => ended,
                Err(error) => {
                    warn(&format!("cannot run {}: {error}", options.program.display()));
                    let is_missing = error.kind() == std::io::ErrorKind::NotFound;
                    return Ok(Exit::Status(if is_missing { 127 } else { 126 }));
                }
            };
        let (outcome, cause) = (record.outcome, record.cause.clone());
        let ended =
            format!("attempt {number} ended after {}: {cause}", show_seconds(record.worked_s));
        let is_clear = outcome == JobOutcome::Finished || processes.end_all(options.stop_timeout);
        job_log.record(Event::AttemptEnded(record));
        match outcome {
            JobOutcome::Finished => return Ok(exit),
            _ if !is_clear => {
                warn(&format!("{ended}; a process of it cannot be killed, so no other starts"))
            }
            JobOutcome::Stopped => options.tell(&ended),
            _ if number >= options.attempts => {
                warn(&format!("{ended}; giving up after {}", count(number as usize, "attempt")));
            }
            _ => {
                options.tell(&format!("{ended}; starting over"));
                if let Some(signal) = processes.pause(options.retry_delay) {
                    return Ok(Exit::Signal(signal));
                }
                if let Some(start) = input_start {
                    let _ = input.seek(SeekFrom::Start(start));
                } else if input.metadata().is_ok_and(|file| file.file_type().is_fifo()) {
                    options.tell(
                        "standard input is a pipe: whatever was read from it is not read again",
                    );
                }
                number += 1;
                continue;
            }
        }
        return Ok(exit);
    }
}
