//! Runs beginning and ending, and starting a supervised command again.

use std::collections::BTreeSet;
use std::time::Duration;

use super::process::{Process, backoff};
use super::{Ending, RunStart};
use crate::events::alarm::OUT_OF_VIEW;
use crate::events::{Event, Outcome, RunId, Summaries};
use crate::units::{Mono, show_duration};

/// A run has lasted once it reaches `min_age`, held within these bounds.
const LASTING: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(60));
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
/// This many short runs in a row are a crash loop. systemd gives up at the same count.
const CRASH_LOOP: u32 = 5;

impl Process<'_> {
    pub(super) fn on_running(&mut self, member: &str, start: RunStart) {
        self.member(member).start_limited_until = start.start_limited_until;
        if self.run(member).is_none_or(|run| run.id != start.run) {
            self.close_lost_run(member, "it ended while out of view");
        }
        if !self.meets_hung_run(member, &start) && self.run(member).is_none() {
            self.open_run(member, start);
        }
        if self.history.has_alarm(OUT_OF_VIEW, member) {
            self.record(member, Event::InView);
        }
        self.come_into_view(member);
    }

    pub(super) fn open_run(&mut self, member: &str, start: RunStart) {
        let uptime = self.now.mono - start.since;
        self.record(member, Event::Started { pid: start.pid, run: start.run, uptime });
        let state = self.member(member);
        (state.probing, state.gauges, state.retry, state.vetoes) = Default::default();
        state.alarmed.clear();
        self.restart_saw_start(member, start.since);
    }

    pub(super) fn on_members(&mut self, members: &BTreeSet<String>) {
        let known = self.history.seats.keys().chain(self.members.keys());
        let stale: BTreeSet<_> = known.filter(|name| !members.contains(*name)).cloned().collect();
        for member in &stale {
            self.on_left(member);
        }
        for member in members {
            self.member(member);
        }
    }

    pub(super) fn on_left(&mut self, member: &str) {
        if !self.member(member).in_view {
            self.close_lost_run(member, "it ended while out of view");
        }
        if let Some(run) = self.run(member) {
            let ending = Ending::Stopped("it left the pool".into());
            self.on_ended(member, &run.id.clone(), self.now.mono, ending);
        }
        self.abandon_restart(member);
        self.decide_if_owed(member);
        self.members.remove(member);
        if self.history.seats.contains_key(member) {
            self.record(member, Event::Left);
        }
    }

    pub(super) fn on_ready(&mut self, member: &str) {
        self.welcome_back(member);
        let Some(seat) = self.seat(member).filter(|seat| seat.run.is_some()) else {
            return;
        };
        if seat.run.as_ref().is_some_and(|run| !run.ready) {
            // The wait after somebody's stop says nothing of what a failure or a restart takes.
            let down = seat.down.as_ref().filter(|down| down.outcome != Outcome::Stopped);
            let downtime = down.and_then(|down| down.since).map(|since| self.now.mono - since);
            self.record(member, Event::Ready { downtime });
            self.member(member).failed_restarts = 0;
            self.decide_at_ready(member, downtime);
        }
        self.restart_bore_fruit(member);
    }

    pub(super) fn on_absent(&mut self, member: &str) {
        self.close_lost_run(member, "it ended while out of view");
        if self.member(member).hung.take().is_some() {
            self.member(member).start_at = None;
        }
        if self.policy.supervises() {
            self.member(member).start_at = Some(self.now.mono);
        }
        self.come_into_view(member);
    }

    fn come_into_view(&mut self, member: &str) {
        let state = self.member(member);
        if !std::mem::replace(&mut state.in_view, true) {
            state.settled = false;
            self.resume_replacement(member);
            self.resume_restart(member);
        }
    }

    pub(super) fn on_ended(&mut self, member: &str, id: &RunId, at: Mono, ending: Ending) {
        let ending = if self.is_our_doing(member, &ending) { Ending::Restarted } else { ending };
        self.hung_run_ended(member, id, &ending);
        let Some(run) = self.run(member).filter(|run| run.id == *id) else { return };
        let uptime = at - run.since;
        let early = uptime < self.policy.min_age();
        let readings = self.summaries(member, run, uptime);
        let event = match ending.clone() {
            Ending::Failed(cause) => Event::Failed { uptime, cause, early, hung: false, readings },
            Ending::Restarted => Event::Rejuvenated { uptime, readings },
            Ending::Stopped(cause) => Event::Stopped { uptime, cause, early, readings },
        };
        self.close_run(member, id, uptime, event, &ending);
        match ending {
            Ending::Failed(cause) | Ending::Stopped(cause) if self.policy.supervises() => {
                self.start_again(member, &cause);
            }
            _ => {}
        }
    }

    pub(super) fn close_run(
        &mut self,
        member: &str,
        id: &RunId,
        uptime: Duration,
        event: Event,
        ending: &Ending,
    ) {
        let was_ready = self.run(member).is_some_and(|run| run.ready);
        self.record(member, event);
        self.decide_after_run(member, ending);
        if was_ready && uptime >= self.policy.min_age().clamp(LASTING.0, LASTING.1) {
            self.member(member).failed_starts = 0;
        }
        self.restart_saw_end(member, id, ending);
    }

    /// Starts at once the first time, then after longer and longer waits. It never gives up.
    pub(super) fn start_again(&mut self, member: &str, cause: &str) {
        let (now, cap) = (self.now.mono, self.policy.max_backoff);
        let state = self.member(member);
        let wait = match state.failed_starts {
            0 => Duration::ZERO,
            tries => backoff(FIRST_BACKOFF, tries, cap),
        };
        state.start_at = Some(now + wait);
        state.failed_starts = state.failed_starts.saturating_add(1);
        if state.failed_starts == CRASH_LOOP {
            let cap = show_duration(cap);
            let reason =
                format!("it does not stay up ({cause}): still trying, at most {cap} apart");
            self.alarm(member, reason);
        }
    }

    pub(super) fn close_lost_runs(&mut self, cause: &str) {
        for member in self.history.seats.keys().cloned().collect::<Vec<_>>() {
            self.close_lost_run(&member, cause);
        }
    }

    /// Closes a run whose end nobody saw. All that is known is that it lasted until last seen.
    fn close_lost_run(&mut self, member: &str, cause: &str) {
        let Some(run) = self.run(member) else { return };
        let (id, uptime) = (run.id.clone(), run.last_seen - run.since);
        let early = uptime < self.policy.min_age();
        self.record(
            member,
            Event::Stopped { uptime, cause: cause.into(), early, readings: Summaries::default() },
        );
        let ending = Ending::Stopped(cause.into());
        self.decide_after_run(member, &ending);
        self.restart_saw_end(member, &id, &ending);
    }
}
