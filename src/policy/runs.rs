//! Runs beginning, going on and ending.

use std::collections::BTreeSet;
use std::time::Duration;

use super::process::Process;
use super::{Ending, RunStart};
use crate::events::{AlarmKind, Event, Outcome, RunId, Summaries};
use crate::units::Mono;

/// A run's age is logged whenever it has grown by this share, within these bounds.
const ALIVE_SHARE: u32 = 4;
const ALIVE_GAP: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(86_400));

impl Process<'_> {
    pub(super) fn on_running(&mut self, member: &str, start: RunStart) {
        let now = self.now.mono;
        let state = self.member(member);
        (state.main_process, state.start_limited_until) =
            ((start.pid, now), start.start_limited_until);
        match self.run(member) {
            Some(run) if run.id != start.run => {
                self.close_lost_run(member, "it ended while out of view")
            }
            Some(run) if run.pid != start.pid => {
                self.record(member, Event::HandedOver { pid: start.pid });
            }
            _ => {}
        }
        if !self.meets_hung_run(member, &start) && self.run(member).is_none() {
            self.open_run(member, start);
        }
        self.on_in_view(member);
        self.come_into_view(member);
    }

    pub(super) fn on_in_view(&mut self, member: &str) {
        if self.history.has_alarm(AlarmKind::OutOfView, member) {
            self.record(member, Event::InView);
        }
    }

    /// A run that is still starting has no age to lose, and one that is being restarted keeps it.
    pub(super) fn on_renewed(&mut self, member: &str, start: RunStart) {
        let is_free = self.member(member).restart.is_none();
        if let Some(run) =
            self.run(member).filter(|run| run.id == start.run && run.ready && is_free)
        {
            // An upgrade that is taken back returns to an older process.
            let at = if start.since > run.since { start.since } else { self.now.mono };
            let ending = Ending::Stopped("it was upgraded in place".into());
            self.on_ended(member, &start.run, at, ending);
        }
        self.on_running(member, start);
    }

    /// A run under `min_age` teaches nothing, so its age need not outlast a power cut.
    pub(super) fn note_alive(&mut self, member: &str) {
        let next = |process: &Self| {
            let run = process.run(member)?;
            let gap = ((run.last_seen - run.since) / ALIVE_SHARE).clamp(ALIVE_GAP.0, ALIVE_GAP.1);
            Some((run.since, (run.last_seen + gap).max(run.since + process.policy.min_age())))
        };
        while let Some((since, _)) = next(self).filter(|(_, at)| self.has_come(*at)) {
            self.record(member, Event::Alive { uptime: self.now.mono - since });
        }
    }

    pub(super) fn open_run(&mut self, member: &str, start: RunStart) {
        let uptime = self.now.mono - start.since;
        self.record(member, Event::Started { pid: start.pid, run: start.run, uptime });
        let state = self.member(member);
        (state.probing, state.gauges, state.retry, state.vetoes) = Default::default();
        (state.start_check, state.resumes) = Default::default();
        state.alarmed.clear();
        self.restart_saw_start(member, start.since);
    }

    pub(super) fn on_members(&mut self, members: &BTreeSet<String>) {
        let known = self.history.members.keys().chain(self.members.keys());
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
        if self.history.members.contains_key(member) {
            self.record(member, Event::Left);
        }
    }

    pub(super) fn on_ready(&mut self, member: &str) {
        self.welcome_back(member);
        let Some(logged) = self.member_state(member).filter(|logged| logged.run.is_some()) else {
            return;
        };
        if logged.run.as_ref().is_some_and(|run| !run.ready) {
            // The wait after somebody's stop says nothing of what a failure or a restart takes.
            let down = logged.down.as_ref().filter(|down| down.outcome != Outcome::Stopped);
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
            self.resume_probation(member);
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
            Ending::Stopped(cause) | Ending::Finished(cause) => {
                Event::Stopped { uptime, cause, early, readings }
            }
        };
        self.close_run(member, id, uptime, event, &ending);
        self.follow_end(member, uptime, &ending);
    }

    pub(super) fn close_run(
        &mut self,
        member: &str,
        id: &RunId,
        uptime: Duration,
        event: Event,
        ending: &Ending,
    ) {
        let run = self.run(member).cloned().filter(|run| run.ready && uptime >= self.lasting());
        self.record(member, event);
        if let Some(run) = run {
            self.member(member).failed_starts = 0;
            self.note_failure(member, &run);
        }
        self.decide_after_run(member, ending);
        self.follow_probation(member, uptime, ending);
        self.restart_saw_end(member, id, ending);
    }

    pub(super) fn close_lost_runs(&mut self, cause: &str) {
        for member in self.history.members.keys().cloned().collect::<Vec<_>>() {
            self.close_lost_run(&member, cause);
        }
    }

    /// Closes a run whose end nobody saw. All that is known is that it lasted until last seen.
    fn close_lost_run(&mut self, member: &str, cause: &str) {
        let Some(run) = self.run(member) else { return };
        let (id, uptime) = (run.id.clone(), run.last_seen - run.since);
        let was_a_try = run.is_ours && self.is_known_to_fail(member) && !self.policy.supervises();
        let early = uptime < self.policy.min_age();
        self.record(
            member,
            Event::Stopped { uptime, cause: cause.into(), early, readings: Summaries::default() },
        );
        let ending = Ending::Stopped(cause.into());
        self.decide_after_run(member, &ending);
        self.member(member).on_probation = was_a_try;
        self.restart_saw_end(member, &id, &ending);
    }
}
