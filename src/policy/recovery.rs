//! Brings about a run where none serves: after a crash, a hang, or a start that failed.
//!
//! The invariant: once rejuvd has ended a run, it keeps starting the process, under an alarm, until
//! a new run lasts or a person stops it. One that is down for any other reason is an alarm.
//!
//! The service is down, so unlike an operation this waits for no gate, no hook and no disk. It may
//! go on during one, as when the new run of a restart hangs.

use std::time::Duration;

use super::context::{Context, backoff};
use super::down;
use super::fact::{Ending, Order, RunStart};
use crate::config::Mode;
use crate::events::{AlarmKind, Event, PROBATION, RunId};
use crate::units::{Mono, show_duration};

const FIRST_BACKOFF: Duration = Duration::from_millis(100);
/// This many short runs in a row are a crash loop. systemd gives up at the same count.
const MOST_SHORT_RUNS: u32 = 5;
/// A command that exits cleanly sooner than this has done no work.
const SHORTEST_BATCH: Duration = Duration::from_millis(100);
/// Batches begin this far apart at least, as runit's services do, so that none can spin.
const BATCH_SPACING: Duration = Duration::from_secs(1);
/// What an unseen order of a killed daemon has started gets this long to be found.
const TIME_TO_SHOW: Duration = Duration::from_secs(1);
const ASK_AGAIN: Duration = Duration::from_secs(2);

/// A run that has been counted as failed, but is still there.
enum Hung {
    /// If it serves again, it goes on.
    Spared(Box<RunStart>),
    /// This daemon has ordered it to end.
    Doomed(RunId),
}

impl Hung {
    fn run(&self) -> &RunId {
        match self {
            Self::Spared(start) => &start.run,
            Self::Doomed(run) => run,
        }
    }
}

#[derive(Default)]
pub struct Recovery {
    /// When to try the next start.
    start_at: Option<Mono>,
    /// That try finishes a restart of which we lost sight.
    resumes: bool,
    hung: Option<Hung>,
    /// Starts in a row that did not lead to a lasting run.
    failed_starts: u32,
    /// We ended a run, and none has lasted since. So if it goes down, that is ours to put right.
    on_probation: bool,
}

impl Recovery {
    /// Gives the order that is due. A pause and `observe` spare a hung run, but not in a restart.
    pub fn advance(&mut self, cx: &mut Context, is_restarting: bool) {
        if !self.start_at.is_some_and(|at| cx.has_come(at)) {
            return;
        }
        let is_paused = cx.history.pause_in_force().is_some();
        // To keep a command up is part of supervising it, but one at a limit may still be of use.
        let is_used_up = cx.logged().is_used_up;
        let only_observes =
            cx.policy.mode == Mode::Observe && (is_used_up || !cx.capabilities.is_ours_to_start);
        if self.hung.is_none() {
            self.start_at = None;
            cx.order(if std::mem::take(&mut self.resumes) { Order::Resume } else { Order::Start });
        } else if is_restarting || !(is_paused || only_observes) {
            self.replace_hung_run(cx);
        } else {
            let why = if is_paused { "paused" } else { "only observing" };
            let kind = if is_used_up { AlarmKind::UsedUp } else { AlarmKind::Hung };
            cx.alarm(kind.raised(format!("since rejuvd is {why}")));
        }
    }

    pub fn has_hung_run(&self) -> bool {
        self.hung.is_some()
    }

    pub fn is_about_to_start(&self) -> bool {
        self.start_at.is_some()
    }

    pub fn is_in_crash_loop(&self) -> bool {
        self.failed_starts > 1
    }

    pub fn cancel_start(&mut self) {
        self.start_at = None;
    }

    /// Starts at once the first time, then after longer and longer waits. It never gives up.
    pub fn start_again(&mut self, cx: &mut Context, cause: &str) {
        let cap = cx.policy.max_backoff;
        let at = match self.failed_starts {
            0 => cx.now.mono,
            tries => cx.now.mono + backoff(FIRST_BACKOFF, tries, cap),
        };
        self.start_at = Some(self.start_at.map_or(at, |sooner| sooner.min(at)));
        let plan = format!("still trying, at most {} apart", show_duration(cap));
        self.count_failed_start(cx, cause, &plan);
    }

    fn count_failed_start(&mut self, cx: &mut Context, cause: &str, plan: &str) {
        self.failed_starts = self.failed_starts.saturating_add(1);
        if self.failed_starts >= MOST_SHORT_RUNS && !down::is_known_to_fail(cx) {
            cx.alarm(AlarmKind::CrashLoop.raised(format!(" ({cause}): {plan}")));
        }
    }

    /// A start that is known to have failed explains why nothing runs. Otherwise a person may have
    /// stopped the process meanwhile.
    pub fn resume_start(&mut self, cx: &Context) {
        let wait = if cx.capabilities.has_unseen_orders { TIME_TO_SHOW } else { Duration::ZERO };
        (self.start_at, self.resumes) = (Some(cx.now.mono + wait), !down::is_known_to_fail(cx));
    }

    /// For a member that has come into view. `awaits_new_run` says that we have ended the last.
    pub fn resume_probation(&mut self, cx: &Context, awaits_new_run: bool) {
        let is_heir = cx.logged().ours_died_young && !cx.has_alarm(AlarmKind::Down);
        let is_ours = awaits_new_run || cx.run().map_or(is_heir, |run| run.is_ours);
        self.on_probation |= is_ours && !cx.capabilities.is_ours_to_start;
    }

    pub fn set_probation(&mut self, on_probation: bool) {
        self.on_probation = on_probation;
    }

