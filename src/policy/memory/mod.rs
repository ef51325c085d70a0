//! What the kernel's limits on memory mean for one member: which of them is its limit, whether it
//! has stalled at one, whose fault its end was, and whether a restart gave the memory back.

mod growth;
mod leftover;
pub mod neighbours;
mod run;
mod share;
mod stall;

use std::time::Duration;

use leftover::Leftover;
pub use run::Finding;
use run::Run;

use super::context::Context;
use super::fact::{EndCause, Ending, LastLook, Measurement};
use super::readings::LimitOf;
use crate::events::{AlarmKind, Clock, EndKind, Reading, RunId, Summaries, Summary};
use crate::units::Mono;

#[derive(Default)]
pub struct MemoryWatch {
    run: Option<Box<Run>>,
    /// That run has been logged as ended, or let go. If it hangs, it may yet be taken back.
    is_closed: bool,
    /// It has been counted as failed for a stall.
    has_stalled: bool,
    /// Of the last run that ended for want of memory, until that is seen to be given back.
    leftover: Option<Box<Leftover>>,
    /// The last run stalled before `min_age`.
    stalled_early: bool,
    has_alarmed: bool,
}

impl MemoryWatch {
    /// Gives the sample the limit on memory that holds for this run. `sigkills` are the workers that
    /// were lately killed by nobody knows whom.
    pub fn on_measured(
        &mut self,
        cx: &mut Context,
        id: &RunId,
        sample: &mut Measurement,
        sigkills: u64,
    ) -> Option<Finding> {
        let memory = sample.value(Reading::Memory)?;
        let view = *sample.memory.take()?;
        let Some(began) = began(cx, id) else {
            let run = self.run.as_mut().filter(|run| run.id == *id && self.has_stalled)?;
            let is_spared = cx.logged().hung.as_ref() == Some(id) && !cx.logged().replacing;
            return (!run.still_stalls(cx.now.mono, &view) && is_spared)
                .then_some(Finding::Recovered);
        };
        if self.is_closed || self.run.as_ref().is_some_and(|run| run.id != *id) {
            self.make_way(cx, id);
        }
        let run = self.run.get_or_insert_with(|| Box::new(Run::new(id, &view)));
        let uptime = cx.now.mono - began;
        let finding = run.follow(cx, uptime, (memory, view), sigkills);
        sample.limits.retain(|(kind, _)| *kind != Reading::Memory);
        sample.limits.extend(run.limit(cx).map(|(limit, _)| (Reading::Memory, limit)));
        let Some(Finding::Stalled { since, .. }) = finding else {
            self.follow_leftover(cx, uptime, false);
            return finding;
        };
        self.follow_leftover(cx, uptime, self.stalled_early && since - began < cx.policy.min_age());
        self.has_stalled = !cx.has_alarm(AlarmKind::NotFreed);
        finding.filter(|_| self.has_stalled)
    }

    pub fn whose_limit(&self, cx: &Context) -> LimitOf {
        self.open_run(cx).and_then(|run| run.limit(cx)).map_or(LimitOf::Service, |(_, whose)| whose)
    }

    pub fn on_oom_kill(&mut self, cx: &mut Context, id: &RunId, look: LastLook) {
        if let Some((run, began)) = self.run.as_mut().filter(|run| run.id == *id).zip(began(cx, id))
        {
            run.on_oom_kill(cx, cx.now.mono - began, look);
        }
    }

    /// How the open run's end is logged. A failure stays one for all other purposes.
    pub fn recognise(&mut self, cx: &mut Context, ending: &Ending, is_hung: bool) -> Ending {
        let logged = self.explain(cx, ending, is_hung);
        // What the last run left may kill this one before it is old enough to be judged.
        if let Ending::Failed(EndCause { kind: EndKind::Oom | EndKind::Starved, .. }) = logged
            && self.leftover.is_some()
            && self.open_run(cx).is_some()
        {
            self.follow_leftover(cx, Duration::MAX, false);
            return self.explain(cx, ending, is_hung);
        }
        logged
    }

