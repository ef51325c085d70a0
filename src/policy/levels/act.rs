//! Carrying out a level's action, from the intent until it is done.

use std::time::Duration;

use crate::config::{Level, Remedy};
use crate::events::{ActionKind, ActionRecord, Attempt, Effect, Event, OpenRun, RunId};
use crate::policy::process::Process;
use crate::policy::{Action, ActionCall, Hook, RestartResult, SideTask};
use crate::units::Mono;

/// A signal or a command that is under way. A restart has a state of its own.
pub(in crate::policy) struct Acting {
    level: Level,
    phase: Phase,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// The intent is on its way to the disk.
    Storing,
    /// The `before` hook runs.
    Preparing,
    Running {
        since: Mono,
    },
    /// A reboot command returns before it takes effect, so the member keeps its turn a while.
    Holding {
        takes: Duration,
        until: Mono,
    },
}

impl Process<'_> {
    pub(super) fn begin_action(&mut self, member: &str, level: &Level, record: ActionRecord) {
        let reason = record.grounds();
        self.record(member, Event::ActionStarted(record));
        if level.remedy == Remedy::Restart {
            return self.begin_restart(member, reason);
        }
        let state = self.member(member);
        state.probing = Default::default();
        state.acting = Some(Box::new(Acting { level: level.clone(), phase: Phase::Storing }));
        self.take_turn(member);
    }

    pub(in crate::policy) fn on_action_stored(&mut self, member: &str) {
        if self.action_phase(member) == Some(Phase::Storing) && self.action_may_go_on(member) {
            self.enter_action_phase(member, Phase::Preparing);
            if !self.call_action_hook(member, Hook::Before) {
                self.carry_out(member);
            }
        }
    }

    pub(in crate::policy) fn on_action_prepared(
        &mut self,
        member: &str,
        outcome: Result<(), String>,
    ) {
        if self.action_phase(member) != Some(Phase::Preparing) {
            return;
        }
        if let Err(why) = outcome {
            let reason = format!("the `before` hook vetoed it: {why}");
            self.note_veto(member, &reason);
            self.call_off(member, RestartResult::Vetoed, reason);
        } else if self.action_may_go_on(member) {
            self.carry_out(member);
        }
    }

    /// The disk or a hook may have taken long, so the reasons are checked again.
    fn action_may_go_on(&mut self, member: &str) -> bool {
        let meant = self.attempt(member).map(|attempt| attempt.run);
        let state = self.member(member);
        let (in_view, level) = (state.in_view, state.acting.as_ref().map(|a| a.level.clone()));
        let is_wanted = self.policy.ladders.iter().flatten().any(|l| Some(l) == level.as_ref());
        let run = self.run(member).filter(|run| in_view && Some(&run.id) == meant.as_ref());
        let why = match run.map(|run| OpenRun { requested: false, ..run.clone() }) {
            None => Some("the run ended first, or is out of view".into()),
            Some(_) if !is_wanted => Some("the level has changed".into()),
            Some(run) => self.second_thoughts(member, &run),
        };
        why.map(|why| self.call_off(member, RestartResult::CalledOff, why)).is_none()
    }

    fn carry_out(&mut self, member: &str) {
        self.enter_action_phase(member, Phase::Running { since: self.now.mono });
        let attempt = self.attempt(member);
        let state = self.member(member);
        let (Some(attempt), Some(acting)) = (attempt, &state.acting) else { return };
        let (remedy, (pid, seen)) = (acting.level.remedy.clone(), state.main_process);
        let call = ActionCall { remedy, record: attempt.record, run: attempt.run, pid, seen };
        self.actions.push(Action::SideTask(self.id(member), SideTask::Act(Box::new(call))));
    }

    pub(in crate::policy) fn on_acted(
        &mut self,
        member: &str,
        run: &RunId,
        outcome: Result<(), String>,
    ) {
        if self.attempt(member).is_none_or(|attempt| attempt.run != *run) {
            return;
        }
        let now = self.now.mono;
        let Some(acting) = &mut self.member(member).acting else { return };
        let Phase::Running { since } = acting.phase else { return };
        match outcome {
            Ok(()) if acting.level.is_last_resort => {
                acting.phase =
                    Phase::Holding { takes: now - since, until: now + acting.level.settle };
            }
            Ok(()) => self.finish_action(member, Some(now - since), RestartResult::Done),
            Err(why) => {
                self.finish_action(member, Some(now - since), RestartResult::Failed);
                self.settle(member, Effect::Failed, None, format!("it failed: {why}"));
            }
        }
    }

    /// Moves an open action on, also one that an earlier daemon began. None is ever taken again.
    pub(in crate::policy) fn follow_action(&mut self, member: &str) {
        let Some(attempt) = self.attempt(member) else { return };
        let is_restart = attempt.record.action == ActionKind::Restart;
        match self.action_phase(member) {
            Some(Phase::Holding { takes, until }) if self.has_come(until) => {
                self.finish_action(member, Some(takes), RestartResult::Done);
            }
            Some(_) => return,
            None if attempt.done.is_some() => {}
            None if !is_restart => self.finish_action(member, None, RestartResult::Done),
            None if self.member(member).restart.is_some() => return,
            None if self.run(member).is_some_and(|run| run.id == attempt.run) => {
                return self.settle(member, Effect::CalledOff, None, "no restart was made".into());
            }
            None => {
                let takes = attempt.since.map(|since| self.now.mono - since);
                self.record(member, Event::ActionDone { level: attempt.record.level, takes });
            }
        }
        self.judge(member);
    }

    /// For a member that is being let go. What has begun stays open for whoever takes it up again.
    pub(in crate::policy) fn abandon_action(&mut self, member: &str) {
        match self.action_phase(member) {
            Some(Phase::Storing | Phase::Preparing) => {
                self.call_off(member, RestartResult::CalledOff, "rejuvd let the process go".into());
            }
            Some(_) => self.end_turn(member, RestartResult::Done),
            None => {}
        }
    }

    fn call_off(&mut self, member: &str, result: RestartResult, why: String) {
        self.end_turn(member, result);
        self.settle(member, Effect::CalledOff, None, format!("called off: {why}"));
    }

    fn finish_action(&mut self, member: &str, takes: Option<Duration>, result: RestartResult) {
        self.end_turn(member, result);
        if let Some(attempt) = self.attempt(member) {
            self.record(member, Event::ActionDone { level: attempt.record.level, takes });
        }
    }

    fn end_turn(&mut self, member: &str, result: RestartResult) {
        if self.action_phase(member) != Some(Phase::Storing) {
            self.call_action_hook(member, Hook::After(result));
        }
        self.member(member).acting = None;
        self.host.restarting.remove(&self.id(member));
    }

    /// Hooks surround a last resort, as they do a restart. Returns whether one now runs.
    fn call_action_hook(&mut self, member: &str, hook: Hook) -> bool {
        let attempt = self.attempt(member).filter(|attempt| attempt.record.last_resort);
        attempt.is_some_and(|Attempt { pid, record, .. }| {
            self.run_hook(member, hook, pid, record.grounds())
        })
    }

    pub(in crate::policy) fn is_in_last_resort(&self, member: &str) -> bool {
        let acting = self.members.get(member).and_then(|state| state.acting.as_ref());
        acting.is_some_and(|acting| acting.level.is_last_resort && acting.phase != Phase::Storing)
    }

    pub(super) fn attempt(&self, member: &str) -> Option<Attempt> {
        self.member_state(member)?.attempt.as_deref().cloned()
    }

    fn action_phase(&self, member: &str) -> Option<Phase> {
        Some(self.members.get(member)?.acting.as_ref()?.phase)
    }

    fn enter_action_phase(&mut self, member: &str, phase: Phase) {
        if let Some(acting) = &mut self.member(member).acting {
            acting.phase = phase;
        }
    }
}
