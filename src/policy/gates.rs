//! What may hold a due restart back.

use std::time::Duration;

use super::idle::Clearance;
use super::process::Process;
use super::timing::Timing;
use crate::config::Mode;
use crate::events::{Event, Gate, OpenRun, Outcome};
use crate::text::count;
use crate::units::{show_due, show_duration};

pub(super) type Hold = (Gate, String);

impl Process<'_> {
    pub(super) fn consider_restart(&mut self, member: &str, timing: Option<Timing>) {
        let state = self.member(member);
        if !state.in_view || state.released || state.pending || state.is_busy() {
            return;
        }
        let was_settled = std::mem::replace(&mut state.settled, true);
        let Some(run) = self.run(member).cloned() else { return };
        if run.requested {
            let clearance = match self.unsafe_now(member, &run) {
                Some(hold) => Clearance::Held(hold),
                None => self.may_start(member, &run),
            };
            return self.restart_if(clearance, member, &run, "somebody asked for it".into());
        }
        if self.member(member).decide_by.is_some() {
            return;
        }
        self.announce(member, &run, timing.as_ref());
        let Some(timing) = timing else { return };
        let is_time = self.has_come(timing.at);
        if !is_time && !self.has_come(timing.due) {
            return;
        }
        if !was_settled && self.policy.mode == Mode::Act {
            return self.grant_grace(member, &run, &timing);
        }
        let is_urgent = timing.last_chance.is_some_and(|at| self.has_come(at));
        let hold = self
            .forbidden(&run)
            .or_else(|| (!is_time).then(|| self.window_hold()))
            .or_else(|| if is_urgent { None } else { self.over_budget() })
            .or_else(|| self.doubtful_check(member))
            .or_else(|| self.unsafe_now(member, &run));
        let clearance = hold
            .map_or_else(|| self.may_start(member, &run), Clearance::Held)
            .and_then(|| if is_urgent { Clearance::Go } else { self.idleness(member, &run) });
        self.restart_if(clearance, member, &run, timing.reason);
    }

    fn restart_if(&mut self, clearance: Clearance, member: &str, run: &OpenRun, reason: String) {
        match clearance {
            Clearance::Go => self.begin_restart(member, reason),
            Clearance::Asking => {}
            Clearance::Held(hold) => self.defer(member, run, hold),
        }
    }

    pub(super) fn defer(&mut self, member: &str, run: &OpenRun, (gate, reason): Hold) {
        if run.deferral(gate).is_none() {
            self.record(member, Event::Deferred { gate, reason, until: None });
        }
    }

    /// Nobody expects a restart in the moment that they install or reconfigure something.
    fn grant_grace(&mut self, member: &str, run: &OpenRun, timing: &Timing) {
        let (uptime, more) = (self.now.mono - run.since, self.policy.min_age());
        let reason = format!(
            "overdue: up for {}, past the due age of {}, so it gets {} more (min_age)",
            show_duration(uptime),
            show_due((timing.at.min(timing.due) - run.since).as_secs_f64()),
            show_duration(more),
        );
        let until = Some(uptime + more);
        self.record(member, Event::Deferred { gate: Gate::Overdue, reason, until });
        self.wake_at(self.now.mono + more);
    }

    /// What rules a planned restart out, even once it is under way. `max_age` never overrides these.
    pub(super) fn forbidden(&mut self, run: &OpenRun) -> Option<Hold> {
        if run.requested {
            return None;
        }
        if self.policy.mode == Mode::Observe {
            return Some((Gate::Observe, "a restart is due, but the mode is observe".into()));
        }
        if self.history.pause.is_some() {
            return Some((Gate::Paused, "a restart is due, but restarts are paused".into()));
        }
        let calendar = self.policy.restarting.calendar.as_ref()?;
        (!calendar.is_open(self.now.wall)).then(|| self.window_hold())
    }

    /// Why a restart or an action that has begun may not be carried out after all.
    pub(super) fn second_thoughts(&mut self, member: &str, run: &OpenRun) -> Option<String> {
        if !run.requested && self.now.mono - run.since < self.policy.min_age() {
            return Some("the run is under min_age".into());
        }
        if self.host.restarting.len() > self.host.limit {
            return Some("another planned restart is under way".into());
        }
        let hold = self.forbidden(run).or_else(|| self.pool_is_short(member, run.requested));
        hold.map(|(_, reason)| reason)
    }

    fn window_hold(&self) -> Hold {
        let next = self.policy.restarting.calendar.as_ref().and_then(|calendar| {
            Some(format!(", which opens {}", calendar.show(calendar.next_open(self.now.wall)?)))
        });
        (
            Gate::Window,
            format!("a restart is due, but waits for a window{}", next.unwrap_or_default()),
        )
    }

    pub(super) fn over_budget(&mut self) -> Option<Hold> {
        let budget = self.policy.restarting.budget?;
        // A sibling's restart is in the history only once its old run has ended.
        let begun = self.history.members.values().filter(|logged| {
            logged
                .intent
                .as_ref()
                .zip(logged.run.as_ref())
                .is_some_and(|(intent, run)| intent.run == run.id)
        });
        let made = self.history.restarts.iter().rev().copied();
        let oldest = begun.map(|_| self.now.wall).chain(made).nth(budget.restarts.get() - 1)?;
        // A time in the future, after a step of the clock, counts as long ago.
        let ago = Duration::try_from(self.now.wall.duration_since(oldest)).ok()?;
        let wait = budget.per.0.checked_sub(ago).filter(|wait| !wait.is_zero())?;
        self.wake_at(self.now.mono + wait);
        let (restarts, per) =
            (count(budget.restarts.get(), "restart"), show_duration(budget.per.0));
        let reason = format!(
            "the budget of {restarts} in {per} is spent for another {}",
            show_duration(wait)
        );
        Some((Gate::Budget, reason))
    }

    /// What even a restart that somebody asked for has to wait for.
    pub(super) fn unsafe_now(&mut self, member: &str, run: &OpenRun) -> Option<Hold> {
        let state = self.member(member);
        let (retry, start_limited_until) = (state.retry.clone(), state.start_limited_until);
        let (gate, reason) = if !run.ready && !run.requested {
            (Gate::NotReady, "the run is not ready yet")
        } else if let Some((_, hold)) = retry.filter(|(at, _)| !self.has_come(*at)) {
            return Some(hold);
        } else if !self.has_come(start_limited_until) {
            (
                Gate::StartLimit,
                "another start now would use up the unit's start limit (StartLimitBurst=)",
            )
        } else if let Some(hold) = self.pool_is_short(member, run.requested) {
            return Some(hold);
        } else if self.host.log_is_failing {
            self.wait_for_host();
            (Gate::Log, "the event log cannot be written")
        } else if !self.host.has_room() {
            self.wait_for_host();
            (Gate::Host, "another planned restart is under way")
        } else {
            return None;
        };
        Some((gate, reason.into()))
    }

    /// A restart that was asked for goes ahead of a failed sibling, if `max_down` leaves room.
    fn pool_is_short(&self, member: &str, requested: bool) -> Option<Hold> {
        let mut down = Vec::new();
        // Two members whose restarts both failed would otherwise wait for each other for ever.
        let is_retry = self.members.get(member).is_some_and(|own| own.failed_restarts > 0);
        let siblings = self.members.iter().filter(|(name, _)| *name != member);
        for (name, state) in siblings.filter(|(name, _)| !self.is_retired(name)) {
            let outage = self.member_state(name).and_then(|logged| logged.down.as_ref());
            let has_failed = outage.is_some_and(|down| down.outcome == Outcome::Failed);
            if (has_failed || (state.failed_restarts > 0 && !is_retry)) && !requested {
                let reason =
                    format!("{} has failed, so no other member is restarted", self.id(name));
                return Some((Gate::Sibling, reason));
            }
            // It may have failed before we came, which leaves no trace in the log.
            let is_missing = self.run(name).is_none() && state.restart.is_none();
            if (!state.in_view || is_missing) && !requested {
                let reason = format!(
                    "{} is not seen running, so no other member is restarted",
                    self.id(name)
                );
                return Some((Gate::Sibling, reason));
            }
            let serves = state.in_view && self.run(name).is_some_and(|run| run.ready);
            let is_next = state.start_check.is_awaited();
            down.extend((!serves || state.is_busy() || state.pending || is_next).then_some(name));
        }
        let first = down.first().filter(|_| down.len() >= self.policy.restarting.max_down)?;
        Some((Gate::Pool, format!("it waits until {} is ready (max_down)", self.id(first))))
    }

    fn wait_for_host(&mut self) {
        if !self.host.waiting.iter().any(|name| name == self.name) {
            self.host.waiting.push(self.name.into());
        }
    }
}
