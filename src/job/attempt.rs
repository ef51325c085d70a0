//! One attempt, from its start to its outcome.

use std::io;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::Signal;

use super::processes::Processes;
use super::{Action, Exit, JobLog, Options, Points, warn};
use crate::events::{Event, JobAttempt, JobOutcome};
use crate::os::exit::describe as describe_exit;
use crate::units::{from_seconds, show_duration};

/// As in timeout(1).
const DEADLINE_STATUS: u8 = 124;
/// The longest wait. One that takes several times as long shows that we were stopped, as by Ctrl-Z.
const TICK: Duration = Duration::from_secs(1);
/// A job that dies of the action's signal within this many seconds of work has no handler for it.
const SIGNAL_TAKES: f64 = 5.0;

/// Of a check or an action.
#[derive(Debug, thiserror::Error)]
enum StepError {
    #[error("/bin/sh: {0}")]
    Shell(#[from] io::Error),
    #[error("{}", describe_exit(*.0))]
    Exited(ExitStatus),
    #[error("it did not end within --action-timeout ({})", show_duration(*.0))]
    TimedOut(Duration),
    #[error("the job cannot be signalled")]
    Unsignalled,
}

struct Attempt<'a> {
    options: &'a Options,
    processes: &'a mut Processes,
    job_log: &'a mut JobLog,
    pid: u32,
    record: JobAttempt,
    /// Up to when the time has been counted, as work or as a pause.
    counted: Instant,
}

type Ending = (JobOutcome, String, Exit);

/// The job may still be running afterwards, unless it finished. It is an error if it cannot start.
pub fn run(
    options: &Options,
    points: &Points,
    attempt: u32,
    processes: &mut Processes,
    job_log: &mut JobLog,
) -> io::Result<(JobAttempt, Exit)> {
    let mut command = Command::new(&options.program);
    let pid =
        processes.start(command.args(&options.args).env("REJUVD_ATTEMPT", attempt.to_string()))?;
    let counted = Instant::now();
    processes.job = Some(pid);
    job_log.record(Event::AttemptStarted { attempt, pid });
    let record = JobAttempt {
        attempt,
        outcome: JobOutcome::Stopped,
        cause: String::new(),
        worked_s: 0.0,
        rejuvenated_s: Vec::new(),
        paused_s: 0.0,
    };
    let mut attempt = Attempt { options, processes, job_log, pid, record, counted };
    let (outcome, cause, exit) = attempt.attend(points);
    Ok((JobAttempt { outcome, cause, ..attempt.record }, exit))
}

