//! The wait for a quiet moment: the second policy of Garg and others.

use super::verdict::Verdict;
use crate::events::{Gate, OpenRun};
use crate::policy::context::Context;
use crate::policy::fact::{Reason, SideTask};
use crate::units::{Mono, show_duration, show_number};

/// The idle probe of one run.
#[derive(Default)]
pub struct IdleProbe {
    asked: bool,
    /// The latest answer, and when it came.
    answer: Option<(Mono, Result<f64, Reason>)>,
    /// When the wait began. The log knows too, once a probe has found the run busy.
    since: Option<Mono>,
}

impl IdleProbe {
    /// An answer is good only in the moment that it comes, and while the slot that it led to is taken.
    pub fn verdict(&mut self, cx: &mut Context, run: &OpenRun, is_taking_slot: bool) -> Verdict {
        let Some(idle) = &cx.policy.restarting.idle else { return Verdict::Pass };
        let logged = run.deferral(Gate::Idle).map(|deferral| deferral.since);
        let since = *self.since.get_or_insert(logged.unwrap_or(cx.now.mono));
        if cx.has_come(since + idle.max_wait) {
            return Verdict::Pass;
        }
        if self.answer.as_ref().is_none_or(|(at, _)| cx.has_come(*at + idle.every))
            && !std::mem::replace(&mut self.asked, true)
        {
            cx.begin(SideTask::ProbeIdle { run: run.id.clone(), pid: run.pid });
        }
        let finding = match &self.answer {
            Some((_, Ok(value))) if *value > idle.threshold => {
                let [value, threshold] = [*value, idle.threshold].map(show_number);
                format!("the probe reads {value}, over {threshold}")
            }
            Some((at, Ok(_))) if *at == cx.now.mono || is_taking_slot => return Verdict::Pass,
            Some((_, Err(error))) => format!("the probe failed: {error}"),
            _ => return Verdict::Asking,
        };
        let most = show_duration(idle.max_wait);
        Verdict::Hold(format!("it waits at most {most} for an idle moment: {finding}"))
    }

    pub fn on_answer(&mut self, now: Mono, answer: Result<f64, Reason>) {
        (self.asked, self.answer) = (false, Some((now, answer)));
    }
}
