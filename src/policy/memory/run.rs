//! One run against its own limit and those that it shares: how it stands, and what ended it.

use std::time::Duration;

use super::share::Share;
use super::stall::Stall;
use crate::events::{EndKind, Reading, RunId};
use crate::policy::context::Context;
use crate::policy::fact::{EndCause, LastLook, MemoryView, OomKills, SharedMemory};
use crate::policy::readings::{AT_LIMIT, LimitOf};
use crate::units::{Mono, show_bytes, show_duration};

/// A shared memory has run out with no more than this share of it left.
const GONE: f64 = 0.05;

/// What a sample calls for.
pub enum Finding {
    /// It is alive, but has been of no use since then.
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

pub struct Run {
    pub id: RunId,
    pub first_tmpfs: f64,
    /// These two are of the latest sample. The view's shared memories are in `shares`.
    memory: f64,
    view: MemoryView,
    shares: Vec<Share>,
    /// Any stall, and one that is this run's own doing.
    stall: Stall,
    own_stall: Stall,
    /// The kernel killed some process as the run ended.
    met_oom_kill: bool,
    /// Why a worker was killed just before the latest sample. Its master may be about to follow.
    last_loss: Option<EndKind>,
}

impl Run {
    pub fn new(id: &RunId, first: &MemoryView) -> Self {
        let (memory, view, shares, stall, own_stall, met_oom_kill, last_loss) = Default::default();
        let (id, first_tmpfs) = (id.clone(), first.tmpfs);
        Self { id, first_tmpfs, memory, view, shares, stall, own_stall, met_oom_kill, last_loss }
    }

    pub fn memory(&self) -> f64 {
        self.memory
    }

    pub fn view(&self) -> &MemoryView {
        &self.view
    }

    pub fn follow(
        &mut self,
        cx: &mut Context,
        uptime: Duration,
        (memory, mut view): (f64, MemoryView),
        sigkills: u64,
    ) -> Option<Finding> {
        let lost = self.lost_workers(cx, uptime, (memory, &view), sigkills);
        self.follow_shares(cx, uptime, memory, std::mem::take(&mut view.shared));
        (self.memory, self.view) = (memory, view);
        self.follow_stall(cx.now.mono).or(lost)
    }

    /// For a run that has been counted as failed, and is still there.
    pub fn still_stalls(&mut self, now: Mono, view: &MemoryView) -> bool {
        self.stall.follow(now, view.pressure);
        self.stall.is_on()
    }

    /// A hog can fill the memory between two samples, so this is one more.
    pub fn on_oom_kill(&mut self, cx: &mut Context, uptime: Duration, look: LastLook) {
        self.met_oom_kill = true;
        self.look_back(cx, uptime, look);
    }

    pub fn leave(&mut self, cx: &mut Context) {
        for share in std::mem::take(&mut self.shares) {
            cx.neighbours.leave(&share.shared.place, &cx.id());
        }
    }

