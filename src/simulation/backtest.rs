//! The daemon's own engine, given one process's recorded runs on a simulated clock.

mod observe;
mod recorded;
mod replay;
mod tally;

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
pub use observe::{Observed, observe};
pub use recorded::Trace;
pub use replay::{Replay, replay_all, unseen_age};
pub use tally::Tally;

use crate::config::Policy;
use crate::coordination::{LocalSlots, SlotProvider};
use crate::events::{
    EndKind, Event, History, Ledger, MemberId, Outcome, PastRun, Reading, RunId, Version,
};
use crate::history::series::{End, Logged, Sample, Step};
use crate::policy::{
    Action, Capabilities, EndCause, Ending, Engine, Fact, Measurement, Order, RunStart, SideTask,
};
use crate::units::{Mono, Now};

const PROCESS: &str = "backtest";

/// What became of one recorded run.
#[derive(Clone, Debug, PartialEq)]
pub struct RunResult {
    /// These two are as recorded.
    pub uptime: Duration,
    pub end: Option<End>,
    pub restart: Option<PlannedRestart>,
    /// The run as the daemon would keep it, to learn from.
    pub kept: Option<PastRun>,
    /// What the daemon decides after it, in words, and how sure it is then that the service ages.
    pub decision: Option<String>,
    pub aging_chance: Option<f64>,
    /// What it says then of a slowdown.
    pub slowing: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct PlannedRestart {
    /// It is less than the run's uptime.
    pub at: Duration,
    pub reason: String,
    /// The latest sample before it.
    pub readings: Vec<(Reading, f64)>,
}

struct Backtest {
    engine: Engine,
    slots: LocalSlots,
    id: MemberId,
    now: Now,
    run: Option<CurrentRun>,
    runs: u32,
    version: u32,
}

struct CurrentRun {
    id: RunId,
    since: Mono,
    /// The reason of the latest intent to restart it.
    reason: String,
    restarted_at: Option<Duration>,
    readings: Vec<(Reading, f64)>,
}

impl Backtest {
    /// The first run begins at `start`, which matters only to windows.
    fn new(policy: Arc<Policy>, start: Timestamp) -> Self {
        let now = Now { mono: Mono::default(), wall: start };
        let mut engine = Engine::new(Ledger::default(), String::new());
        engine.watch(now, PROCESS, policy, Capabilities::default());
        let id = MemberId { process: PROCESS.into(), member: String::new() };
        Self { engine, slots: LocalSlots::default(), id, now, run: None, runs: 0, version: 0 }
    }

    /// Returns the result of the run that `step` ends.
    fn step(&mut self, step: Step, logged: Logged) -> Option<RunResult> {
        match step {
            Step::Sample(Sample { uptime, values, limits }) => {
                let run = self.live_until(uptime)?;
                self.run.as_mut()?.readings.clone_from(&values);
                self.tell(Fact::Measured(
                    run,
                    Measurement { values, limits, ..Measurement::default() },
                ));
                None
            }
            Step::Ended { uptime, end } => self.end_run(uptime, end, logged),
        }
    }

    /// What the daemon would know by now.
    fn history(&self) -> Option<&History> {
        self.engine.ledger().history(PROCESS)
    }

