//! A command that rejuvd supervises.

use std::path::PathBuf;
use std::process::ExitStatus;
use std::time::Duration;

use rustix::process::Signal;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout, timeout_at};

use crate::backend::{Backend, Checkup, Link};
use crate::config::CommandTarget;
use crate::events::RunId;
use crate::os::descendants::{self, Mark};
use crate::os::{blocking, clock, exit, launch, output, procfs};
use crate::policy::{Capabilities, Ending, Fact, Order, RunStart};
use crate::probe::Tree;
use crate::probe::version::{self, Declared, Program, Search};
use crate::units::Mono;

/// What a crashed run leaves behind gets this long to stop, since the service is down meanwhile.
const LEFTOVER_GRACE: Duration = Duration::from_secs(1);

impl Backend for CommandTarget {
    fn capabilities(&self) -> Capabilities {
        Capabilities { is_ours_to_start: true, ..Capabilities::default() }
    }
}

struct Child {
    start: RunStart,
    /// The process that we spawned, whose id names the session.
    leader: u32,
    mark: Mark,
    exit: oneshot::Receiver<ExitStatus>,
    output: JoinHandle<()>,
    _version: Search,
}

pub async fn supervise(mut link: Link, target: &CommandTarget) {
    link.tell(Fact::Absent).await;
    while let Some(order) = link.orders.recv().await {
        let mut wanted = !matches!(order, Order::Restart(_));
        while wanted && !link.orders.is_closed() {
            wanted = match start(&link, target).await {
                Ok(child) => attend(&mut link, target, child).await,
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
    let start = RunStart { run, pid, since, start_limited_until: Mono::default() };
    link.tell(Fact::Running(start.clone())).await;
    link.tell(Fact::Ready).await;
    Ok(Child {
        _version: find_version(link, &start, target),
        start,
        leader: pid,
        mark,
        exit,
        output,
    })
}

fn find_version(link: &Link, start: &RunStart, target: &CommandTarget) -> Search {
    let target = target.clone();
    version::search(link, start, async { Some(|| declared(target)) })
}

fn declared(target: CommandTarget) -> Option<Declared> {
    let executable = launch::locate(&target)?;
    let (args, directory) = (target.argv.args, target.directory.unwrap_or_default());
    let program = Program { executable, args, root: "/".into(), directory };
    Some(Declared { program, settings: Vec::new() })
}

/// Sees a run to its end. Returns whether the next should start at once.
async fn attend(link: &mut Link, target: &CommandTarget, mut child: Child) -> bool {
    let ending = loop {
        let renewed = tokio::select! {
            // A crash that came before the order is still a crash.
            biased;
            status = &mut child.exit => {
                let status = status.unwrap_or_default();
                if !(status.success() && Box::pin(hand_over(link, &mut child)).await) {
                    break exit::judge(status, Some(link.policy().stop_signal.as_raw()));
                }
                link.main.renewed_by(child.start.pid, child.start.since)
            }
            order = link.orders.recv() => match order {
                Some(Order::Restart(run)) if run == child.start.run => break Ending::Restarted,
                Some(_) => continue,
                None => break Ending::Stopped("rejuvd stopped it".into()),
            },
            renewed = link.main.next_sample() => if renewed.is_some() { renewed } else { continue },
        };
        Box::pin(link.tell_handover(&mut child.start, renewed)).await;
        if renewed.is_some() {
            child._version = find_version(link, &child.start, target);
        }
    };
    let restarted = ending == Ending::Restarted;
    link.tell(Fact::Ended { run: child.start.run.clone(), at: clock::monotonic(), ending }).await;
    // Boxed, so that a run does not hold the room for its stop all along.
    Box::pin(stop(link, child)).await;
    restarted
}

/// Takes up the successor that a server left at its clean exit: one process of the same name, which
/// listens. Anything else is a leftover, and must not keep the next run from starting.
async fn hand_over(link: &Link, child: &mut Child) -> bool {
    let reaper = &link.world.reaper;
    let mut orphans = procfs::own_children().unwrap_or_default();
    orphans.retain(|pid| {
        !reaper.holds(*pid)
            && descendants::belongs(*pid, child.mark, child.leader)
            && link.main.is_namesake(*pid)
    });
    let [successor] = orphans[..] else { return false };
    let tree = Tree::of(successor, &link.policy());
    let listens = blocking(move || tree.listens()).await;
    let Some(exit) = listens.then(|| reaper.adopt(successor)).flatten() else { return false };
    (child.start.pid, child.exit) = (successor, exit);
    true
}

/// Asks the main process to stop, then its descendants, and kills what is left at the timeout.
async fn stop(link: &Link, mut child: Child) {
    let (policy, reaper, main) = (link.policy(), &link.world.reaper, child.start.pid);
    let mut deadline = Instant::now() + policy.stop_timeout;
    if reaper.holds(main) {
        reaper.signal(main, policy.stop_signal);
        reaper.signal(main, Signal::CONT);
        if timeout_at(deadline, &mut child.exit).await.is_err() {
            link.warn_of_kill();
            reaper.signal(main, Signal::KILL);
        }
    } else {
        deadline = deadline.min(Instant::now() + LEFTOVER_GRACE);
    }
    let in_family = |pid| match pid {
        other if other != main && reaper.holds(other) => false,
        _ => descendants::belongs(pid, child.mark, child.leader),
    };
    descendants::end(in_family, Signal::TERM, deadline).await;
    // Last words often say why it died.
    let _ = timeout(LEFTOVER_GRACE, child.output).await;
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
        identities: Vec::new(),
    })
}

/// What would stop the next run from starting.
pub async fn obstacle(target: &CommandTarget, key: &'static str) -> Option<String> {
    if let Err(why) = find_program(target, key).await {
        return Some(why);
    }
    let target = target.clone();
    blocking(move || declared(target)?.program.missing_part()).await
}
