//! The gates, in the order in which they are passed. A test holds
//! docs/reference/restarts.md to this table.

use std::time::Duration;

use super::idle::IdleProbe;
use super::slot::Slot;
use super::start_check::StartCheck;
use super::verdict::Cause::{self, *};
use super::verdict::Verdict;
use crate::config::Mode;
use crate::events::{AlarmKind, Gate, OpenRun};
use crate::policy::context::Context;
use crate::policy::fact::Hold;
use crate::policy::operation::retry::Retries;
use crate::policy::scheduler::timing::Timing;
use crate::policy::slot::{SlotAnswer, SlotTerms};
use crate::text::count;
use crate::units::{Mono, show_due, show_duration};

/// Whether a gate is passed again once the intent is on disk, and after the `before` hook.
#[derive(PartialEq)]
pub enum Asked {
    Once,
    Again,
}

pub struct Row {
    pub gate: Gate,
    pub test: fn(&mut Passage) -> Verdict,
    pub overridden_by: &'static [Cause],
    pub asked: Asked,
}

const fn row(
    gate: Gate,
    test: fn(&mut Passage) -> Verdict,
    by: &'static [Cause],
    asked: Asked,
) -> Row {
    Row { gate, test, overridden_by: by, asked }
}

/// Each row is the gate, its test, the causes that override it, and how often it is asked.
pub const GATES: &[Row] = &[
    row(Gate::Overdue, overdue, &[Request, LevelRestart, RiskyAction, MildAction], Asked::Once),
    row(Gate::Observe, observe, &[Request], Asked::Again),
    row(Gate::Paused, paused, &[Request], Asked::Again),
    row(Gate::Frozen, frozen, &[], Asked::Again),
    row(Gate::Window, window, &[Request], Asked::Again),
    row(Gate::Budget, budget, &[Request, LastChance, MildAction], Asked::Once),
    row(Gate::NotReady, doubtful_check, &[Request, MildAction], Asked::Once),
    row(Gate::NotReady, not_ready, &[Request], Asked::Once),
    row(Gate::Retry, |at| retry(at, Gate::Retry), &[Request], Asked::Once),
    row(Gate::Veto, |at| retry(at, Gate::Veto), &[Request], Asked::Once),
    row(Gate::StartLimit, start_limit, &[], Asked::Once),
    row(Gate::ApiServer, |at| held(at, Gate::ApiServer), &[], Asked::Again),
    row(Gate::Lease, |at| held(at, Gate::Lease), &[], Asked::Again),
    row(Gate::Rollout, |at| held(at, Gate::Rollout), &[], Asked::Again),
    row(Gate::ShortOfPods, |at| held(at, Gate::ShortOfPods), &[], Asked::Again),
    row(Gate::DisruptionBudget, |at| held(at, Gate::DisruptionBudget), &[], Asked::Again),
    row(Gate::Sibling, sibling, &[Request], Asked::Again),
    row(Gate::Halted, halted, &[Request], Asked::Again),
    row(Gate::Pool, pool, &[], Asked::Again),
    row(Gate::Fleet, |at| fleet(at, Gate::Fleet), &[], Asked::Again),
    row(Gate::SilentHost, |at| fleet(at, Gate::SilentHost), &[], Asked::Again),
    row(Gate::MemberDown, |at| fleet(at, Gate::MemberDown), &[], Asked::Again),
    row(Gate::Log, log, &[], Asked::Once),
    row(Gate::Host, host, &[], Asked::Again),
    row(Gate::CannotStart, cannot_start, &[RiskyAction, MildAction], Asked::Once),
    // It stays the last, since its answer is soon out of date.
    row(Gate::Idle, idle, &[Request, LastChance], Asked::Once),
];

/// A member of the pool that is not meant to be stopped.
pub struct Sibling<'a> {
    pub name: &'a str,
    pub has_failed: bool,
    pub restart_has_failed: bool,
    /// It may have failed before we came, which leaves no trace in the log.
    pub is_missing: bool,
    /// It does not serve, or is about to stop.
    pub is_down: bool,
    /// It has yet to hear whether there is room for it.
    pub is_asking: bool,
}

/// What is known of a whole pool.
#[derive(Clone, Copy)]
pub struct Pool<'a> {
    /// With the member itself.
    pub members: &'a [Option<Sibling<'a>>],
    pub hold: Option<&'a Hold>,
}

