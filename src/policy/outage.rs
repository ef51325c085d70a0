//! Failures of unrelated services at one moment. Their cause lies outside, and is not age.

use std::collections::VecDeque;
use std::time::Duration;

use jiff::Timestamp;

use crate::config::Policy;
use crate::events::{Event, History, MemberId, OpenRun, Outcome, PastRun};
use crate::units::{Mono, Now};

/// "One moment" is this share of the younger run's age, so that few failures meet by chance.
const MOMENT_SHARE: u32 = 100;
const MOMENT: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(30));
/// A hang is found some time after it began, so failures are remembered this long.
const MEMORY: Duration = Duration::from_secs(3600);
const MOST_REMEMBERED: usize = 256;
/// Ages that differ by less than this share are the same.
const SAME_AGE: f64 = 0.1;
/// A service is aging, whoever fails with it, after so many failures in a row at ages this close.
const REPEATS: [(usize, f64); 2] = [(3, SAME_AGE), (5, 0.5)];

pub struct Failure {
    id: MemberId,
    pid: u32,
    at: Mono,
    /// How much earlier it may have begun: a hang is dated from a check.
    doubt: Duration,
    is_hung: bool,
    /// These two name the run in the log.
    ended: Timestamp,
    uptime: Duration,
    /// It exited after a climb, so it may have taken the others with it.
    has_climbed: bool,
    /// It is known to be of age, or has been put down to an outage already.
    is_settled: bool,
}

/// The latest failures on the host, of runs that had lasted.
#[derive(Default)]
pub struct Outages {
    failures: VecDeque<Failure>,
}

impl Outages {
    /// Returns what is to be logged, and for whom.
    pub fn add(&mut self, mut new: Failure) -> Vec<(MemberId, Event)> {
        let mut found = Vec::new();
        self.failures.retain(|old| new.at - old.at < MEMORY);
        self.failures.drain(..self.failures.len().saturating_sub(MOST_REMEMBERED));
        for old in &mut self.failures {
            if old.coincides_with(&new) {
                found.extend(old.put_down_to(&new));
                found.extend(new.put_down_to(old));
            }
        }
        self.failures.push_back(new);
        found
    }
}

impl Failure {
    /// The end of `run`, which has just been logged, if that was a failure.
    pub fn of(id: MemberId, run: &OpenRun, history: &History, policy: &Policy) -> Option<Self> {
        let past = history.runs.back().filter(|past| past.outcome == Outcome::Failed)?;
        let is_hung = history.member(&id.member).hung.is_some();
        let check = policy.restarting.health.as_ref().filter(|_| is_hung);
        Some(Self {
            id,
            pid: run.pid,
            at: run.since + past.uptime,
            doubt: check
                .map_or(Duration::ZERO, |check| check.every + check.timeout.min(check.every)),
            is_hung,
            ended: past.ended,
            uptime: past.uptime,
            has_climbed: !is_hung && has_climbed(past),
            is_settled: past.early
                || past.readings.limited().any(|it| it.at_limit)
                || REPEATS.iter().any(|(count, share)| repeats(history, past, *share) >= *count),
        })
    }

    /// The same for a run of another host, which is that host's to put down to an outage.
    pub fn elsewhere(process: &str, run: &PastRun, now: Now) -> Option<Self> {
        let id = MemberId { process: process.into(), member: run.host()?.into() };
        (run.outcome == Outcome::Failed || run.outage).then(|| Self {
            id,
            pid: 0,
            at: now.mono_at(run.ended).min(now.mono),
            doubt: Duration::ZERO,
            is_hung: false,
            ended: run.ended,
            uptime: run.uptime,
            has_climbed: has_climbed(run),
            is_settled: true,
        })
    }

    fn coincides_with(&self, other: &Self) -> bool {
        // Members of one age may well crash together, but they hang together for an outside cause.
        let starts = [self, other].map(|it| it.at - it.uptime);
        let are_twins = self.id.process == other.id.process
            && (are_close(self.uptime, other.uptime, SAME_AGE)
                || starts[0].abs_diff(starts[1]) <= MOMENT.0)
            && !(self.is_hung && other.is_hung);
        // One process may have two names.
        let are_related =
            are_twins || self.id == other.id || (self.pid == other.pid && self.pid != 0);
        let younger = self.uptime.min(other.uptime);
        let moment = (younger / MOMENT_SHARE).clamp(MOMENT.0, MOMENT.1).min(younger / 4);
        let (first, last) = if self.at <= other.at { (self, other) } else { (other, self) };
        !are_related && last.at - first.at <= moment + last.doubt
    }

    fn put_down_to(&mut self, other: &Self) -> Option<(MemberId, Event)> {
        if self.is_settled || (self.has_climbed && !other.has_climbed) {
            return None;
        }
        self.is_settled = true;
        let (ended, uptime, with) = (self.ended, self.uptime, other.id.to_string());
        Some((self.id.clone(), Event::Outage { ended, uptime, with }))
    }
}

fn has_climbed(run: &PastRun) -> bool {
    run.readings.limited().any(|it| it.has_climbed_steadily())
}

fn are_close(a: Duration, b: Duration, share: f64) -> bool {
    a.abs_diff(b) <= a.max(b).mul_f64(share)
}

/// How many failures in a row, with this one, have come at about its age.
fn repeats(history: &History, run: &PastRun, share: f64) -> usize {
    // A sibling that failed with it is no earlier case.
    let midlife = run.ended.checked_sub(run.uptime / 2).unwrap_or(run.ended);
    let earlier = history.runs.iter().rev().filter(|past| {
        past.ended < midlife && !past.early && (past.outage || past.outcome == Outcome::Failed)
    });
    let mut moments: Vec<&PastRun> = Vec::new();
    for past in earlier.take_while(|past| are_close(past.uptime, run.uptime, share)) {
        let apart = |last: &&PastRun| last.ended.duration_since(past.ended).unsigned_abs();
        moments
            .extend(moments.last().is_none_or(|last| apart(last) > run.uptime / 2).then_some(past));
    }
    moments.len() + 1
}