    fn end_run(&mut self, uptime: Duration, end: Option<End>, logged: Logged) -> Option<RunResult> {
        if let Some(run) = self.live_until(uptime) {
            let ending = match end {
                Some(End::Failed) => Ending::Failed(EndCause::new(logged.kind, "it crashed")),
                Some(End::Oom) => {
                    Ending::Failed(EndCause::new(EndKind::Oom, "it ran out of memory"))
                }
                Some(End::Stopped | End::Deployed | End::Rejuvenated) | None => {
                    Ending::Stopped(EndCause::new(logged.kind, "it stopped"))
                }
            };
            self.tell(Fact::Ended { run, at: self.now.mono, ending });
        }
        let CurrentRun { reason, restarted_at, readings, .. } = self.run.take()?;
        let kept = self.history()?.runs.back().cloned();
        self.version += u32::from(end == Some(End::Deployed) || logged.is_last_of_version);
        // The decision on a run comes once the next is ready.
        self.start_run();
        // To replace a run that was used up is to notice its failure, and not to prevent it.
        let was_noticed = end.is_some_and(End::is_failure)
            && kept.as_ref().is_some_and(|it| it.outcome == Outcome::Failed);
        let restart =
            restarted_at.filter(|_| !was_noticed).map(|at| PlannedRestart { at, reason, readings });
        let decision = self.history()?.decision.as_ref();
        let aging_chance = decision.and_then(|it| it.aging_chance);
        let decision = decision.map(|it| it.reason.clone());
        let slowing = self.history()?.member("").slowing.as_ref().map(|it| it.reason.clone());
        Some(RunResult { uptime, end, restart, kept, decision, aging_chance, slowing })
    }

    fn start_run(&mut self) {
        self.runs += 1;
        let (id, since) = (RunId(self.runs.to_string()), self.now.mono);
        let (run, pid, start_limited_until) = (id.clone(), self.runs, Mono::default());
        self.tell(Fact::Running(RunStart { run, pid, since, start_limited_until }));
        self.tell(Fact::Version(id.clone(), Version::new(self.version.to_string(), PROCESS)));
        self.tell(Fact::Ready);
        let (reason, restarted_at, readings) = Default::default();
        self.run = Some(CurrentRun { id, since, reason, restarted_at, readings });
    }

    /// Returns the run if it gets that old. What falls due at that very moment is left undone, so a
    /// sample from the moment of a crash cannot prevent it.
    fn live_until(&mut self, uptime: Duration) -> Option<RunId> {
        if self.run.is_none() {
            self.start_run();
        }
        let until = self.run.as_ref()?.since + uptime;
        while self.now.mono < until {
            self.carry_out_actions();
            if self.run.as_ref()?.restarted_at.is_some() {
                break;
            }
            let wake = self.engine.next_wake().filter(|at| *at < until);
            let step = wake.unwrap_or(until) - self.now.mono;
            let wall = self.now.wall.checked_add(step).unwrap_or(Timestamp::MAX);
            self.now = Now { mono: self.now.mono + step, wall };
            if wake.is_some() {
                self.engine.advance(self.now);
            }
        }
        self.run.as_ref().filter(|run| run.restarted_at.is_none()).map(|run| run.id.clone())
    }

    fn carry_out_actions(&mut self) {
        loop {
            if let Some(replies) = self.slots.replies() {
                self.engine.handle_slots(self.now, replies);
            }
            let actions = self.engine.take_actions();
            if actions.is_empty() {
                return;
            }
            actions.into_iter().for_each(|action| self.carry_out(action));
        }
    }

    /// Everything succeeds, and takes no time.
    fn carry_out(&mut self, action: Action) {
        let Some(run) = &mut self.run else { return };
        match action {
            Action::Record(entry) => {
                if let Event::Restarting { reason } | Event::Failed { cause: reason, .. } =
                    entry.event
                {
                    run.reason = reason;
                }
            }
            Action::Claim(id, claim) => self.slots.claim(id, claim),
            Action::ConfirmStored(_) => self.tell(Fact::Stored),
            Action::SideTask(_, SideTask::CheckStart(id)) => {
                self.tell(Fact::StartChecked(id, None))
            }
            Action::Order(_, Order::Restart(id)) if id == run.id => {
                run.restarted_at = Some(self.now.mono - run.since);
                self.tell(Fact::Ended { run: id, at: self.now.mono, ending: Ending::Restarted });
            }
            // The next run starts in any case, and a backtest has no hook, level or probe.
            Action::Order(..) | Action::SideTask(..) | Action::Report(..) => {}
        }
    }

    fn tell(&mut self, fact: Fact) {
        self.engine.handle(self.now, &self.id, fact);
    }
}