    fn explain(&self, cx: &mut Context, ending: &Ending, is_hung: bool) -> Ending {
        match (self.open_run(cx), ending) {
            (Some(run), Ending::Failed(cause)) => Ending::Failed(run.explain(cx, cause, is_hung)),
            _ => ending.clone(),
        }
    }

    /// For the open run, which is about to be logged as ended.
    pub fn on_closing(
        &mut self,
        cx: &mut Context,
        uptime: Duration,
        ending: &Ending,
        readings: &Summaries,
    ) {
        self.stalled_early =
            self.open_run(cx).is_some() && self.has_stalled && uptime < cx.policy.min_age();
        let climb = readings.get(Reading::Memory).filter(Summary::has_climbed);
        if let Some((run, memory)) = self.open_run(cx).zip(climb)
            && was_for_memory(cx, ending)
            && !self.has_alarmed
        {
            let leftover = Leftover::new(memory, run.view(), run.first_tmpfs, uptime);
            self.leftover = Some(Box::new(leftover));
        }
        // One that an earlier daemon raised is judged afresh in the next run.
        if !self.has_alarmed {
            cx.end_alarm(AlarmKind::NotFreed);
        }
        self.leave(cx);
    }

    /// From now on, what it holds is a stranger's.
    pub fn leave(&mut self, cx: &mut Context) {
        self.is_closed = true;
        self.run.iter_mut().for_each(|run| run.leave(cx));
    }

    fn open_run(&self, cx: &Context) -> Option<&Run> {
        self.run.as_deref().filter(|run| began(cx, &run.id).is_some())
    }

    /// Forgets the last run for the one with this id, which is the same if that was taken back.
    fn make_way(&mut self, cx: &mut Context, id: &RunId) {
        self.leave(cx);
        if self.run.take().is_some_and(|run| run.id == *id) {
            self.stalled_early = false;
            self.leftover.take_if(|_| !self.has_alarmed);
        }
        (self.is_closed, self.has_stalled) = (false, false);
    }

    /// While this alarm stands, the scheduler does not restart the run for its memory.
    fn follow_leftover(&mut self, cx: &mut Context, uptime: Duration, stalls_again: bool) {
        let Some(run) = &self.run else { return };
        let mut remains = None;
        if let Some(leftover) = &self.leftover
            && (self.has_alarmed || leftover.can_be_judged(uptime, cx.policy.min_age()))
        {
            remains = leftover.remains(run.memory(), run.ceiling(cx), run.view());
            self.leftover.take_if(|_| remains.is_none());
        }
        let again = "it has stalled at its limit right after its start, twice. Raise the limit";
        match remains.or(stalls_again.then(|| again.into())) {
            Some(details) => {
                let details = format!("{details}. Until then, it is not restarted for its memory");
                cx.alarm_unless_standing(AlarmKind::NotFreed.raised(details));
                self.has_alarmed = true;
            }
            None if std::mem::take(&mut self.has_alarmed) => cx.end_alarm(AlarmKind::NotFreed),
            None => {}
        }
    }
}

/// When the open run began, if it is this one.
fn began(cx: &Context, id: &RunId) -> Option<Mono> {
    cx.run_with_id(id).map(|open| open.since)
}

fn was_for_memory(cx: &Context, ending: &Ending) -> bool {
    let due = cx.history.due();
    let forecast = cx.run().and_then(|open| open.forecast.as_ref());
    match ending {
        Ending::Failed(cause) => cause.kind == EndKind::Oom,
        Ending::Restarted => {
            forecast.is_some_and(|it| it.reading == Reading::Memory)
                || due.is_some_and(|due| due.clock == Clock::Memory)
        }
        Ending::Stopped(_) | Ending::Finished(_) => false,
    }
}
