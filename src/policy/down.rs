//! A process that is down, where its supervisor does not bring it back.
//!
//! The invariant: once rejuvd has ended a run, it keeps starting the process, under an alarm, until
//! a new run lasts or a person stops it. One that is down for any other reason is an alarm.

use std::time::Duration;

use super::Ending;
use super::process::Process;
use crate::config::Target;
use crate::events::{AlarmKind, Event, Outcome, PROBATION};
use crate::units::{Mono, show_duration};

impl Process<'_> {
    pub(super) fn follow_probation(&mut self, member: &str, uptime: Duration, ending: &Ending) {
        let is_ours = !self.policy.supervises();
        let on_probation = &mut self.member(member).on_probation;
        *on_probation = match ending {
            Ending::Restarted => is_ours,
            Ending::Stopped(_) => false,
            Ending::Failed(_) => *on_probation && uptime < PROBATION,
            Ending::Finished(_) => *on_probation && uptime < Ending::AT_ONCE,
        };
    }

    pub(super) fn resume_probation(&mut self, member: &str) {
        let was_ours = self.member_state(member).is_some_and(|logged| logged.ours_died_young);
        let is_ours = match self.run(member) {
            _ if self.awaits_new_run(member) => true,
            Some(run) => run.is_ours,
            None => was_ours && !self.has_alarm(member, AlarmKind::Down),
        };
        self.member(member).on_probation |= is_ours && !self.policy.supervises();
    }

    pub(super) fn on_down(&mut self, member: &str, since: Mono, why: &str) {
        let retired = self.member_state(member).and_then(|logged| logged.retired);
        if self.run(member).is_some() || retired.is_some_and(|retired| since <= retired) {
            return;
        }
        if self.member(member).start_at.is_some() {
            return;
        }
        if self.awaits_new_run(member) {
            return self.on_order_failed(member, why);
        }
        if self.member(member).on_probation {
            self.intend_to_replace(member, "the new run did not last");
            let reason = AlarmKind::CrashLoop
                .raised(format!(" since rejuvd restarted it ({why}): still trying"));
            self.alarm(member, reason);
            return self.start_again(member, why);
        }
        self.raise_down(member, why);
    }

    pub(super) fn raise_down(&mut self, member: &str, why: &str) {
        let remedy = match self.policy.target.for_member(member) {
            Target::Unit(unit) => format!(
                "see `systemctl status {0}`, then start it, or end this alarm with `systemctl stop {0}`",
                unit.name
            ),
            _ => "start it, or remove it from the configuration".into(),
        };
        self.alarm_unless_standing(member, AlarmKind::Down.raised(format!(" ({why}): {remedy}")));
    }

    pub(super) fn on_retired(&mut self, member: &str) {
        if !self.awaits_new_run(member) && self.run(member).is_none() {
            self.retire(member);
        }
    }

    /// Notes that it is meant to stay stopped.
    pub(super) fn retire(&mut self, member: &str) {
        let state = self.member(member);
        (state.on_probation, state.failed_starts, state.failed_restarts) = Default::default();
        let is_news = self
            .member_state(member)
            .is_none_or(|logged| logged.retired.is_none() || logged.replacing);
        if self.run(member).is_none() && (is_news || self.is_known_to_fail(member)) {
            self.record(member, Event::Overruled);
        }
    }

    pub(super) fn is_retired(&self, member: &str) -> bool {
        self.member_state(member).is_some_and(|logged| logged.retired.is_some())
            && !self.has_alarm(member, AlarmKind::Down)
    }

    /// Ends the alarm of a crash loop once a run lasts, and raises one if none comes at all.
    pub(super) fn follow_recovery(&mut self, member: &str) {
        let Some(logged) = self.member_state(member) else { return };
        let ready = logged.run.as_ref().filter(|run| run.ready).map(|run| run.since);
        let failed = logged.down.as_ref().filter(|down| down.outcome == Outcome::Failed);
        let failed = failed.and_then(|down| down.since).filter(|_| logged.retired.is_none());
        let is_quiet = self.history.alarms.all().iter().all(|alarm| alarm.member != member);
        let patience = self.policy.restarting.ready_timeout;
        if let Some(since) = ready.filter(|_| self.has_alarm(member, AlarmKind::CrashLoop)) {
            if self.has_come(since + self.lasting()) {
                self.end_alarm(member, AlarmKind::CrashLoop);
            }
        } else if let Some(since) = failed.filter(|_| is_quiet && ready.is_none())
            && self.has_come(since + patience)
        {
            let why = format!("no run is ready {} after it failed", show_duration(patience));
            self.raise_down(member, &why);
        }
    }
}
