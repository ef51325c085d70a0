//! The wait for a quiet moment: the second policy of Garg and others.

use super::gates::Hold;
use super::process::Process;
use super::{Action, SideTask};
use crate::events::{Gate, OpenRun, RunId};
use crate::units::{Mono, show_duration, show_number};

/// The idle probe of one run.
#[derive(Default)]
pub(super) struct Probing {
    asked: bool,
    /// The latest answer, and when it came.
    answer: Option<(Mono, Result<f64, String>)>,
    /// When the wait began. The log knows too, once a probe has found the run busy.
    since: Option<Mono>,
}

/// The state of a gate that has to ask the world.
pub(super) enum Clearance {
    Go,
    Asking,
    Held(Hold),
}

impl Clearance {
    /// Goes on to the next gate, if this one is passed.
    pub fn and_then(self, next: impl FnOnce() -> Self) -> Self {
        if matches!(self, Self::Go) { next() } else { self }
    }
}

impl Process<'_> {
    /// It is the last gate, since an answer is only good in the moment that it comes.
    pub(super) fn idleness(&mut self, member: &str, run: &OpenRun) -> Clearance {
        let Some(idle) = &self.policy.restarting.idle else { return Clearance::Go };
        let now = self.now.mono;
        let logged = run.deferral(Gate::Idle).map(|deferral| deferral.since);
        let since = *self.member(member).probing.since.get_or_insert(logged.unwrap_or(now));
        if self.has_come(since + idle.max_wait) {
            return Clearance::Go;
        }
        let answer = self.member(member).probing.answer.clone();
        if answer.as_ref().is_none_or(|(at, _)| self.has_come(*at + idle.every))
            && !std::mem::replace(&mut self.member(member).probing.asked, true)
        {
            let chore = SideTask::ProbeIdle { run: run.id.clone(), pid: run.pid };
            self.actions.push(Action::SideTask(self.id(member), chore));
        }
        let finding = match answer {
            Some((at, Ok(value))) if value <= idle.threshold && at == now => return Clearance::Go,
            Some((_, Ok(value))) if value > idle.threshold => {
                format!(
                    "the probe reads {}, over {}",
                    show_number(value),
                    show_number(idle.threshold)
                )
            }
            Some((_, Err(error))) => format!("the probe failed: {error}"),
            _ => return Clearance::Asking,
        };
        let most = show_duration(idle.max_wait);
        Clearance::Held((
            Gate::Idle,
            format!("it waits at most {most} for an idle moment: {finding}"),
        ))
    }

    pub(super) fn on_idle(&mut self, member: &str, id: &RunId, answer: Result<f64, String>) {
        if self.run(member).is_some_and(|run| run.id == *id) {
            let now = self.now.mono;
            let probing = &mut self.member(member).probing;
            (probing.asked, probing.answer) = (false, Some((now, answer)));
        }
    }
}
