//! One run of an attached process.

use std::process::ExitStatus;
use std::time::Duration;

use super::ending;
use crate::backend::Link;
use crate::config::AttachTarget;
use crate::os::process::Process;
use crate::os::{blocking, clock};
use crate::policy::{Ending, Fact, RunStart};
use crate::probe::version::{self, Declared, Program, Search};
use crate::units::Mono;

/// A wrapper has made way for the service by this age.
const VERSION_AGE: Duration = Duration::from_secs(1);

pub struct Run {
    pub start: RunStart,
    pub process: Process,
    /// A restart that was given up may still end it, by a slow stop, until then.
    pub may_end_until: Option<Mono>,
    _version: Search,
}

impl Run {
    pub async fn announce(link: &Link, process: Process) -> Self {
        let (run, since) = (process.run(), clock::ago(process.age()));
        let start = RunStart::new(run, process.pid, since);
        link.tell(Fact::Running(start.clone())).await;
        link.tell(Fact::Ready).await;
        Self { _version: find_version(link, &start), start, process, may_end_until: None }
    }

    pub async fn tell_handover(&mut self, link: &Link, renewed: Option<Mono>) {
        link.tell_handover(&mut self.start, renewed).await;
        if renewed.is_some() {
            self._version = find_version(link, &self.start);
        }
    }

    /// How it ended at `at`, and whether its exit status shows a crash beyond doubt.
    pub async fn ending(
        &self,
        status: Option<ExitStatus>,
        at: Mono,
        link: &Link,
        target: &AttachTarget,
    ) -> (Ending, bool) {
        let (pid, target) = (self.process.pid, target.clone());
        let is_silent = status.is_none_or(|status| status.success());
        let ending = match blocking(move || ending::judge(status, pid, &target)).await {
            crash @ Ending::Failed(_) if status.is_some() => return (crash, true),
            _ if self.may_end_until.is_some_and(|until| at <= until) => Ending::Restarted,
            // One that leaves before it serves has more likely failed to start.
            Ending::Stopped(why) if is_silent && !link.subject.is_ready() => Ending::Finished(why),
            ending => ending,
        };
        (ending, false)
    }
}

fn find_version(link: &Link, start: &RunStart) -> Search {
    let (pid, age) = (start.pid, clock::monotonic() - start.since);
    version::search(&link.subject, start, async move {
        tokio::time::sleep(VERSION_AGE.saturating_sub(age)).await;
        Some(move || declared(pid))
    })
}

fn declared(pid: u32) -> Option<Declared> {
    let mut program = Program::of_process(pid)?;
    // It may be in a container.
    program.executable = program.root.join(program.executable.strip_prefix("/").ok()?);
    Some(Declared { program, settings: Vec::new() })
}