    pub fn intend_to_replace(&mut self, cx: &mut Context, reason: &str) {
        if !cx.logged().replacing {
            cx.record(Event::Replacing { reason: reason.into() });
            self.on_probation = !cx.capabilities.is_ours_to_start;
        }
    }

    pub fn note_hung(&mut self, start: RunStart) {
        self.hung = Some(Hung::Spared(start.into()));
    }

    pub fn replace_hung_run(&mut self, cx: &mut Context) {
        let Some(run) = self.hung.as_ref().map(|hung| hung.run().clone()) else { return };
        (self.hung, self.start_at) = (Some(Hung::Doomed(run.clone())), None);
        let why = if cx.logged().is_used_up { "the run stays at a limit" } else { "the run hangs" };
        self.intend_to_replace(cx, why);
        cx.order(Order::Restart(run));
    }

    /// Returns whether `start` is of a run that has already been counted as failed.
    pub fn on_running(&mut self, cx: &Context, start: &RunStart) -> bool {
        let is_hung = cx.logged().hung.as_ref() == Some(&start.run);
        self.hung = is_hung.then(|| match self.hung {
            Some(Hung::Doomed(_)) => Hung::Doomed(start.run.clone()),
            _ => Hung::Spared(start.clone().into()),
        });
        self.start_at = is_hung.then(|| self.start_at.unwrap_or(cx.now.mono));
        is_hung
    }

    pub fn on_new_run(&mut self) {
        self.resumes = false;
    }

    /// The hung run, if it is not too late for that to go on at its true age.
    pub fn take_back(&mut self) -> Option<RunStart> {
        let Some(Hung::Spared(start)) = &self.hung else { return None };
        let start = RunStart::clone(start);
        (self.hung, self.start_at) = (None, None);
        Some(start)
    }

    pub fn on_absent(&mut self, cx: &Context) {
        if self.hung.take().is_some() {
            self.start_at = None;
        }
        if cx.capabilities.is_ours_to_start {
            self.start_at = Some(cx.now.mono);
        }
    }

    /// For the end of any run, in case that is the hung one.
    pub fn on_gone(&mut self, cx: &Context, run: &RunId, ending: &Ending, is_restarting: bool) {
        if self.hung.take_if(|hung| hung.run() == run).is_some() {
            let is_wanted = (is_restarting || owes_a_run(cx)) && *ending != Ending::Restarted;
            self.start_at = is_wanted.then_some(cx.now.mono);
        }
    }

    /// For a run that the log has just closed, after `uptime`.
    pub fn on_closed(&mut self, cx: &Context, uptime: Duration, has_lasted: bool, ending: &Ending) {
        if has_lasted {
            self.failed_starts = 0;
        }
        self.on_probation = match ending {
            Ending::Restarted => !cx.capabilities.is_ours_to_start,
            Ending::Stopped(_) => false,
            Ending::Failed(_) => self.on_probation && uptime < PROBATION,
            Ending::Finished(_) => self.on_probation && uptime < Ending::AT_ONCE,
        };
    }

    /// What follows a run that is gone after `uptime`.
    pub fn on_ended(&mut self, cx: &mut Context, uptime: Duration, ending: &Ending) {
        match (ending, cx.capabilities.is_ours_to_start) {
            (Ending::Restarted, _) => {}
            (Ending::Finished(_), is_ours) if uptime >= SHORTEST_BATCH => {
                if is_ours {
                    let wait = BATCH_SPACING.min(cx.policy.max_backoff).saturating_sub(uptime);
                    self.start_at = Some(cx.now.mono + wait);
                }
                self.failed_starts = 0;
                cx.end_alarm(AlarmKind::CrashLoop);
            }
            (Ending::Failed(cause) | Ending::Stopped(cause) | Ending::Finished(cause), true) => {
                self.start_again(cx, &cause.text);
            }
            (Ending::Failed(cause) | Ending::Finished(cause), false) if self.start_at.is_none() => {
                self.count_failed_start(cx, &cause.text, "see its own log");
            }
            (_, false) => {}
        }
    }

    /// For a start outside a planned restart.
    pub fn on_start_failed(&mut self, cx: &mut Context, why: &str) {
        if cx.run().is_some() {
            return;
        }
        if !owes_a_run(cx) {
            return self.count_failed_start(cx, why, "see its own log");
        }
        if !cx.has_alarm(AlarmKind::CrashLoop) {
            cx.alarm_unless_standing(AlarmKind::Down.raised(format!(" ({why}): still trying")));
        }
        self.start_again(cx, why);
    }

    /// The hung run may not be replaced just now, which is no failure.
    pub fn on_put_off(&mut self, cx: &Context) {
        if self.hung.is_some() {
            self.start_at = Some(cx.now.mono + ASK_AGAIN);
        }
    }

    /// Its supervisor has given up, and we were not waiting for a run.
    pub fn on_down(&mut self, cx: &mut Context, why: &str) {
        if !self.on_probation {
            return down::raise(cx, why);
        }
        self.intend_to_replace(cx, "the new run did not last");
        let details = format!(" since rejuvd restarted it ({why}): still trying");
        cx.alarm(AlarmKind::CrashLoop.raised(details));
        self.start_again(cx, why);
    }

    /// Notes that it is meant to stay stopped.
    pub fn retire(&mut self, cx: &mut Context) {
        (self.on_probation, self.failed_starts) = (false, 0);
        let is_news = cx.logged().retired.is_none() || cx.logged().replacing;
        if cx.run().is_none() && (is_news || down::is_known_to_fail(cx)) {
            cx.record(Event::Overruled);
        }
    }
}

/// Outside a planned restart, whether it is for us to start a run when none is there.
fn owes_a_run(cx: &Context) -> bool {
    cx.capabilities.is_ours_to_start || cx.logged().replacing
}
