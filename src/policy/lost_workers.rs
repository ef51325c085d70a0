//! Logs the workers that a service loses: each once, and many together if they keep coming.
//!
//! They are no failures of the service, so no age is learned from them. An OOM kill confirms the limit.

use std::time::Duration;

use super::context::Context;
use super::fact::EndCause;
use crate::events::{EndKind, Event, WorkerLoss};
use crate::units::Mono;

/// A worker that goes this shortly before its master went with it.
const WITH_THE_MASTER: Duration = Duration::from_secs(1);
/// A SIGKILL waits up to this long for the next sample, which may say that memory ran out.
const LONGEST_WAIT_FOR_CAUSE: Duration = Duration::from_secs(10);
/// So many events may come at once. After that there is one in each `PACE`.
const BURST: u32 = 20;
const PACE: Duration = Duration::from_secs(600);

#[derive(Default)]
pub struct WorkerLosses {
    /// What may yet turn out to have gone with the master, and since when.
    fresh: Option<(WorkerLoss, Mono)>,
    unlogged: Option<WorkerLoss>,
    not_before: Mono,
    /// When the events so far would have been logged, at one in each `PACE`.
    paced_until: Mono,
    /// An OOM kill is told twice: as one process's SIGKILL, and in its cgroup's count.
    sigkills: Unmatched,
    oom_kills: Unmatched,
}

/// Kills that have been told in one way, and not yet in the other.
#[derive(Default)]
struct Unmatched {
    count: u64,
    until: Mono,
}

impl WorkerLosses {
    pub fn on_lost(&mut self, cx: &mut Context, cause: EndCause, count: u64, pid: Option<u32>) {
        let (now, every) = (cx.now.mono, cx.policy.monitoring.every);
        let until = now + every.saturating_mul(2) + WITH_THE_MASTER;
        let known = match (cause.kind, pid) {
            (EndKind::Killed, Some(_)) => self.sigkills.add(count, &mut self.oom_kills, now, until),
            (EndKind::Oom | EndKind::Starved, None) => {
                self.oom_kills.add(count, &mut self.sigkills, now, until)
            }
            _ => 0,
        };
        let EndCause { kind, text: cause } = cause;
        let loss = WorkerLoss { count: count - known, cause, kind, pid };
        if loss.count > 0 {
            self.settle(now);
            if self.fresh.is_none() && self.unlogged.is_none() && kind == EndKind::Killed {
                self.not_before = now + every.min(LONGEST_WAIT_FOR_CAUSE) + WITH_THE_MASTER;
            }
            let (earlier, since) = self.fresh.take().unzip();
            self.fresh = Some((join(earlier, loss), since.unwrap_or(now)));
        } else if matches!(kind, EndKind::Oom | EndKind::Starved) {
            let waiting = self.fresh.iter_mut().map(|(loss, _)| loss).chain(&mut self.unlogged);
            for killed in waiting.filter(|it| it.kind == EndKind::Killed) {
                (killed.kind, killed.cause) = (kind, loss.cause.clone());
            }
        }
    }

    pub fn unexplained_kills(&self, now: Mono) -> u64 {
        self.sigkills.standing(now)
    }

    pub fn advance(&mut self, cx: &mut Context) {
        self.settle(cx.now.mono);
        if let Some((_, since)) = self.fresh {
            cx.wake_at(since + WITH_THE_MASTER);
        }
        let paced = self.paced_until - PACE * (BURST - 1);
        if self.unlogged.is_some() && cx.has_come(self.not_before.max(paced)) {
            self.log(cx);
        }
    }

    pub fn on_run_ended(&mut self, now: Mono) {
        self.settle(now);
        self.fresh = None;
    }

    /// Logs what is waiting, whatever the pace.
    pub fn log(&mut self, cx: &mut Context) {
        if let Some(loss) = self.unlogged.take() {
            self.paced_until = self.paced_until.max(cx.now.mono) + PACE;
            let was_known = cx.history.worker_ran_out;
            cx.record(Event::WorkersLost(loss));
            if cx.history.worker_ran_out != was_known {
                cx.decide();
            }
        }
    }

    fn settle(&mut self, now: Mono) {
        if let Some((loss, _)) = self.fresh.take_if(|(_, since)| now - *since >= WITH_THE_MASTER) {
            self.unlogged = Some(join(self.unlogged.take(), loss));
        }
    }
}

impl Unmatched {
    fn standing(&self, now: Mono) -> u64 {
        if now <= self.until { self.count } else { 0 }
    }

    /// Returns how many of these `count` kills the `other` way has told already.
    fn add(&mut self, count: u64, other: &mut Self, now: Mono, until: Mono) -> u64 {
        let known = other.standing(now).min(count);
        other.count -= known;
        *self = Self { count: self.standing(now).saturating_add(count - known), until };
        known
    }
}

fn join(earlier: Option<WorkerLoss>, later: WorkerLoss) -> WorkerLoss {
    WorkerLoss { count: later.count.saturating_add(earlier.map_or(0, |it| it.count)), ..later }
}
