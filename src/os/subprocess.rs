//! Runs a short command to its end, within a time limit.

use std::io::{self, ErrorKind};
use std::os::unix::process::ExitStatusExt;
use std::process::{ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::Signal;
use tokio::io::AsyncWriteExt;
use tokio::net::unix::pipe::{Receiver, Sender};

use crate::config::{Argv, CommandTarget, Secret};
use crate::events::MemberId;
use crate::os::launch::LaunchError;
use crate::os::pidfd::Pidfd;
use crate::os::reaper::Reaper;
use crate::os::{exit, launch};
use crate::text::printable;
use crate::units::show_duration;

/// What is kept of each stream. The rest is read and dropped, so that the command is not held up.
const KEPT_BYTES: usize = 64 << 10;
/// How many characters of a command's last words go into a reason.
const QUOTED: usize = 200;

#[derive(Debug, thiserror::Error)]
pub enum RunError {
    #[error(transparent)]
    Launch(#[from] LaunchError),
    #[error("its end was not seen")]
    EndUnseen,
    #[error("killed after {}", show_duration(*.0))]
    TimedOut(Duration),
    #[error("{}", exit::describe(*.0))]
    Exited(ExitStatus),
    /// With the last line of stderr.
    #[error("{0} ({1})")]
    Said(String, Box<Self>),
}

pub struct Subprocess {
    /// The argument list, with its environment, folder and user.
    pub command: CommandTarget,
    pub stdin: Vec<u8>,
    pub timeout: Duration,
}

pub struct Finished {
    pub status: ExitStatus,
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
    /// The timeout, if it was killed at that.
    late: Option<Duration>,
}

impl Finished {
    /// Fails unless the status is 0.
    pub fn success(self) -> Result<Self, RunError> {
        let end = self.late.map_or(RunError::Exited(self.status), RunError::TimedOut);
        if self.status.success() { Ok(self) } else { Err(end) }
    }

    /// The same, with the command's last words.
    pub fn or_complaint(self) -> Result<Self, RunError> {
        let stderr = String::from_utf8_lossy(&self.stderr);
        let line = stderr.lines().map(str::trim).rfind(|line| !line.is_empty());
        let line = line.map(|line| printable(line).chars().take(QUOTED).collect());
        self.success().map_err(|end| match line {
            Some(line) => RunError::Said(line, Box::new(end)),
            None => end,
        })
    }
}

impl Subprocess {
    /// A command of the operator's, which is told what member it concerns.
    pub fn about(id: &MemberId, argv: Argv, timeout: Duration) -> Self {
        let subprocess = Self { command: CommandTarget::plain(argv), stdin: Vec::new(), timeout };
        subprocess.with("PROCESS", &id.process).with("MEMBER", &id.member)
    }

    /// Sets the variable `REJUVD_{name}`.
    pub fn with(mut self, name: &str, value: impl ToString) -> Self {
        let value = Secret(value.to_string().replace('\0', ""));
        self.command.env.insert(format!("REJUVD_{name}"), value);
        self
    }

    /// A unit may have no main process, and `kill 0` would signal the caller's own group.
    pub fn with_pid(self, pid: u32) -> Self {
        if pid == 0 { self.with("PID", "") } else { self.with("PID", pid) }
    }

    /// The command's process group is killed at the timeout, or when this future is dropped.
    /// What a command that ends by itself leaves running is left alone, and is not waited for.
    pub async fn run(&self, reaper: &Reaper) -> Result<Finished, RunError> {
        let finished = self.attempt(reaper).await?;
        finished.late.map_or(Ok(finished), |timeout| Err(RunError::TimedOut(timeout)))
    }

    /// Runs the command of `key`, and logs what it printed.
    pub async fn run_logged(
        &self,
        reaper: &Reaper,
        id: &MemberId,
        key: &str,
    ) -> Result<(), RunError> {
        let finished = self.attempt(reaper).await?;
        let name = printable(&id.to_string()).into_owned();
        for stream in [&finished.stdout, &finished.stderr] {
            for line in String::from_utf8_lossy(stream).lines().map(printable) {
                tracing::info!(process = name, event = "output", "{name} {key}| {line}");
            }
        }
        finished.or_complaint().map(drop)
    }

    /// As [`Self::run`], but a timeout is no error, so that the output is kept.
    pub async fn attempt(&self, reaper: &Reaper) -> Result<Finished, RunError> {
        self.attempt_with(reaper, drop).await
    }

    /// Also says how long it ran. A thread waits for its end, so that a busy daemon adds nothing.
    pub async fn timed(&self, reaper: &Reaper) -> Result<(Finished, Option<Duration>), RunError> {
        let ((sender, took), timeout) = (tokio::sync::oneshot::channel(), self.timeout);
        let time = move |pid| {
            let (began, Ok(child)) = (Instant::now(), Pidfd::open(pid)) else { return };
            let wait = move || child.ends_within(timeout).then(|| sender.send(began.elapsed()));
            let _ = std::thread::Builder::new().spawn(wait);
        };
        Ok((self.attempt_with(reaper, time).await?, took.await.ok()))
    }

    async fn attempt_with(
        &self,
        reaper: &Reaper,
        on_start: impl FnOnce(u32),
    ) -> Result<Finished, RunError> {
        let unstarted = |error| LaunchError::Spawn(self.command.argv.clone(), error);
        let mut command = launch::prepare(&self.command, None).await?;
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let (mut child, exit) = reaper.spawn(&mut command).map_err(unstarted)?;
        let _group = Group { reaper, leader: child.id() };
        on_start(child.id());
        let stdin = child.stdin.take().and_then(|pipe| Sender::from_owned_fd(pipe.into()).ok());
        let mut stdout = Capture::of(child.stdout.take());
        let mut stderr = Capture::of(child.stderr.take());
        let feed = async {
            if let Some(mut pipe) = stdin {
                // A command need not read its input.
                let _ = pipe.write_all(&self.stdin).await;
            }
        };
        let serve = async {
            tokio::join!(feed, stdout.follow(), stderr.follow());
            std::future::pending().await
        };
        let (status, late) = tokio::select! {
            biased;
            status = exit => (status.map_err(|_| RunError::EndUnseen)?, None),
            () = tokio::time::sleep(self.timeout) => {
                (ExitStatus::from_raw(Signal::KILL.as_raw()), Some(self.timeout))
            }
            never = serve => never,
        };
        Ok(Finished { status, stdout: stdout.finish(), stderr: stderr.finish(), late })
    }
}

struct Group<'a> {
    reaper: &'a Reaper,
    leader: u32,
}

impl Drop for Group<'_> {
    fn drop(&mut self) {
        self.reaper.kill_group(self.leader);
    }
}

