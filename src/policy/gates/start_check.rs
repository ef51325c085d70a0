//! Before a run is ended, the look for what would stop the next one from starting.

use super::verdict::Verdict;
use crate::events::{AlarmKind, RunId};
use crate::policy::context::Context;
use crate::policy::fact::SideTask;
use crate::policy::operation::retry::first_wait;
use crate::units::Mono;

/// The looks for one run.
#[derive(Default)]
pub struct StartCheck {
    /// Those that have yet to be answered. Only the latest counts.
    asked: u32,
    /// When the latest answer came, and why the restart is withheld, if it is.
    answer: Option<(Mono, Option<String>)>,
}

impl StartCheck {
    /// A restart waits for the first answer, and keeps its place in the pool meanwhile.
    pub fn is_awaited(&self) -> bool {
        self.asked > 0 && self.answer.is_none()
    }

    /// It spares a service the `before` hook, and the restart looks again after that.
    pub fn verdict(&mut self, cx: &mut Context, run: &RunId) -> Verdict {
        if let Some((_, hold)) = &self.answer {
            return hold.clone().map_or(Verdict::Pass, Verdict::Hold);
        }
        if self.asked == 0 {
            self.ask(cx, run.clone());
        }
        Verdict::Asking
    }

    pub fn ask(&mut self, cx: &mut Context, run: RunId) {
        self.asked += 1;
        cx.begin(SideTask::CheckStart(run));
    }

    pub fn forget_answer(&mut self) {
        self.answer = None;
    }

    pub fn on_answer(&mut self, cx: &mut Context, obstacle: Option<String>) -> Verdict {
        self.asked = self.asked.saturating_sub(1);
        if self.asked > 0 {
            return Verdict::Asking;
        }
        let alarm = obstacle.map(|why| AlarmKind::CannotStart.raised(why));
        let hold = alarm.as_ref().map(|alarm| alarm.reason.clone());
        match alarm {
            Some(alarm) => cx.alarm(alarm),
            None => cx.end_alarm(AlarmKind::CannotStart),
        }
        self.answer = Some((cx.now.mono, hold.clone()));
        hold.map_or(Verdict::Pass, Verdict::Hold)
    }

    /// Looks again while there is an obstacle, so that the alarm ends with it.
    pub fn follow_obstacle(&mut self, cx: &mut Context) {
        let Some(run) = cx.run().map(|run| run.id.clone()) else { return };
        let is_due = match (self.asked, &self.answer) {
            (0, &Some((at, Some(_)))) => cx.has_come(at + first_wait(cx.policy)),
            (0, None) => cx.has_alarm(AlarmKind::CannotStart),
            _ => false,
        };
        if is_due {
            self.ask(cx, run);
        }
    }
}
