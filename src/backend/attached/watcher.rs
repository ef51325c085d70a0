//! Follows an attached process from run to run, and carries out the orders for it.

use std::future::pending;
use std::os::unix::process::ExitStatusExt;
use std::time::Duration;

use rustix::process::Signal;
use tokio::time::{Instant, sleep, timeout};

use super::error::Error;
use super::find::{self, Sight};
use super::job::Job;
use super::run::Run;
use crate::backend::Link;
use crate::config::{AttachTarget, Finder, UnknownExit};
use crate::os::pidfd::KILL_PATIENCE;
use crate::os::process::Process;
use crate::os::{clock, launch, procfs};
use crate::policy::{Ending, Fact, Order};
use crate::units::Mono;

/// The wait between looks doubles from the first to the longest. A run in view needs none.
const FIRST_PAUSE: Duration = Duration::from_millis(25);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE_IN_RESTART: Duration = Duration::from_millis(400);
/// Half-written pidfiles and leftover workers are gone by then, so they raise no alarm.
const TROUBLE_PATIENCE: Duration = Duration::from_secs(1);
/// The birth of a process is known only to a tick of the clock.
const BIRTH_DOUBT: Duration = Duration::from_millis(20);
/// Its supervisor gets this long to bring a new run, before it counts as down.
const DOWN_PATIENCE: Duration = Duration::from_secs(5);

struct Watcher<'a> {
    link: Link,
    target: &'a AttachTarget,
    run: Option<Run>,
    /// Our restart, until a new run is found or it is given up.
    job: Option<Job>,
    has_run_restart: bool,
    pause: Duration,
    /// As last told, what keeps it out of view, if anything does.
    told: Option<Option<String>>,
    troubled_since: Option<Instant>,
    /// What to tell, and when, unless a new run is found first.
    down: Option<(Instant, Fact)>,
}

pub async fn watch(link: Link, target: &AttachTarget) {
    let patience = target.restart_timeout.saturating_add(link.subject.policy().stop_timeout);
    link.tell(Fact::Patience(patience)).await;
    let (run, job, told, troubled_since, down) = (None, None, None, None, None);
    let (has_run_restart, pause) = (false, FIRST_PAUSE);
    let mut watcher =
        Watcher { link, target, run, job, has_run_restart, pause, told, troubled_since, down };
    watcher.look().await;
    while watcher.step().await.is_some() {}
}