struct Capture {
    pipe: Option<Receiver>,
    kept: Vec<u8>,
}

impl Capture {
    fn of(pipe: Option<impl Into<std::os::fd::OwnedFd>>) -> Self {
        let pipe = pipe.and_then(|pipe| Receiver::from_owned_fd(pipe.into()).ok());
        Self { pipe, kept: Vec::new() }
    }

    async fn follow(&mut self) {
        let Some(pipe) = &self.pipe else { return };
        while pipe.readable().await.is_ok() {
            match keep(&mut self.kept, |buffer| pipe.try_read(buffer)) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Ok(0) | Err(_) => return,
                // A flood must not starve the other tasks.
                Ok(_) => tokio::task::yield_now().await,
            }
        }
    }

    /// Adds what is still in the pipe, which tokio may not have noticed yet.
    fn finish(mut self) -> Vec<u8> {
        while let Some(pipe) = self.pipe.as_ref().filter(|_| self.kept.len() < KEPT_BYTES)
            && let Ok(1..) = keep(&mut self.kept, |buffer| Ok(rustix::io::read(pipe, buffer)?))
        {
        }
        self.kept
    }
}

fn keep(kept: &mut Vec<u8>, read: impl Fn(&mut [u8]) -> io::Result<usize>) -> io::Result<usize> {
    let mut buffer = [0; 8192];
    let length = read(&mut buffer)?;
    kept.extend_from_slice(&buffer[..length.min(KEPT_BYTES - kept.len())]);
    Ok(length)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_gets_its_input_and_is_given_up_at_the_timeout() {
        let dir = tempfile::tempdir().unwrap();
        let argv = Argv::new(["sh", "-c", "cat > input; sleep 600"].map(String::from).into());
        let directory = Some(dir.path().into());
        let command = CommandTarget { directory, ..CommandTarget::plain(argv.unwrap()) };
        // More than a pipe holds.
        let mut subprocess =
            Subprocess { command, stdin: vec![7; 200_000], timeout: Duration::ZERO };
        let outcome = crate::os::block_on(async {
            // One that is started would wait for the children of other tests too.
            let reaper = Reaper::default();
            let late = subprocess.run(&reaper).await.err().unwrap();
            assert!(matches!(late, RunError::TimedOut(_)), "{late}");
            subprocess.timeout = Duration::from_secs(60);
            let fed = async {
                while !std::fs::read(dir.path().join("input"))
                    .is_ok_and(|got| got == subprocess.stdin)
                {
                    tokio::time::sleep(Duration::from_millis(10)).await;
                }
            };
            tokio::select! {
                () = fed => {}
                _ = subprocess.run(&reaper) => panic!("the input never arrived"),
            }
        });
        outcome.unwrap();
    }
}
