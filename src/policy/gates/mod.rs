//! What may hold a restart or an action back.

mod idle;
mod slot;
mod start_check;
pub mod table;
pub mod verdict;

use idle::IdleProbe;
use slot::Slot;
use start_check::StartCheck;
use table::{Asked, GATES, Passage, Situation};
use verdict::{Cause, Verdict};

use super::context::Context;
use super::fact::Reason;
use super::slot::{SlotReply, SlotStage};
use crate::events::{Event, Gate, OpenRun, RunId};

/// The gates of one member, with the answers that they have asked for.
#[derive(Default)]
pub struct Gates {
    slot: Slot,
    start_check: StartCheck,
    idle: Option<Box<IdleProbe>>,
}

impl Gates {
    /// Whether the operation may begin, in which case it has a slot. A gate that holds it back is
    /// logged once for the run, after `prefix`, unless a fleet's trouble moves.
    pub fn pass(
        &mut self,
        cx: &mut Context,
        cause: Cause,
        situation: Situation,
        prefix: &str,
    ) -> bool {
        let Some(run) = cx.run().cloned() else { return false };
        self.slot.give_back(cx);
        let (gate, reason) = match self.first_closed(cx, &run, cause, situation, Asked::Once) {
            None => return self.slot.take(),
            Some((gate, Verdict::Hold(reason))) => (gate, format!("{prefix}{reason}")),
            Some(_) => return false,
        };
        // That one is a promise, which the schedule keeps from then on.
        let until = (gate == Gate::Overdue).then(|| cx.now.mono + cx.policy.min_age());
        until.inspect(|until| cx.wake_at(*until));
        // Not for an action, which could otherwise take turns with a restart that waits elsewhere.
        let has_moved = prefix.is_empty() && has_moved(&run, gate, &reason);
        if until.is_some() || run.deferral(gate).is_none() || has_moved {
            cx.record(Event::Deferred {
                gate,
                reason,
                until: until.map(|until| until - run.since),
            });
        }
        false
    }

    /// For an operation that has begun, since the disk or a hook may have taken long.
    pub fn pass_again(&mut self, cx: &mut Context, cause: Cause, situation: Situation) -> Verdict {
        let Some(run) = cx.run().cloned() else { return Verdict::Asking };
        if cause != Cause::Request && cx.now.mono - run.since < cx.policy.min_age() {
            return Verdict::Hold("the run is under min_age".into());
        }
        let closed = self.first_closed(cx, &run, cause, situation, Asked::Again);
        closed.map_or(Verdict::Pass, |(_, verdict)| verdict)
    }

    fn first_closed(
        &mut self,
        cx: &mut Context,
        run: &OpenRun,
        cause: Cause,
        situation: Situation,
        round: Asked,
    ) -> Option<(Gate, Verdict)> {
        let (Self { slot, start_check, idle }, member) = (self, cx.member);
        let idle = idle.get_or_insert_default();
        let mut passage =
            Passage { cx: cx.about(member), cause, run, situation, slot, start_check, idle };
        let rows = GATES.iter().filter(|row| {
            !row.overridden_by.contains(&cause) && (round == Asked::Once || row.asked == round)
        });
        rows.map(|row| (row.gate, (row.test)(&mut passage)))
            .find(|(_, verdict)| *verdict != Verdict::Pass)
    }

    /// It keeps its place in the pool while it waits for the last answers.
    pub fn is_next(&self) -> bool {
        self.start_check.is_awaited() || self.slot.was_taking()
    }

    pub fn slot(&self) -> &Slot {
        &self.slot
    }

    /// Claims a slot for what has reached that gate in this step, or is under way, and for no more.
    pub fn end_step(&mut self, cx: &mut Context, held: Option<SlotStage>) {
        self.slot.send(cx, held);
    }

    pub fn on_slot(&mut self, reply: SlotReply) {
        self.slot.on_reply(reply);
    }

    /// A restart looks again for what would stop the start. After an action, the wait for idle begins anew.
    pub fn on_begun(&mut self, is_restart: bool) {
        if is_restart { self.start_check.forget_answer() } else { self.end_idle_wait() }
    }

    pub fn on_new_run(&mut self) {
        (self.start_check, self.idle) = Default::default();
    }

    pub fn on_idle(&mut self, cx: &Context, run: &RunId, answer: Result<f64, Reason>) {
        if cx.run_with_id(run).is_some() {
            self.idle.get_or_insert_default().on_answer(cx.now.mono, answer);
        }
    }

    /// What comes next gets a wait for idle of its own.
    pub fn end_idle_wait(&mut self) {
        self.idle = None;
    }

    pub fn start_check(&mut self) -> &mut StartCheck {
        &mut self.start_check
    }
}

/// `status` shows the gate that was logged last, which must not name a host whose trouble is over.
fn has_moved(run: &OpenRun, gate: Gate, reason: &str) -> bool {
    use Gate::{Fleet, Halted, MemberDown, SilentHost};
    let Some(latest) = run.deferrals.last() else { return false };
    let is_of_fleet = |gate| matches!(gate, Halted | Fleet | SilentHost | MemberDown);
    match latest.gate == gate {
        true => is_of_fleet(gate) && gate != Fleet && latest.reason != reason,
        false => is_of_fleet(gate) || is_of_fleet(latest.gate),
    }
}
