//! Before a run is ended, the look for what would stop the next one from starting.

use super::idle::Clearance;
use super::process::Process;
use super::{Action, SideTask};
use crate::events::{AlarmKind, Event, Gate, OpenRun, RunId};
use crate::units::Mono;

/// The looks for one run.
#[derive(Default)]
pub(super) struct StartCheck {
    /// Those that have yet to be answered. Only the latest counts.
    asked: u32,
    /// When the latest answer came, and the obstacle that it found.
    pub answer: Option<(Mono, Option<String>)>,
}

impl StartCheck {
    /// A restart waits for the first answer, and keeps its place in the pool meanwhile.
    pub fn is_awaited(&self) -> bool {
        self.asked > 0 && self.answer.is_none()
    }
}

impl Process<'_> {
    /// The gate. It spares a service the `before` hook, and the restart looks again after that.
    pub(super) fn may_start(&mut self, member: &str, run: &OpenRun) -> Clearance {
        let check = &self.member(member).start_check;
        match (check.answer.clone(), check.asked) {
            (Some((_, Some(why))), _) => Clearance::Held((Gate::CannotStart, withheld(&why))),
            (Some((_, None)), _) => Clearance::Go,
            (None, 0) => {
                self.check_start(member, &run.id);
                Clearance::Asking
            }
            (None, _) => Clearance::Asking,
        }
    }

    pub(super) fn check_start(&mut self, member: &str, run: &RunId) {
        self.member(member).start_check.asked += 1;
        self.actions.push(Action::SideTask(self.id(member), SideTask::CheckStart(run.clone())));
    }

    pub(super) fn on_start_checked(&mut self, member: &str, id: &RunId, obstacle: Option<String>) {
        let Some(is_requested) =
            self.run(member).filter(|run| run.id == *id).map(|run| run.requested)
        else {
            return;
        };
        let now = self.now.mono;
        let check = &mut self.member(member).start_check;
        check.asked = check.asked.saturating_sub(1);
        if check.asked > 0 {
            return;
        }
        check.answer = Some((now, obstacle.clone()));
        let hold = obstacle.as_deref().map(withheld);
        match &obstacle {
            Some(why) => self.alarm(member, AlarmKind::CannotStart.raised(why)),
            None => self.end_alarm(member, AlarmKind::CannotStart),
        }
        match (self.member(member).restart.is_some(), hold) {
            (true, hold) => self.on_checked(member, hold),
            // Whoever asked is waiting, and would not expect the restart hours later.
            (false, Some(reason)) if is_requested => {
                self.record(member, Event::RestartEnded { ok: false, reason });
            }
            (false, _) => {}
        }
    }

    /// Looks again while there is an obstacle, so that the alarm ends with it.
    pub(super) fn follow_obstacle(&mut self, member: &str) {
        let Some(run) = self.run(member).map(|run| run.id.clone()) else { return };
        let (stands, wait) = (self.has_alarm(member, AlarmKind::CannotStart), self.first_retry());
        let check = &self.member(member).start_check;
        let is_due = match (check.asked, &check.answer) {
            (0, &Some((at, Some(_)))) => self.has_come(at + wait),
            (0, None) => stands,
            _ => false,
        };
        if is_due {
            self.check_start(member, &run);
        }
    }
}

fn withheld(obstacle: &str) -> String {
    AlarmKind::CannotStart.raised(obstacle).reason
}
