//! A command that rejuvd supervises.

use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::ExitStatus;
use std::time::Duration;

use rustix::process::Signal;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout, timeout_at};

use super::family::{self, Mark};
use super::version::{self, Declared, Program, Search};
use super::{Checkup, Link, blocking, clock, killed_by, launch, output};
use crate::config::CommandTarget;
use crate::events::RunId;
use crate::policy::{Ending, Fact, Order, RunStart};
use crate::units::Mono;

/// What a crashed run leaves behind gets this long to stop, since the service is down meanwhile.
const LEFTOVER_GRACE: Duration = Duration::from_secs(1);

struct Child {
    run: RunId,
    pid: u32,
    mark: Mark,
    exit: oneshot::Receiver<ExitStatus>,
    output: JoinHandle<()>,
    _version: Search,
}

pub async fn supervise(mut link: Link, target: &CommandTarget) {
    link.tell(Fact::Absent).await;
    while let Some(order) = link.orders.recv().await {
        let mut wanted = order == Order::Start;
        while wanted && !link.orders.is_closed() {
            wanted = match start(&link, target).await {
                Ok(child) => attend(&mut link, child).await,
                Err(reason) => {
                    link.tell(Fact::OrderFailed(format!("cannot start {}: {reason}", target.argv)))
                        .await;
                    false
                }
            };
        }
    }
}

async fn start(link: &Link, target: &CommandTarget) -> Result<Child, String> {
    let mark = link.world.families.new_mark();
    let mut command = launch::prepare(target, Some(mark)).await?;
    let spawned = std::io::pipe().and_then(|(reader, writer)| {
        command.stdout(writer.try_clone()?).stderr(writer);
        Ok((reader, link.world.reaper.spawn(&mut command)?))
    });
    drop(command);
    let (reader, (child, exit)) = match spawned {
        Ok(spawned) => spawned,
        Err(error) => {
            return Err(find_program(target, "command").await.err().unwrap_or(error.to_string()));
        }
    };
    let (pid, since) = (child.id(), clock::monotonic());
    let run = RunId(format!("{pid}@{}", since.0.as_micros()));
    let output = tokio::task::spawn_local(output::forward(link.id.to_string(), reader));
    let start = RunStart { run: run.clone(), pid, since, start_limited_until: Mono::default() };
    link.tell(Fact::Running(start.clone())).await;
    link.tell(Fact::Ready).await;
    let target = target.clone();
    let _version = version::search(link, &start, async { Some(|| declared(target)) });
    Ok(Child { run, pid, mark, exit, output, _version })
}

fn declared(target: CommandTarget) -> Option<Declared> {
    let executable = launch::locate(&target)?;
    let (args, directory) = (target.argv.args, target.directory.unwrap_or_default());
    let program = Program { executable, args, root: "/".into(), directory };
    Some(Declared { program, settings: Vec::new() })
}

/// Sees a run to its end. Returns whether the next should start at once.
async fn attend(link: &mut Link, mut child: Child) -> bool {
    let ending = loop {
        tokio::select! {
            // A crash that came before the order is still a crash.
            biased;
            status = &mut child.exit => break ending_of(status.unwrap_or_default()),
            order = link.orders.recv() => match order {
                Some(Order::Restart(run)) if run == child.run => break Ending::Restarted,
                Some(_) => {}
                None => break Ending::Stopped("rejuvd stopped it".into()),
            },
        }
    };
    let restarted = ending == Ending::Restarted;
    link.tell(Fact::Ended { run: child.run.clone(), at: clock::monotonic(), ending }).await;
    // Boxed, so that a run does not hold the room for its stop all along.
    Box::pin(stop(link, child)).await;
    restarted
}

/// Asks the main process to stop, then its descendants, and kills what is left at the timeout.
async fn stop(link: &Link, mut child: Child) {
    let (policy, reaper) = (link.policy(), &link.world.reaper);
    let mut deadline = Instant::now() + policy.stop_timeout;
    if reaper.holds(child.pid) {
        reaper.signal(child.pid, policy.stop_signal);
        reaper.signal(child.pid, Signal::CONT);
        if timeout_at(deadline, &mut child.exit).await.is_err() {
            link.warn_of_kill();
            reaper.signal(child.pid, Signal::KILL);
        }
    } else {
        deadline = deadline.min(Instant::now() + LEFTOVER_GRACE);
    }
    let in_family = |pid| match pid {
        other if other != child.pid && reaper.holds(other) => false,
        _ => family::belongs(pid, child.mark, child.pid),
    };
    family::end(in_family, Signal::TERM, deadline).await;
    // Last words often say why it died.
    let _ = timeout(LEFTOVER_GRACE, child.output).await;
}

/// As in systemd, a clean exit, SIGTERM and SIGINT are somebody's wish and no failure.
fn ending_of(status: ExitStatus) -> Ending {
    let cause = describe(status);
    let asked = [Signal::TERM, Signal::INT].map(|signal| Some(signal.as_raw()));
    if status.success() || asked.contains(&status.signal()) {
        Ending::Stopped(cause)
    } else {
        Ending::Failed(cause)
    }
}

pub fn describe(status: ExitStatus) -> String {
    match status.signal() {
        Some(signal) => killed_by(signal),
        None => format!("exited with status {}", status.code().unwrap_or_default()),
    }
}

/// The file that would be executed, or what stops that. An error blames `key`.
pub async fn find_program(target: &CommandTarget, key: &'static str) -> Result<PathBuf, String> {
    let target = target.clone();
    blocking(move || {
        target.user.as_deref().map(launch::Account::find).transpose()?;
        if let Some(directory) = target.directory.as_ref().filter(|directory| !directory.is_dir()) {
            return Err(format!(
                "there is no folder {}: create it, or correct `directory`",
                directory.display()
            ));
        }
        launch::require(&target, key)
    })
    .await
}

pub async fn check(target: &CommandTarget) -> Result<Checkup, String> {
    let program = find_program(target, "command").await?;
    let note =
        "it lives and dies with rejuvd; for production, give it a systemd unit and use `unit`";
    Ok(Checkup {
        ok: true,
        summary: format!("runs {}", program.display()),
        notes: vec![note.into()],
    })
}