impl Attempt<'_> {
    fn attend(&mut self, points: &Points) -> Ending {
        let (deadline, mut passed) = (self.options.deadline.unwrap_or(f64::INFINITY), 0);
        loop {
            let point = points.nth(passed).unwrap_or(f64::INFINITY);
            let left =
                point.min(deadline) - self.record.worked_s - self.counted.elapsed().as_secs_f64();
            let (limit, began) = (from_seconds(left).min(TICK), Instant::now());
            self.processes.wait(limit);
            let stopped = Some(began.elapsed()).filter(|waited| *waited > 3 * TICK);
            self.record.worked_s += self.lap() - stopped.map_or(0.0, |time| time.as_secs_f64());
            if let Some(status) = self.processes.status(self.pid) {
                return self.judge(status);
            }
            if self.record.worked_s >= deadline {
                let status = Exit::Status(DEADLINE_STATUS);
                return (JobOutcome::Deadline, "it reached the deadline".into(), status);
            }
            // Points that were missed meanwhile are made up for by this one.
            let before = passed;
            while points.nth(passed).is_some_and(|point| point <= self.record.worked_s) {
                passed += 1;
            }
            if passed > before
                && let Err(ending) = self.point(passed)
            {
                return ending;
            }
        }
    }

    fn lap(&mut self) -> f64 {
        let now = Instant::now();
        (now - std::mem::replace(&mut self.counted, now)).as_secs_f64()
    }

    fn has_ended(&self) -> bool {
        self.processes.status(self.pid).is_some()
    }

    fn point(&mut self, point: usize) -> Result<(), Ending> {
        let checked = self.check(&point.to_string());
        // A job that ended meanwhile is judged by its status and the last check.
        if self.has_ended() {
            self.lap();
            return Ok(());
        }
        checked?;
        let result = match &self.options.action {
            None => None,
            Some(Action::Command(line)) => Some(self.shell(line, &point.to_string())),
            Some(Action::Signal(signal)) => {
                let sent = self.processes.reaper.signal(self.pid, *signal);
                Some(if sent { Ok(()) } else { Err(StepError::Unsignalled) })
            }
        };
        if matches!(result, Some(Ok(()))) {
            let (pid, rest) = (self.pid, from_seconds(self.options.downtime));
            let rest = rest.saturating_sub(self.counted.elapsed());
            self.processes.wait_until(rest, |all| all.status(pid).is_some());
            self.record.rejuvenated_s.push(self.record.worked_s);
            self.record.paused_s += self.lap();
        }
        self.lap();
        let problem = result.and_then(Result::err).map(|error| error.to_string());
        if let Some(problem) = problem.as_ref().filter(|_| !self.has_ended()) {
            warn(&format!("the action at point {point} failed, and the job goes on: {problem}"));
        }
        let (attempt, worked_s) = (self.record.attempt, self.record.worked_s);
        self.job_log.record(Event::JobPoint { attempt, point, worked_s, problem });
        Ok(())
    }

    fn check(&mut self, point: &str) -> Result<(), Ending> {
        let Some(line) = &self.options.check else { return Ok(()) };
        self.shell(line, point).map_err(|problem| {
            (JobOutcome::CheckFailed, format!("the check failed: {problem}"), Exit::Status(1))
        })
    }

    /// Runs a check or an action. Standard input and output are the job's alone.
    fn shell(&mut self, line: &str, point: &str) -> Result<(), StepError> {
        let mut command = Command::new("/bin/sh");
        command.args(["-c", line]).stdin(Stdio::null()).stdout(io::stderr()).process_group(0);
        command.env("REJUVD_ATTEMPT", self.record.attempt.to_string()).env("REJUVD_POINT", point);
        if self.has_ended() {
            command.env_remove("REJUVD_PID");
        } else {
            command.env("REJUVD_PID", self.pid.to_string());
        }
        let pid = self.processes.start(&mut command)?;
        let (job, limit) = (self.pid, self.options.action_timeout);
        // Nobody should wait for it after Ctrl-C, unless it decides whether the job succeeded.
        let is_moot = |all: &Processes| {
            all.stop.is_some() && all.status(job).is_some_and(|status| !status.success())
        };
        self.processes.wait_until(limit, |all| all.status(pid).is_some() || is_moot(all));
        match self.processes.status(pid) {
            Some(status) if status.success() => Ok(()),
            Some(status) => Err(StepError::Exited(status)),
            None => {
                self.processes.reaper.kill_group(pid);
                Err(StepError::TimedOut(limit))
            }
        }
    }

    fn judge(&mut self, status: ExitStatus) -> Ending {
        let cause = describe_exit(status);
        if status.success() {
            return self.check("end").err().unwrap_or((
                JobOutcome::Finished,
                cause,
                Exit::Status(0),
            ));
        }
        let signal = status.signal();
        let exit =
            Exit::Status(signal.map_or(status.code().unwrap_or(1), |signal| 128 + signal) as u8);
        let last_point = self.record.rejuvenated_s.last();
        if let Some(Action::Signal(action)) = self.options.action
            && signal == Some(action.as_raw())
            && last_point.is_some_and(|point| self.record.worked_s - point < SIGNAL_TAKES)
        {
            warn("the job has no handler for --signal: give it one, or use --action");
            return (JobOutcome::Stopped, cause, exit);
        }
        // As in systemd, SIGTERM and SIGINT are somebody's wish. SIGPIPE means that nobody reads.
        let wished = [Signal::TERM, Signal::INT, Signal::PIPE].map(Signal::as_raw);
        match signal {
            Some(signal) if self.processes.stop == Some(signal) => {
                (JobOutcome::Stopped, cause, Exit::Signal(signal))
            }
            Some(signal) if wished.contains(&signal) => (JobOutcome::Stopped, cause, exit),
            _ if self.processes.stop.is_some() => (JobOutcome::Stopped, cause, exit),
            _ => (JobOutcome::Failed, cause, exit),
        }
    }
}
