//! Which of the fleet's runs are learned from, and when they are logged.

use std::time::Duration;

use super::rescale::{Limits, rescale};
use crate::events::{Event, History, Outcome, PastRun, Reading, Version};
use crate::policy::context::Context;
use crate::policy::outage::Failure;
use crate::policy::readings::Readings;
use crate::units::Mono;

/// What a wrapper launches is part of the version, and is seen within this time.
const VERSION_SETTLES: Duration = Duration::from_secs(2);
/// A version or a limit that is unknown after this long may stay so.
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// Each uptake costs a decision, so runs that did not fail are gathered this long, or for `min_age`.
const GATHERING: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Intake {
    /// What the fleet holds and the log lacks. Those of another version wait for its deploy here.
    inbox: Vec<PastRun>,
    /// When this daemon first had a run here. Before that, its version and limits cannot be known.
    first_run: Option<Mono>,
    last_uptake: Option<Mono>,
    /// The runs that the fleet had before this daemon came have been gone through.
    has_caught_up: bool,
    was_offered: bool,
}

#[derive(PartialEq)]
pub enum Uptake {
    /// Of runs that have just ended.
    Live,
    /// Of all that the fleet knew, which may leave a run overdue.
    CatchUp,
}

impl Intake {
    pub fn offer(&mut self, history: &History, runs: Vec<PastRun>) {
        (self.inbox, self.was_offered) = (history.news_among(runs), true);
    }

    pub fn take<'a>(
        &mut self,
        cx: &mut Context,
        readings: impl Iterator<Item = &'a Readings>,
    ) -> Option<Uptake> {
        let has_run = cx.history.members.values().any(|member| member.run.is_some());
        self.first_run = self.first_run.or(has_run.then_some(cx.now.mono));
        let first_run = self.first_run?;
        let version = cx.history.version.as_ref().map(Version::across_hosts);
        let min_age = cx.policy.min_age();
        let fits = |run: &PastRun| {
            let versions = run.version().zip(version.as_ref());
            run.uptime >= min_age && versions.is_none_or(|(its, ours)| !its.differs_from(ours))
        };
        if !self.inbox.iter().any(fits) {
            self.has_caught_up |= self.was_offered;
            return None;
        }
        let limits = own_limits(cx, readings);
        let is_known = version.is_some() && limits.is_some();
        let is_urgent = |run: &PastRun| run.outcome == Outcome::Failed || run.outage;
        let gathered = match self.last_uptake {
            Some(last) if !self.inbox.iter().any(|run| fits(run) && is_urgent(run)) => {
                last + GATHERING.min(min_age)
            }
            _ => first_run,
        };
        let known = first_run + if is_known { VERSION_SETTLES } else { LONGEST_WAIT };
        if !cx.has_come(known.max(gathered)) {
            return None;
        }
        let mut runs = cx.history.news_among(self.inbox.extract_if(.., |run| fits(run)).collect());
        runs.sort_by_key(|run| run.ended);
        if self.has_caught_up {
            let failures =
                runs.iter().filter_map(|run| Failure::elsewhere(cx.process, run, cx.now));
            cx.outbox.failures.extend(failures);
        }
        let rescaled = runs.into_iter().filter_map(|run| rescale(run, limits.unwrap_or_default()));
        let runs = Vec::from_iter(rescaled.filter(|run| run.uptime >= min_age));
        let was_caught_up = std::mem::replace(&mut self.has_caught_up, true);
        if runs.is_empty() {
            return None;
        }
        self.last_uptake = Some(cx.now.mono);
        cx.record(Event::FleetRuns { runs });
        Some(if was_caught_up { Uptake::Live } else { Uptake::CatchUp })
    }
}

/// By the latest sample, or else by the last run here. `None` until anything has been measured.
fn own_limits<'a>(cx: &Context, mut all: impl Iterator<Item = &'a Readings>) -> Option<Limits> {
    let live = all.find_map(|readings| {
        let latest = Reading::LIMITED.map(|reading| readings.latest(cx.policy, reading));
        latest.iter().any(Option::is_some).then(|| latest.map(|it| Some(it?.limit? as f32)))
    });
    let last = cx.history.own_runs().rfind(|run| !run.readings.is_empty());
    let last = last.map(|run| Reading::LIMITED.map(|reading| run.readings.get(reading)?.limit));
    match live.zip(last) {
        Some((live, last)) => Some(std::array::from_fn(|at| live[at].or(last[at]))),
        None => live.or(last),
    }
}
