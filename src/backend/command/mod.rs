//! A command that rejuvd supervises.

use std::process::ExitStatus;
use std::time::Duration;

use futures_util::future::{Fuse, FusedFuture, FutureExt, LocalBoxFuture};
use rustix::process::Signal;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout, timeout_at};

use crate::backend::{Backend, Checkup, Link, World, exit, program};
use crate::config::CommandTarget;
use crate::events::RunId;
use crate::os::descendants::{self, Mark};
use crate::os::launch::LaunchError;
use crate::os::{blocking, clock, launch, output, procfs};
use crate::policy::{Capabilities, Ending, Fact, Order, RunStart};
use crate::probe::Scope;
use crate::probe::tree::Tree;
use crate::probe::version::{self, Search};

/// What a crashed run leaves behind gets this long to stop, since the service is down meanwhile.
const LEFTOVER_GRACE: Duration = Duration::from_secs(1);

impl Backend for CommandTarget {
    fn capabilities(&self) -> Capabilities {
        Capabilities { is_ours_to_start: true, ..Capabilities::default() }
    }

    fn scope(&self) -> Scope {
        Scope::Marked
    }

    fn watch(&self, link: Link) -> LocalBoxFuture<'_, ()> {
        Box::pin(supervise(link, self))
    }

    fn obstacle(&self, _: &World) -> LocalBoxFuture<'_, Option<String>> {
        Box::pin(program::obstacle(self, "command"))
    }

    fn check(&self) -> LocalBoxFuture<'_, Checkup> {
        let note =
            "it lives and dies with rejuvd; for production, give it a systemd unit and use `unit`";
        Box::pin(async move {
            launch::find_program(self, "command").await.map_or_else(Checkup::failed, |path| {
                let summary = format!("runs {}", path.display());
                Checkup { ok: true, summary, notes: vec![note.into()], ..Checkup::default() }
            })
        })
    }
}

struct Child {
    start: RunStart,
    /// The process that we spawned, whose id names the session.
    leader: u32,
    mark: Mark,
    exit: oneshot::Receiver<ExitStatus>,
    /// The member's own task passes it on, for as long as the run goes on.
    output: Fuse<LocalBoxFuture<'static, ()>>,
    _version: Search,
}

async fn supervise(mut link: Link, target: &CommandTarget) {
    link.tell(Fact::Absent).await;
    while let Some(order) = link.orders.recv().await {
        let mut wanted = !matches!(order, Order::Restart(_));
        while wanted && !link.orders.is_closed() {
            wanted = match Box::pin(start(&link, target)).await {
                Ok(child) => attend(&mut link, target, child).await,
                Err(error) => {
                    let why = match error {
                        LaunchError::Spawn(..) => error.to_string(),
                        _ => format!("cannot start {}: {error}", target.argv),
                    };
                    link.tell(Fact::OrderFailed(why)).await;
                    false
                }
            };
        }
    }
}

async fn start(link: &Link, target: &CommandTarget) -> Result<Box<Child>, LaunchError> {
    let mark = link.world.marks.new_mark();
    let mut command = launch::prepare(target, Some(mark)).await?;
    let spawned = std::io::pipe().and_then(|(reader, writer)| {
        command.stdout(writer.try_clone()?).stderr(writer);
        Ok((reader, link.world.probes.reaper.spawn(&mut command)?))
    });
    drop(command);
    let (reader, (child, exit)) = match spawned {
        Ok(spawned) => spawned,
        Err(error) => {
            launch::find_program(target, "command").await?;
            return Err(LaunchError::Spawn(target.argv.clone(), error));
        }
    };
    let (pid, since) = (child.id(), clock::monotonic());
    let run = RunId(format!("{pid}@{}", since.since_boot().as_micros()));
    let output = output::forward(link.subject.id.to_string(), reader).boxed_local().fuse();
    let start = RunStart::new(run, pid, since);
    link.tell(Fact::Running(start.clone())).await;
    link.tell(Fact::Ready).await;
    Ok(Box::new(Child {
        _version: find_version(link, &start, target),
        start,
        leader: pid,
        mark,
        exit,
        output,
    }))
}

fn find_version(link: &Link, start: &RunStart, target: &CommandTarget) -> Search {
    let target = target.clone();
    version::search(&link.subject, start, async { Some(|| program::declared(target)) })
}

/// Sees a run to its end. Returns whether the next should start at once.
async fn attend(link: &mut Link, target: &CommandTarget, mut child: Box<Child>) -> bool {
    let ending = loop {
        let renewed = tokio::select! {
            // A crash that came before the order is still a crash.
            biased;
            status = &mut child.exit => {
                let status = status.unwrap_or_default();
                if !(status.success() && Box::pin(hand_over(link, &mut child)).await) {
                    break exit::judge(status, Some(link.subject.policy().stop_signal.as_raw()));
                }
                link.subject.main.renewed_by(child.start.pid, child.start.since)
            }
            order = link.orders.recv() => match order {
                Some(Order::Restart(run)) if run == child.start.run => break Ending::Restarted,
                Some(_) => continue,
                None => break Ending::Stopped("rejuvd stopped it".into()),
            },
            renewed = link.subject.main.next_renewal() => if renewed.is_some() { renewed } else { continue },
            () = &mut child.output => continue,
        };
        Box::pin(link.tell_handover(&mut child.start, renewed)).await;
        if renewed.is_some() {
            child._version = find_version(link, &child.start, target);
        }
    };
    let restarted = ending == Ending::Restarted;
    link.tell(Fact::Ended { run: child.start.run.clone(), at: clock::monotonic(), ending }).await;
    // Boxed, so that a run does not hold the room for its stop all along.
    Box::pin(stop(link, *child)).await;
    restarted
}

/// Takes up the successor that a server left at its clean exit: one process of the same name, which
/// listens. Anything else is a leftover, and must not keep the next run from starting.
async fn hand_over(link: &Link, child: &mut Child) -> bool {
    let reaper = &link.world.probes.reaper;
    let mut orphans = procfs::own_children().unwrap_or_default();
    orphans.retain(|pid| {
        !reaper.holds(*pid)
            && descendants::belongs(*pid, child.mark, child.leader)
            && link.subject.main.is_namesake(*pid)
    });
    let [successor] = orphans[..] else { return false };
    let tree = Tree::of(successor, Scope::Marked);
    let listens = blocking(move || tree.listens()).await;
    let Some(exit) = listens.then(|| reaper.adopt(successor)).flatten() else { return false };
    (child.start.pid, child.exit) = (successor, exit);
    true
}

/// Asks the main process to stop, then its descendants, and kills what is left at the timeout.
async fn stop(link: &Link, mut child: Child) {
    let (policy, reaper, main) =
        (link.subject.policy(), &link.world.probes.reaper, child.start.pid);
    let output = (!child.output.is_terminated()).then(|| tokio::task::spawn_local(child.output));
    let mut deadline = Instant::now() + policy.stop_timeout;
    if reaper.holds(main) {
        reaper.ask_to_stop(main, policy.stop_signal);
        if timeout_at(deadline, &mut child.exit).await.is_err() {
            link.warn_of_kill();
            reaper.signal(main, Signal::KILL);
        }
    } else {
        deadline = deadline.min(Instant::now() + LEFTOVER_GRACE);
    }
    let is_ours = |pid| match pid {
        other if other != main && reaper.holds(other) => false,
        _ => descendants::belongs(pid, child.mark, child.leader),
    };
    descendants::end(is_ours, Signal::TERM, deadline).await;
    // Last words often say why it died.
    if let Some(output) = output {
        let _ = timeout(LEFTOVER_GRACE, output).await;
    }
}