/// What the other parts of the policy know of a member.
#[derive(Clone, Copy)]
pub struct Situation<'a> {
    pub pool: Pool<'a>,
    pub timing: Option<&'a Timing>,
    pub retries: &'a Retries,
    pub check_is_doubtful: bool,
    pub start_limited_until: Mono,
    pub is_frozen: bool,
    /// Its own last restart failed, in a way that halts a fleet.
    pub halts_fleet: bool,
    /// Its schedule has not been looked at since something from outside moved it.
    pub was_rescheduled: bool,
}

/// All that a gate can go by.
pub struct Passage<'a> {
    pub cx: Context<'a>,
    pub cause: Cause,
    pub run: &'a OpenRun,
    pub situation: Situation<'a>,
    pub slot: &'a mut Slot,
    pub start_check: &'a mut StartCheck,
    pub idle: &'a mut IdleProbe,
}

impl Passage<'_> {
    fn is_due_but(&self, holds: bool, why: &str) -> Verdict {
        let is_action = matches!(self.cause, LevelRestart | RiskyAction | MildAction);
        let what = if is_action { "its action" } else { "a restart" };
        Verdict::hold_if(holds, format_args!("{what} is due, but {why}"))
    }

    fn siblings(&self) -> impl Iterator<Item = &Sibling<'_>> {
        self.situation
            .pool
            .members
            .iter()
            .flatten()
            .filter(|sibling| sibling.name != self.cx.member)
    }

    fn room(&mut self) -> Option<SlotAnswer> {
        let max_down = self.cx.policy.restarting.max_down;
        let down = self.siblings().filter(|sibling| sibling.is_down).take(max_down);
        let down = down.map(|sibling| sibling.name.into()).collect();
        let max_parallel_restarts = self.cx.host.max_parallel_restarts;
        let in_fleet = self.cx.policy.fleet;
        self.slot.ask(SlotTerms { max_parallel_restarts, max_down, down, in_fleet }).cloned()
    }
}

/// Nobody expects a restart in the moment that they install or reconfigure something.
fn overdue(at: &mut Passage) -> Verdict {
    let is_news = at.situation.was_rescheduled && at.cx.policy.mode == Mode::Act;
    let Some(timing) = at.situation.timing.filter(|_| is_news) else { return Verdict::Pass };
    Verdict::Hold(format!(
        "overdue: up for {}, past the due age of {}, so it gets {} more (min_age)",
        show_duration(at.cx.now.mono - at.run.since),
        show_due((timing.at.min(timing.due) - at.run.since).as_secs_f64()),
        show_duration(at.cx.policy.min_age()),
    ))
}

fn observe(at: &mut Passage) -> Verdict {
    if at.cx.policy.is_master {
        return at.is_due_but(true, "with `workers` only the workers are restarted");
    }
    at.is_due_but(at.cx.policy.mode == Mode::Observe, "the mode is observe")
}

fn paused(at: &mut Passage) -> Verdict {
    at.is_due_but(at.cx.history.pause_in_force().is_some(), "restarts are paused")
}

fn frozen(at: &mut Passage) -> Verdict {
    at.is_due_but(at.situation.is_frozen, "somebody has paused the container")
}

fn window(at: &mut Passage) -> Verdict {
    let (calendar, now) = (at.cx.policy.restarting.calendar.as_ref(), at.cx.now);
    let is_moved = at.situation.timing.is_some_and(|timing| timing.at > now.mono);
    if !is_moved && calendar.is_none_or(|calendar| calendar.is_open(now.wall)) {
        return Verdict::Pass;
    }
    let next =
        calendar.and_then(|it| Some(format!(", which opens {}", it.show(it.next_open(now.wall)?))));
    at.is_due_but(true, &format!("waits for a window{}", next.unwrap_or_default()))
}