impl Watcher<'_> {
    /// Handles one thing. `None` once the process is let go.
    async fn step(&mut self) -> Option<()> {
        let Self { link, target, run, job, .. } = self;
        let is_looking = run.is_none() || job.as_ref().is_some_and(|job| job.outcome.is_some());
        let longest = if job.is_some() { LONGEST_PAUSE_IN_RESTART } else { LONGEST_PAUSE };
        let end = async {
            let Some(run) = run else { return pending().await };
            run.process.end().await;
        };
        let finish = async {
            let Some(job) = job else { return pending().await };
            job.finish(target, &link.world.probes.reaper).await;
        };
        tokio::select! {
            // A crash that came before the order is still a crash.
            biased;
            () = end => self.on_end().await,
            () = finish => self.on_finish(),
            order = link.orders.recv() => {
                if let Err(why) = self.obey(order?).await {
                    self.link.tell(Fact::OrderFailed(why.to_string())).await;
                }
            }
            renewed = link.subject.main.next_sample(), if !is_looking => self.on_sample(renewed).await,
            () = sleep(self.pause.min(longest)), if is_looking => {
                self.pause = LONGEST_PAUSE.min(self.pause * 2);
                match self.run {
                    Some(_) => self.await_old_run().await,
                    None => self.await_new_run().await,
                }
            }
        }
        Some(())
    }

    async fn sight(&self) -> Result<Sight, Error> {
        find::look(&self.target.finder, &self.link.world.probes.reaper).await
    }

    /// Takes up a run if there is one. Returns whether it is certain that there is none.
    async fn look(&mut self) -> bool {
        let (trouble, detail) = match self.sight().await {
            Ok(Sight::Found(process)) => {
                self.adopt(process).await;
                return false;
            }
            Ok(Sight::Unsettled) => return false,
            Ok(Sight::Absent(why)) => (None, why),
            Ok(Sight::Stale(why)) => {
                if self.told.is_none() && self.target.unknown_exit != UnknownExit::Stop {
                    self.expect_run(Mono::default(), why.clone(), false);
                }
                (None, why)
            }
            Err(why) => (Some(why.to_string()), String::new()),
        };
        let is_absent = trouble.is_none();
        self.troubled_since =
            (!is_absent).then(|| self.troubled_since.unwrap_or_else(Instant::now));
        let is_lasting =
            self.troubled_since.is_none_or(|since| since.elapsed() >= TROUBLE_PATIENCE);
        if is_lasting && self.told.as_ref() != Some(&trouble) {
            if is_absent {
                let why = crate::text::printable(&detail);
                tracing::warn!("{}: waiting for it to run: {why}", self.link.subject.id);
                self.link.tell(Fact::InView).await;
            }
            self.told = Some(trouble.clone());
            self.link.tell(trouble.map_or(Fact::Absent, Fact::Trouble)).await;
        }
        let is_due = |(at, _): &mut (Instant, _)| is_absent && *at <= Instant::now();
        if let Some((_, down)) = self.down.take_if(is_due) {
            self.link.tell(down).await;
        }
        is_absent
    }

    fn expect_run(&mut self, since: Mono, why: String, was_killed: bool) {
        self.down = Some((Instant::now() + DOWN_PATIENCE, Fact::Down { since, why, was_killed }));
    }

    async fn adopt(&mut self, process: Process) {
        (self.job, self.down) = (None, None);
        if dies_with_our_unit(process.pid) {
            tracing::warn!(
                "{}: this run is inside rejuvd's own unit, and would be stopped with it: \
                 begin the command that started it with \"systemd-run\", \"--scope\"",
                self.link.subject.id
            );
        }
        self.run = Some(Run::announce(&self.link, process).await);
        (self.told, self.troubled_since) = (Some(None), None);
    }

    async fn close(&mut self, at: Mono, ending: Ending) {
        if let Some(run) = self.run.take() {
            self.link.tell(Fact::Ended { run: run.start.run, at, ending }).await;
        }
        self.pause = FIRST_PAUSE;
    }

    async fn on_end(&mut self) {
        let (Some(run), at) = (&self.run, clock::monotonic()) else { return };
        if let Some(job) = &mut self.job {
            if job.outcome.is_some() {
                job.deadline = Instant::now() + self.target.restart_timeout;
            }
            return self.close(at, Ending::Restarted).await;
        }
        let status = run.process.exit_status();
        let (ending, has_crashed) = run.ending(status, at, &self.link, self.target).await;
        if !has_crashed && let Some(successor) = self.successor_at_end(at).await {
            return self.hand_over(successor).await;
        }
        self.close(at, ending.clone()).await;
        match ending {
            Ending::Failed(why) | Ending::Finished(why) => {
                let signal = status.and_then(|status| status.signal());
                self.expect_run(at, why.text, signal == Some(libc::SIGKILL));
            }
            Ending::Restarted => {
                self.expect_run(at, "it ended after `restart` was given up".into(), false)
            }
            Ending::Stopped(_) if self.has_run_restart => self.link.tell(Fact::Overruled).await,
            // The stop may be that of an earlier daemon's restart.
            Ending::Stopped(_) => self.link.tell(Fact::Retired).await,
        }
    }

    /// A process that the old one left in its place, and not one that a supervisor started after it.
    async fn successor_at_end(&self, ended: Mono) -> Option<Process> {
        let sight = find::look_settled(&self.target.finder, &self.link.world.probes.reaper).await;
        let Ok(Sight::Found(process)) = sight else { return None };
        let is_older = process.age() > (clock::monotonic() - ended) + BIRTH_DOUBT;
        (is_older || self.link.subject.main.has_forked(process.pid)).then_some(process)
    }

    /// A server that upgrades in place may rewrite its pidfile long before the old process ends.
    async fn on_sample(&mut self, renewed: Option<Mono>) {
        if self.job.is_some() {
            return;
        }
        if let (Some(run), Some(_)) = (&mut self.run, renewed) {
            run.tell_handover(&self.link, renewed).await;
        } else if matches!(self.target.finder, Finder::Pidfile(_))
            && let Some(successor) = self.successor().await
            && self.run.as_ref().is_some_and(|run| !run.process.has_ended())
        {
            self.hand_over(successor).await;
        }
    }

    async fn hand_over(&mut self, successor: Process) {
        let Some(run) = &mut self.run else { return };
        if let Some(since) = self.link.subject.main.renewed_by(successor.pid, run.start.since) {
            let at = Ending::of_upgrade(run.start.since, since, clock::monotonic());
            self.close(at, Ending::Stopped("another process took its place".into())).await;
            return self.adopt(successor).await;
        }
        (run.start.pid, run.process) = (successor.pid, successor);
        run.tell_handover(&self.link, None).await;
    }

    /// Even a command that failed may have told the old run to stop, so that gets its time.
    fn on_finish(&mut self) {
        if let Some(job) = self.job.as_mut().filter(|_| self.run.is_some()) {
            job.deadline = Instant::now() + self.link.subject.policy().stop_timeout;
        }
        self.pause = FIRST_PAUSE;
    }

    async fn await_new_run(&mut self) {
        let is_absent = self.look().await;
        let is_over = |job: &mut Job| match &job.outcome {
            Some(Err(_)) if is_absent => true,
            outcome => outcome.is_some() && job.deadline <= Instant::now(),
        };
        self.give_up_if(is_over, Error::NoNewRun).await;
    }

    /// The command is done, and the old run is still there.
    async fn await_old_run(&mut self) {
        if self.job.as_ref().is_some_and(|job| Instant::now() < job.deadline) {
            return;
        }
        let successor = self.successor().await;
        let Some(Run { process: old, .. }) = &self.run else { return };
        match successor {
            _ if old.has_ended() => self.on_end().await,
            Some(successor) => {
                if let Err(why) = self.kill(old).await {
                    tracing::error!(
                        "{}: the old run stays beside the new one: {why}",
                        self.link.subject.id
                    );
                }
                self.close(clock::monotonic(), Ending::Restarted).await;
                self.adopt(successor).await;
            }
            None => self.give_up_if(|_| true, Error::OldRunStays).await,
        }
    }

    async fn give_up_if(&mut self, is_over: impl FnOnce(&mut Job) -> bool, otherwise: Error) {
        if let Some(job) = self.job.take_if(is_over) {
            let why = job.outcome.and_then(Result::err).map_or(otherwise, Error::Restart);
            if let Some(run) = &mut self.run {
                run.may_end_until = Some(clock::monotonic() + self.target.restart_timeout);
            }
            self.link.tell(Fact::OrderFailed(why.to_string())).await;
        }
    }

    /// Another process that is now named in place of the current run.
    async fn successor(&self) -> Option<Process> {
        let Ok(Sight::Found(process)) = self.sight().await else { return None };
        (process.run() != self.run.as_ref()?.process.run()).then_some(process)
    }

    async fn obey(&mut self, order: Order) -> Result<(), Error> {
        match order {
            Order::Restart(id) if self.run.as_ref().is_none_or(|run| run.start.run != id) => {
                return Ok(());
            }
            Order::Start | Order::Resume if self.run.is_some() => return Ok(()),
            _ if self.job.is_some() => return Err(Error::Busy),
            Order::Start | Order::Resume
                if !self.has_run_restart && Job::is_left_over(self.target).await =>
            {
                return Err(Error::LeftOver);
            }
            Order::Start | Order::Resume => match (self.look().await, &self.run) {
                (true, _) => {}
                (false, Some(_)) => return Ok(()),
                (false, None) => return Err(Error::Unclear),
            },
            Order::Restart(id) => {
                // The command would restart whichever process is the service now.
                if let Some(successor) = self.successor().await {
                    self.hand_over(successor).await;
                }
                if self
                    .run
                    .as_ref()
                    .is_none_or(|run| run.start.run != id || run.process.has_ended())
                {
                    return Ok(());
                }
                self.stop_old_run().await?;
            }
        }
        self.job = Some(Job::start(self.target, &self.link.world.probes.reaper).await?);
        (self.has_run_restart, self.down) = (true, None);
        self.pause = FIRST_PAUSE;
        Ok(())
    }

    async fn stop_old_run(&mut self) -> Result<(), Error> {
        let (Some(signal), Some(run)) = (self.target.stop_signal, &self.run) else { return Ok(()) };
        // Nothing is stopped that we already know we could not start.
        launch::find_program(&self.target.restart, "restart").await?;
        run.process.signal(signal)?;
        if timeout(self.link.subject.policy().stop_timeout, run.process.end()).await.is_err() {
            self.kill(&run.process).await?;
        }
        self.close(clock::monotonic(), Ending::Restarted).await;
        Ok(())
    }

    async fn kill(&self, process: &Process) -> Result<(), Error> {
        self.link.warn_of_kill();
        process.signal(Signal::KILL)?;
        timeout(KILL_PATIENCE, process.end()).await.map_err(|_| Error::Unkillable)
    }
}

fn dies_with_our_unit(pid: u32) -> bool {
    let own = procfs::cgroups(std::process::id());
    own.is_some_and(|own| own.trim_end().ends_with(".service") && Some(own) == procfs::cgroups(pid))
}
