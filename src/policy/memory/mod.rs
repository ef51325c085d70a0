//! What the kernel's limits on memory mean for one member: which of them is its limit, whether it
//! has stalled at one, whose fault its end was, and whether a restart gave the memory back.

mod growth;
mod leftover;
pub mod neighbours;
mod share;
mod stall;

use std::time::Duration;

use leftover::Leftover;
use share::Share;
use stall::Stall;

use super::context::Context;
use super::fact::{EndCause, Ending, LastLook, Measurement, MemoryView, OomKills, SharedMemory};
use super::readings::AT_LIMIT;
use crate::events::{AlarmKind, Clock, EndKind, Reading, RunId, Summaries};
use crate::units::{Mono, show_bytes, show_duration};

const KILLED: &str = "killed for lack of memory (OOM)";

/// What a sample calls for.
pub enum Finding {
    Stalled {
        since: Mono,
        cause: EndCause,
    },
    /// The stall for which the run was counted as failed has passed.
    Recovered,
    /// It has outlived a worker that ran out. The next one's climb must not pass for a sawtooth.
    ClimbsAgain,
    WorkersKilled {
        cause: EndCause,
        count: u64,
    },
}

#[derive(Default)]
pub struct MemoryWatch {
    run: Option<Box<Run>>,
    /// Of the last run that ended for want of memory, until that is seen to be given back.
    leftover: Option<Box<Leftover>>,
    /// The last run stalled before `min_age`.
    stalled_early: bool,
    has_alarmed: bool,
}

/// What is known of a failure, beside its cause.
#[derive(Clone, Copy, PartialEq)]
enum Seen {
    Nothing,
    Hang,
    /// The kernel killed some process at that time.
    OomKill,
}