fn budget(at: &mut Passage) -> Verdict {
    let (history, now) = (&*at.cx.history, at.cx.now);
    let Some(budget) = at.cx.policy.restarting.budget else { return Verdict::Pass };
    // A sibling's restart is in the history only once its old run has ended.
    let begun = history.members.values().filter(|member| {
        let pair = member.intent.as_ref().zip(member.run.as_ref());
        pair.is_some_and(|(intent, run)| intent.run == run.id)
    });
    let made = history.restarts.iter().rev().copied();
    let oldest = begun.map(|_| now.wall).chain(made).nth(budget.restarts.get() - 1);
    // A time in the future, after a step of the clock, counts as long ago.
    let ago = oldest.and_then(|oldest| Duration::try_from(now.wall.duration_since(oldest)).ok());
    let wait = ago.map_or(Duration::ZERO, |ago| budget.per.0.saturating_sub(ago));
    let (restarts, per) = (count(budget.restarts.get(), "restart"), show_duration(budget.per.0));
    let left = show_duration(wait);
    let reason = format!("the budget of {restarts} in {per} is spent for another {left}");
    Verdict::hold_if(!at.cx.has_come(now.mono + wait), reason)
}

fn doubtful_check(at: &mut Passage) -> Verdict {
    let reason = "a new run could not get ready until the health check works";
    Verdict::hold_if(at.situation.check_is_doubtful, reason)
}

fn not_ready(at: &mut Passage) -> Verdict {
    Verdict::hold_if(!at.run.ready, "the run is not ready yet")
}

fn retry(at: &mut Passage, gate: Gate) -> Verdict {
    match at.situation.retries.wait_at(gate) {
        Some((until, reason)) => Verdict::hold_if(!at.cx.has_come(until), reason),
        None => Verdict::Pass,
    }
}

fn start_limit(at: &mut Passage) -> Verdict {
    let reason = "another start now would use up the unit's start limit (StartLimitBurst=)";
    Verdict::hold_if(!at.cx.has_come(at.situation.start_limited_until), reason)
}

fn held(at: &mut Passage, gate: Gate) -> Verdict {
    let hold = at.situation.pool.hold.filter(|hold| hold.gate == gate);
    hold.map_or(Verdict::Pass, |hold| at.is_due_but(true, &hold.reason))
}

fn sibling(at: &mut Passage) -> Verdict {
    // Two members whose restarts both failed would otherwise wait for each other for ever.
    let is_retry = at.situation.retries.has_failed();
    let trouble =
        at.siblings().find_map(|it| match it.has_failed || (it.restart_has_failed && !is_retry) {
            true => Some((it.name, "has failed")),
            false => it.is_missing.then_some((it.name, "is not seen running")),
        });
    trouble.map_or(Verdict::Pass, |(name, how)| {
        Verdict::Hold(format!("{} {how}, so no other member is restarted", at.cx.id_of(name)))
    })
}

fn halted(at: &mut Passage) -> Verdict {
    // As with siblings, a member whose own restart failed may try again.
    match at.cx.history.alarms.find(AlarmKind::Halted, "") {
        Some(alarm) if !at.situation.halts_fleet => Verdict::Hold(alarm.reason.clone()),
        _ => Verdict::Pass,
    }
}

fn pool(at: &mut Passage) -> Verdict {
    match at.room() {
        None => Verdict::Asking,
        Some(SlotAnswer::PoolIsFull(first)) => {
            Verdict::Hold(format!("it waits until {} is ready (max_down)", at.cx.id_of(&first)))
        }
        Some(SlotAnswer::HeldByFleet(Gate::Pool, why)) => Verdict::Hold(why),
        // The oldest run goes first, and not the one that hears first.
        Some(_) if at.slot.only_queues() && at.siblings().any(|it| it.is_asking) => Verdict::Asking,
        Some(_) => Verdict::Pass,
    }
}

fn fleet(at: &mut Passage, gate: Gate) -> Verdict {
    match at.room() {
        Some(SlotAnswer::HeldByFleet(closed, why)) if closed == gate => Verdict::Hold(why),
        _ => Verdict::Pass,
    }
}

fn log(at: &mut Passage) -> Verdict {
    Verdict::hold_if(at.cx.host.log_is_failing, "the event log cannot be written")
}

fn host(at: &mut Passage) -> Verdict {
    Verdict::hold_if(at.room() != Some(SlotAnswer::Granted), "another planned restart is under way")
}

fn cannot_start(at: &mut Passage) -> Verdict {
    at.start_check.verdict(&mut at.cx, &at.run.id)
}

fn idle(at: &mut Passage) -> Verdict {
    at.idle.verdict(&mut at.cx, at.run, at.slot.was_taking())
}