    /// The limit that it is to be kept from.
    pub fn limit(&self, cx: &Context) -> Option<(f64, LimitOf)> {
        let past = cx.learner.precedent().of(Reading::Memory);
        let has_failed = past.is_some_and(|it| it.has_failed_at_limit);
        let shared = self.shares.iter().filter_map(|share| share.limit(has_failed));
        let own = self.view.own_limit.map(|limit| (limit, LimitOf::Service));
        own.into_iter().chain(shared).min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// How high it could get now, whoever is to blame.
    pub fn ceiling(&self, cx: &Context) -> f64 {
        let shared = self.shares.iter().map(|share| self.memory + share.shared.room);
        let own =
            self.view.own_limit.into_iter().chain(cx.policy.monitoring.limit(Reading::Memory));
        shared.chain(own).fold(f64::INFINITY, f64::min)
    }

    /// The cause of its failure, with what its memory says of that.
    pub fn explain(&self, cx: &mut Context, cause: &EndCause, is_hung: bool) -> EndCause {
        // Only systemd says that a SIGKILL was the kernel's.
        let was_killed = matches!(cause.kind, EndKind::Killed | EndKind::Unknown)
            && (self.last_loss.is_some() || (self.met_oom_kill && self.is_short()));
        match cause.kind {
            _ if is_hung && self.stall.is_on() && !self.own_stall.is_on() => {
                self.excuse(cx, cause.clone(), |share| share.shared.is_full)
            }
            _ if is_hung => cause.clone(),
            kind if kind == EndKind::Oom || was_killed => self.oom_kill(cx),
            _ => cause.clone(),
        }
    }

    fn oom_kill(&self, cx: &mut Context) -> EndCause {
        self.excuse(cx, EndCause::oom(), |share| share.is_down_to(GONE))
    }

    /// Puts `cause` down to others, if they have filled a memory that `has_run_out`.
    fn excuse(
        &self,
        cx: &mut Context,
        cause: EndCause,
        has_run_out: fn(&Share) -> bool,
    ) -> EndCause {
        let own_room = self.view.own_limit.map_or(f64::INFINITY, |limit| limit - self.memory);
        let out = self.shares.iter().filter(|it| has_run_out(it) && it.shared.room < own_room);
        let tightest = out.min_by(|a, b| a.shared.room.total_cmp(&b.shared.room));
        match tightest.filter(|_| !self.view.is_full).and_then(|share| share.excuse(cx)) {
            Some(why) => EndCause::new(EndKind::Starved, format!("{}, as {why}", cause.text)),
            None => cause,
        }
    }

    /// The last samples are often missing when a host runs out, so a run that was on its way counts.
    fn is_short(&self) -> bool {
        self.view.own_limit.is_some_and(|limit| self.memory >= AT_LIMIT * limit)
            || self
                .shares
                .iter()
                .any(|share| share.is_down_to(1.0 - AT_LIMIT) || share.is_filling())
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
        let (count, is_sure) = match (self.view.oom_kills?, view.oom_kills?) {
            (OomKills::Own(old), OomKills::Own(new)) => (new.saturating_sub(old), true),
            (OomKills::Host(old), OomKills::Host(new)) => {
                (new.saturating_sub(old).min(sigkills), false)
            }
            _ => return None,
        };
        if count == 0 {
            return has_outlived.then_some(Finding::ClimbsAgain);
        }
        // A worker that grew since the last sample has left no trace, but a hog has.
        self.look_back(cx, uptime, LastLook { shared: view.shared.clone(), still_held: memory });
        let cause = (is_sure || self.is_short()).then(|| self.oom_kill(cx))?;
        self.last_loss = Some(cause.kind);
        Some(Finding::WorkersKilled { cause, count })
    }

    /// Finds a stall that has lasted, and is the run's own doing.
    fn follow_stall(&mut self, now: Mono) -> Option<Finding> {
        let full = || self.shares.iter().filter(|share| share.shared.is_full);
        let filled = full().find(|share| share.is_culprit());
        // A healthy service may live just under its limit, and then stall with its host.
        let is_over = self.view.own_limit.is_some_and(|limit| self.memory > limit);
        let is_at_own_limit = is_over || (self.view.is_full && full().next().is_none());
        let pressure = self.view.pressure;
        self.stall.follow(now, pressure);
        self.own_stall.follow(now, pressure.filter(|_| is_at_own_limit || filled.is_some()));
        let since = self.own_stall.lasting_since()?;
        let limit = match filled.filter(|_| !is_at_own_limit) {
            Some(share) => format!("it had filled {}", share.place()),
            None => "it was at its limit".into(),
        };
        let (waited, memory) = (show_duration(now - since), show_bytes(self.memory));
        let text = format!("stalled for lack of memory for {waited}: with {memory}, {limit}");
        Some(Finding::Stalled { since, cause: EndCause::new(EndKind::Oom, text) })
    }
}