struct Run {
    id: RunId,
    /// These two are of the latest sample. The view's shared memories are in `shares`.
    memory: f64,
    view: MemoryView,
    first_tmpfs: f64,
    shares: Vec<Share>,
    /// Any stall, and one that is this run's own doing.
    stall: Stall,
    own_stall: Stall,
    has_failed_by_stall: bool,
    is_closed: bool,
    /// The kernel killed something as the run ended.
    met_oom_kill: bool,
    /// Why a worker was killed before the latest sample. Its master may be about to follow.
    last_loss: Option<EndKind>,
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
        let memory = sample.values.iter().find(|(kind, _)| *kind == Reading::Memory)?.1;
        let mut view = *sample.memory.take()?;
        let Some(since) = cx.run().filter(|open| open.id == *id).map(|open| open.since) else {
            let run = self.run.as_mut().filter(|run| run.id == *id && run.has_failed_by_stall)?;
            run.stall.follow(cx.now.mono, view.pressure);
            let is_spared = cx.logged().hung.as_ref() == Some(id) && !cx.logged().replacing;
            return (is_spared && !run.stall.is_on()).then_some(Finding::Recovered);
        };
        if self.run.as_ref().is_some_and(|run| run.id != *id) {
            self.leave(cx);
            self.run = None;
        }
        // It was counted as failed, and has been taken back with no restart.
        if let Some(run) = self.run.as_mut().filter(|run| run.is_closed) {
            (run.is_closed, run.has_failed_by_stall, self.stalled_early) = (false, false, false);
            run.own_stall = Stall::default();
            self.leftover.take_if(|_| !self.has_alarmed);
        }
        let run = self.run.get_or_insert_with(|| Box::new(Run::new(id, &view)));
        let uptime = cx.now.mono - since;
        let lost = run.lost_workers(cx, uptime, (memory, &view), sigkills);
        run.follow_shares(cx, uptime, memory, std::mem::take(&mut view.shared));
        (run.memory, run.view) = (memory, view);
        sample.limits.retain(|(kind, _)| *kind != Reading::Memory);
        sample.limits.extend(run.limit(cx).map(|limit| (Reading::Memory, limit)));
        let stall = run.follow_stall(cx.now.mono);
        let is_early = |at: Mono| at - since < cx.policy.min_age();
        let stalls_again = self.stalled_early && stall.as_ref().is_some_and(|it| is_early(it.0));
        self.follow_leftover(cx, uptime, stalls_again);
        let Some((since, cause)) = stall.filter(|_| !cx.has_alarm(AlarmKind::NotFreed)) else {
            return lost;
        };
        self.run.as_mut()?.has_failed_by_stall = true;
        Some(Finding::Stalled { since, cause })
    }

    /// A hog can fill the memory between two samples, so this is one more, as if the run still lived.
    pub fn on_last_look(&mut self, cx: &mut Context, id: &RunId, look: LastLook) {
        let Some(since) = cx.run().filter(|open| open.id == *id).map(|open| open.since) else {
            return;
        };
        let Some(run) = self.run.as_mut().filter(|run| run.id == *id) else { return };
        run.met_oom_kill = true;
        run.look_back(cx, cx.now.mono - since, look);
    }

    /// How the open run's end is logged. A failure stays one for all other purposes.
    pub fn recognise(&self, cx: &mut Context, ending: &Ending, is_hung: bool) -> Ending {
        let run = self.run.as_ref().filter(|run| cx.run().is_some_and(|open| open.id == run.id));
        match (run, ending) {
            (Some(run), Ending::Failed(cause)) => {
                let seen = if run.met_oom_kill || run.last_loss.is_some() {
                    Seen::OomKill
                } else {
                    Seen::Nothing
                };
                Ending::Failed(run.explain(cx, cause, if is_hung { Seen::Hang } else { seen }))
            }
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
        let run = self.run.as_ref().filter(|run| cx.run().is_some_and(|open| open.id == run.id));
        self.stalled_early =
            run.is_some_and(|run| run.has_failed_by_stall) && uptime < cx.policy.min_age();
        let due = cx.history.decision.as_ref().and_then(|decision| decision.due);
        let forecast = cx.run().and_then(|open| open.forecast.as_ref());
        let was_for_memory = match ending {
            Ending::Failed(cause) => cause.kind == EndKind::Oom,
            Ending::Restarted => {
                forecast.is_some_and(|it| it.reading == Reading::Memory)
                    || due.is_some_and(|due| due.clock == Clock::Memory)
            }
            Ending::Stopped(_) | Ending::Finished(_) => false,
        };
        let climb = readings.get(Reading::Memory).filter(|it| it.has_climbed() && was_for_memory);
        if let Some((run, memory)) = run.zip(climb).filter(|_| !self.has_alarmed) {
            let leftover = Leftover::new(memory, &run.view, run.first_tmpfs, uptime);
            self.leftover = Some(Box::new(leftover));
        }
        self.leave(cx);
    }

    /// From now on, what it holds is a stranger's.
    pub fn leave(&mut self, cx: &mut Context) {
        let Some(run) = &mut self.run else { return };
        run.is_closed = true;
        for share in std::mem::take(&mut run.shares) {
            cx.neighbours.leave(&share.shared.place, &cx.id());
        }
    }

    /// While this alarm stands, the scheduler does not restart the run for its memory.
    fn follow_leftover(&mut self, cx: &mut Context, uptime: Duration, stalls_again: bool) {
        let Some(run) = &self.run else { return };
        let mut remains = None;
        if let Some(leftover) = &self.leftover
            && (self.has_alarmed || leftover.can_be_judged(uptime, cx.policy.min_age()))
        {
            remains = leftover.remains(run.memory, &run.view);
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

impl Run {
    fn new(id: &RunId, first: &MemoryView) -> Self {
        Self {
            id: id.clone(),
            memory: 0.0,
            view: MemoryView::default(),
            first_tmpfs: first.tmpfs,
            shares: Vec::new(),
            stall: Stall::default(),
            own_stall: Stall::default(),
            has_failed_by_stall: false,
            is_closed: false,
            met_oom_kill: false,
            last_loss: None,
        }
    }

    fn follow_shares(
        &mut self,
        cx: &mut Context,
        uptime: Duration,
        memory: f64,
        all: Vec<SharedMemory>,
    ) {
        let is_gone = |old: &mut Share| all.iter().all(|new| new.place != old.shared.place);
        for share in self.shares.extract_if(.., is_gone) {
            cx.neighbours.leave(&share.shared.place, &cx.id());
        }
        for shared in all {
            let known = self.shares.iter().position(|it| it.shared.place == shared.place);
            let index = known.unwrap_or_else(|| {
                self.shares.reserve_exact(1);
                self.shares.push(Share::new(shared.clone(), cx.history));
                self.shares.len() - 1
            });
            self.shares[index].follow(cx, uptime, memory, shared);
        }
    }

    /// Takes a look as if the run still held what a kill has freed.
    fn look_back(&mut self, cx: &mut Context, uptime: Duration, look: LastLook) {
        let freed = self.memory - look.still_held;
        for mut shared in look.shared {
            (shared.held, shared.room) = (shared.held + freed, shared.room - freed);
            // There is more room than before if the hog has been killed too.
            let is_tighter =
                |it: &&mut Share| it.shared.place == shared.place && it.shared.room > shared.room;
            if let Some(share) = self.shares.iter_mut().find(is_tighter) {
                share.follow(cx, uptime, self.memory, shared);
            }
        }
    }

    /// The workers that the kernel has killed between the last sample and this one.
    fn lost_workers(
        &mut self,
        cx: &mut Context,
        uptime: Duration,
        (memory, view): (f64, &MemoryView),
        sigkills: u64,
    ) -> Option<Finding> {
        let has_outlived = self.last_loss.take() == Some(EndKind::Oom);
        let (count, kind) = match (self.view.oom_kills?, view.oom_kills?) {
            (OomKills::Own(old), OomKills::Own(new)) => (new.saturating_sub(old), EndKind::Oom),
            (OomKills::Host(old), OomKills::Host(new)) => {
                (new.saturating_sub(old).min(sigkills), EndKind::Killed)
            }
            _ => return None,
        };
        if count == 0 {
            return has_outlived.then_some(Finding::ClimbsAgain);
        }
        // A worker that grew since the last sample has left no trace, but a hog has.
        self.look_back(cx, uptime, LastLook { shared: view.shared.clone(), still_held: memory });
        let cause = self.explain(cx, &EndCause::new(kind, KILLED), Seen::OomKill);
        self.last_loss = Some(cause.kind).filter(|kind| *kind != EndKind::Killed);
        self.last_loss.map(|_| Finding::WorkersKilled { cause, count })
    }

    fn limit(&self, cx: &Context) -> Option<f64> {
        let past = cx.learner.precedent().of(Reading::Memory);
        let has_failed = past.is_some_and(|it| it.has_failed_at_limit);
        let shared = self.shares.iter().filter_map(|share| share.limit(has_failed));
        shared.chain(self.view.own_limit).reduce(f64::min)
    }

    /// Returns a stall that has lasted and is the run's own doing, and when it began.
    fn follow_stall(&mut self, now: Mono) -> Option<(Mono, EndCause)> {
        let filled = self.shares.iter().find(|it| it.shared.is_full && it.is_culprit());
        let pressure = self.view.pressure;
        self.stall.follow(now, pressure);
        self.own_stall.follow(now, pressure.filter(|_| self.view.is_full || filled.is_some()));
        let since = self.own_stall.lasting_since()?;
        let limit = match filled.filter(|_| !self.view.is_full) {
            Some(share) => format!("it had filled {}", share.place()),
            None => "it was at its limit".into(),
        };
        let (waited, memory) = (show_duration(now - since), show_bytes(self.memory));
        let text = format!("stalled for lack of memory for {waited}: with {memory}, {limit}");
        Some((since, EndCause::new(EndKind::Oom, text)))
    }

    fn explain(&self, cx: &mut Context, cause: &EndCause, seen: Seen) -> EndCause {
        let own_room = self.view.own_limit.map_or(f64::INFINITY, |limit| limit - self.memory);
        let short = self.shares.iter().filter(|it| it.is_nearly_gone());
        let short = short.min_by(|a, b| a.shared.room.total_cmp(&b.shared.room));
        let short = short.filter(|share| share.shared.room < own_room);
        let is_at_own_limit = self.view.own_limit.is_some_and(|it| self.memory >= AT_LIMIT * it);
        // Only systemd says that a SIGKILL was the kernel's.
        let was_oom_killed = seen == Seen::OomKill
            && matches!(cause.kind, EndKind::Killed | EndKind::Unknown)
            && (short.is_some() || is_at_own_limit || self.last_loss == Some(EndKind::Oom));
        let cause = match was_oom_killed {
            true => EndCause::new(EndKind::Oom, KILLED),
            false => cause.clone(),
        };
        let was_for_memory = match seen == Seen::Hang {
            true => self.stall.is_on() && !self.own_stall.is_on(),
            false => cause.kind == EndKind::Oom,
        };
        // Files that it left behind look like a stranger's.
        let is_innocent =
            |share: &&Share| share.is_bystander() && !cx.has_alarm(AlarmKind::NotFreed);
        match short.filter(|_| was_for_memory).filter(is_innocent) {
            Some(share) => {
                let text = format!("{}, as {}", cause.text, share.excuse(cx));
                EndCause::new(EndKind::Starved, text)
            }
            None => cause,
        }
    }
}
