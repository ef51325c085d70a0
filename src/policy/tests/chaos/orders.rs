//! Carries out what the engine asks for, slowly and not always well.

use std::time::Duration;

use super::referee::Rule;
use super::world::{Defect, Step, World};
use crate::coordination::SlotProvider;
use crate::events::{Entry, Event, MemberId, RunId};
use crate::policy::tests::bench::time;
use crate::policy::{Action, Fact, Hook, Order, Reason, SideTask};

const MOST_SCHEDULES: u32 = 30;

impl World {
    pub fn perform(&mut self) {
        let actions = match self.slot_delay {
            Some(_) => self.engine.take_actions(),
            None => self.slots.serve(&mut self.engine, self.now),
        };
        for action in actions {
            match action {
                Action::Record(entry) => self.note(entry),
                Action::ConfirmStored(id) => {
                    let wait = self.span(&["1ms", "1ms", "5s", "2m"]);
                    self.after(wait, &id, Step::Answer(Fact::Stored));
                }
                Action::Claim(id, claim) => self.slots.claim(id, claim),
                Action::Report(..) => unreachable!("there is no fleet"),
                Action::Order(id, order) => self.obey(&id, order),
                Action::SideTask(id, task) => self.do_side_task(&id, task),
            }
        }
        if let Some((delay, replies)) = self.slot_delay.zip(self.slots.replies()) {
            let any = self.services.keys().next().unwrap().clone();
            self.after(delay, &any, Step::Slots(replies));
        }
    }

    fn note(&mut self, entry: Entry) {
        let id = MemberId { process: entry.process.clone(), member: entry.member.clone() };
        self.log.push(entry.clone());
        match entry.event {
            Event::Started { .. } => self.service(&id).has_failed = false,
            Event::Failed { cause, .. } => {
                self.service(&id).has_failed = true;
                self.referee.under_way.remove(&id);
                self.require(Rule::NoInventedFailure, cause != "it is drained", &id);
            }
            Event::RestartEnded { .. } => drop(self.referee.under_way.remove(&id)),
            Event::Scheduled { .. } => {
                let run = &self.engine.ledger().processes[&id.process].member(&id.member).run;
                let is_steady = run.as_ref().is_none_or(|run| run.schedules <= MOST_SCHEDULES);
                self.require(Rule::NoSpin, is_steady, &id);
            }
            _ => {}
        }
    }

    pub fn obey(&mut self, id: &MemberId, order: Order) {
        let happening = match order {
            Order::Start | Order::Resume => {
                self.require(Rule::StaysStopped, !self.services[id].is_stopped, id);
                self.service(id).tried = self.now.mono;
                Step::Spawn
            }
            Order::Restart(_) if self.lie == Some(Rule::SameRun) => {
                return self.judge(id, &RunId("another".into()), true);
            }
            Order::Restart(run) => {
                if self.services[id].has_failed {
                    let is_there = self.services[id].run.as_ref().is_some_and(|at| at.run == run);
                    self.require(Rule::SameRun, is_there, id);
                } else {
                    self.judge(id, &run, true);
                }
                Step::Exit(run)
            }
        };
        if self.goes_wrong() {
            return self.after(time("10ms"), id, Step::Refuse);
        }
        let is_stop = matches!(happening, Step::Exit(_));
        self.service(id).is_stopping |= is_stop;
        let wait = if is_stop { self.span(&["1s", "10ms", "29s"]) } else { time("1ms") };
        self.after(wait, id, happening);
    }

    fn do_side_task(&mut self, id: &MemberId, task: SideTask) {
        let (wait, fact) = match task {
            SideTask::CheckStart(run) => {
                let is_blocked = self.services[id].defect == Some(Defect::Obstacle);
                self.service(id).was_blocked = is_blocked;
                let is_found = is_blocked && self.lie != Some(Rule::CanStart);
                let obstacle = is_found.then(|| "its program is missing".into());
                (self.span(&["1ms", "1ms", "5s"]), Fact::StartChecked(run, obstacle))
            }
            SideTask::ProbeIdle { run, .. } => {
                let load = self.outcome().map(|()| self.rng.pick(&[0.0, 5.0]));
                (time("10ms"), Fact::Idle(run, load))
            }
            SideTask::Act(call) => {
                self.judge(id, &call.run, false);
                (self.span(&["1ms", "2s", "1m"]), Fact::Acted(call.run, self.outcome()))
            }
            SideTask::Hook(call) => {
                let drains =
                    call.hook == Hook::Before && self.settings[&id.process].shape.has_after;
                let was_drained = std::mem::replace(&mut self.service(id).is_drained, drains);
                self.require(Rule::HooksPair, !(drains && was_drained), id);
                let end = self.services[id].hooks_end.max(self.now.mono)
                    + self.span(&["1s", "10ms", "59s"]);
                self.service(id).hooks_end = end;
                let wait = if self.lie == Some(Rule::DrainFirst) {
                    Duration::ZERO
                } else {
                    end - self.now.mono
                };
                (wait, Fact::HookDone(call.hook, self.outcome()))
            }
        };
        self.after(wait, id, Step::Answer(fact));
    }

    fn goes_wrong(&mut self) -> bool {
        !self.is_calm && self.rng.one_in(6)
    }

    fn outcome(&mut self) -> Result<(), Reason> {
        if self.goes_wrong() { Err(Reason::of("exit 1")) } else { Ok(()) }
    }
}
